import { messageOf } from "../../core/errors.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { Log } from "../system/log.ts";
import type { Lanes } from "../workers/lanes.ts";
import { segmentsToMerge } from "./compaction-policy.ts";
import type { TableLayout } from "./layout.ts";
import type { Segment, SegmentDraft } from "./segment.ts";

interface Candidate {
  readonly id: string;
  readonly layout: TableLayout;
  readonly partition: string;
}

/** How long closing waits for merges. Without it, a table that only short commands write would never be merged. */
const CLOSING_MS = 1000;

/** Merges, in the background and one at a time, the partitions that commits have touched. */
export class Compactor {
  readonly #candidates = new Map<string, Candidate>();
  readonly #closing = new AbortController();
  #running: Promise<void> | undefined;

  constructor(
    private readonly catalog: Catalog,
    private readonly lanes: Lanes,
    private readonly log: Log,
    private readonly commit: (owner: string, old: Segment[], merged: SegmentDraft[]) => Promise<void>,
  ) {}

  consider({ id, layout }: Omit<Candidate, "partition">, partition: string): void {
    if (layout.plainFiles || this.#closing.signal.aborted) return;
    this.#candidates.set(`${id}/${partition}`, { id, layout, partition });
    this.#running ??= this.#run();
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => this.#closing.abort(), CLOSING_MS);
    await this.#running;
    clearTimeout(timer);
    this.#closing.abort();
  }

  async #run(): Promise<void> {
    for (const [key, candidate] of this.#candidates) {
      this.#candidates.delete(key);
      try {
        await this.#merge(candidate);
      } catch (error) {
        // The owner may have been dropped, with its files.
        const isWanted = !this.#closing.signal.aborted && this.catalog.segments.version(candidate.id) > 0;
        if (isWanted)
          this.log("warning", `Could not merge the files of ${candidate.layout.directory}: ${messageOf(error)}`);
      }
    }
    this.#running = undefined;
  }

  async #merge({ id, layout, partition }: Candidate): Promise<void> {
    const all = this.catalog.segments.liveIn(id, partition);
    const count = segmentsToMerge(all, layout.changes === "upsert" || all.some((segment) => segment.hasDeletes));
    if (count === 0) return;
    const segments = all.slice(-count);
    using lease = this.lanes.lease();
    const task = { layout, segments, reachesOldest: count === all.length };
    await this.commit(id, segments, await lease.lane.call("compact", task, { signal: this.#closing.signal }));
  }
}
