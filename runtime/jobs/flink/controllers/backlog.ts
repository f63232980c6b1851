/**
 * How far a streaming job on Flink is behind. At each poll, the ends of its sources are noted as a mark. A mark is
 * passed once the job has checkpointed all that lies before it. For a topic, the job's consumer group says so exactly.
 * Flink tells nothing about files, so they count as read by a checkpoint that began a monitor interval later.
 */
import type { Job } from "../../../catalog/jobs/job.ts";
import { type PositionChange, positionsOf } from "../../../catalog/jobs/jobs.ts";
import type { ConnectorTable } from "../../../connectors/connector/connector.ts";
import type { Offsets } from "../../../connectors/kafka/client/offsets.ts";
import { kafkaSettingsOf } from "../../../connectors/kafka/settings/settings.ts";
import { sourceOf } from "../../../connectors/registry.ts";
import { currentConnectorTable } from "../../../options/connector-table.ts";
import type { Services } from "../../../services/services.ts";
import { hasRecords, isTopic, offsetsOf, type TopicOffsets } from "../sinks/topics.ts";

interface Mark {
  readonly turn: number;
  readonly timeMs: number;
  /** By relation id. */
  readonly ends: ReadonlyMap<string, Offsets>;
}

const MOST_MARKS = 1000;

/** Each source of each job has its own consumer group, as offsets that others commit would say nothing about this job. */
export function groupOf({ id, program }: Job, relation: string, { options }: ConnectorTable): string {
  return `${options["properties.group.id"] ?? "mtbin"}-${id}-${Object.keys(program.sources).indexOf(relation)}`;
}

export class Backlog {
  /** Oldest first. */
  #marks: Mark[] = [];
  #offsets = new Map<string, TopicOffsets>();
  /** By relation id, offsets up to which nothing but markers follows what the group has committed. */
  readonly #markersTo = new Map<string, Offsets>();
  /** By relation id, the range of offsets that was last searched for records. */
  readonly #gaps = new Map<string, string>();
  #firstCheckpointMs: number | undefined;

  constructor(
    private readonly services: Services,
    private readonly job: Job,
  ) {}

  get lagMs(): number {
    return this.#marks.length === 0 ? 0 : this.services.machine.clock.nowMs() - this.#marks[0].timeMs;
  }

  /** The longest that the job may take to notice a file. It is null if the job reads files alone, and those only once. */
  get monitorMs(): number | null {
    const intervals = this.#sources().map(([, table]) =>
      isTopic(table) ? 0 : sourceOf(table).describe(table).pollIntervalMs,
    );
    return intervals.every((ms) => ms === null) ? null : Math.max(...intervals.map((ms) => ms ?? 0));
  }

  /** Whether all the sources end, and the job with them. */
  get isBounded(): boolean {
    return this.#sources().every(([, table]) =>
      isTopic(table) ? kafkaSettingsOf(table).scan.stop : sourceOf(table).describe(table).pollIntervalMs === null,
    );
  }

  /** The job's positions that differ from the catalog's. Recording them lets lost input be detected. */
  get moves(): (PositionChange & { readonly records: number })[] {
    const recorded = this.services.catalog.jobs.positions(this.job.id);
    return [...this.#offsets].flatMap(([relation, { starts, committed }]) => {
      const known = positionsOf(recorded, relation);
      return [...starts].flatMap(([split, start]) => {
        const { first = start, offset: before = first } = (known.get(split) ?? {}) as {
          first?: number;
          offset?: number;
        };
        const offset = committed.get(split) ?? start;
        return known.has(split) && offset === before
          ? []
          : [{ relation, split, position: { first, offset }, records: offset - before }];
      });
    });
  }

  async mark(turn: number): Promise<void> {
    const timeMs = this.services.machine.clock.nowMs();
    const offsets = new Map<string, TopicOffsets>();
    for (const [relation, table] of this.#sources().filter(([, one]) => isTopic(one))) {
      offsets.set(relation, await offsetsOf(this.services, table, groupOf(this.job, relation, table)));
    }
    this.#offsets = offsets;
    if (this.#marks.length === MOST_MARKS) this.#marks.pop();
    this.#marks.push({ turn, timeMs, ends: new Map(Array.from(offsets, ([relation, { ends }]) => [relation, ends])) });
  }

  /** `checkpointMs` is when the last complete checkpoint began. Returns the turn of the newest mark that is passed, or 0. */
  async pass(checkpointMs: number): Promise<number> {
    const { monitorMs } = this;
    if (monitorMs === null) return 0;
    this.#firstCheckpointMs ??= checkpointMs;
    const sinceMs = this.#firstCheckpointMs;
    const read = await this.#readOffsets();
    const isPassed = ({ timeMs, ends }: Mark): boolean =>
      (monitorMs === 0 || checkpointMs >= Math.max(timeMs, sinceMs) + monitorMs) &&
      [...ends].every(([relation, offsets]) =>
        [...offsets].every(([split, end]) => (read.get(relation)?.get(split) ?? end) >= end),
      );
    const passed = this.#marks.splice(0, this.#marks.findLastIndex(isPassed) + 1);
    return passed.at(-1)?.turn ?? 0;
  }

  /** A group that stands just short of a transaction's marker has read all that there is. */
  async #readOffsets(): Promise<Map<string, Offsets>> {
    const read = new Map<string, Offsets>();
    for (const [relation, table] of this.#sources().filter(([id]) => this.#offsets.has(id))) {
      const offsets = new Map(this.#offsets.get(relation)?.committed);
      for (const [split, end] of this.#markersTo.get(relation) ?? [])
        offsets.set(split, Math.max(end, offsets.get(split) ?? 0));
      const oldest = [...(this.#marks[0]?.ends.get(relation) ?? [])];
      const unread = new Map(oldest.filter(([split, end]) => (offsets.get(split) ?? end) < end));
      const gap = JSON.stringify([...offsets, ...unread]);
      if (
        unread.size > 0 &&
        gap !== this.#gaps.get(relation) &&
        !(await hasRecords(this.services, table, offsets, unread))
      ) {
        for (const [split, end] of unread) offsets.set(split, end);
        this.#markersTo.set(relation, offsets);
      }
      this.#gaps.set(relation, gap);
      read.set(relation, offsets);
    }
    return read;
  }

  #sources(): [relation: string, table: ConnectorTable][] {
    return Object.entries(this.job.program.sources).flatMap(([relation, source]) =>
      source.kind === "connector" ? [[relation, currentConnectorTable(this.services, source)]] : [],
    );
  }
}
