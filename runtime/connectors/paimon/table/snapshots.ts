/** A table's chain of snapshots. */
import { inParallel } from "../../../system/parallel.ts";
import type { Snapshot } from "../../lake/contract/table.ts";
import { PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import type { TableFolder } from "../metadata/folder.ts";
import type { SnapshotJson } from "../metadata/manifests.ts";

export interface PaimonSnapshot extends Snapshot {
  readonly json: SnapshotJson;
}

/** Each of our snapshots has this property. It holds the last version of each writer that will ask for it again. */
const VERSIONS_KEY = "mtbin.versions";
const MOST_WRITERS = 64;

/** After a rollback, a number is used again. So the id has a checksum too. */
export function snapshotOf(json: SnapshotJson): PaimonSnapshot {
  const id = `${json.id}-${Bun.hash.crc32(json.deltaManifestList).toString(36)}`;
  return { id, timeMs: json.timeMillis, json };
}

export class SnapshotChain {
  /** By number. It is emptied when the table has been rolled back. */
  readonly #known = new Map<number, SnapshotJson>();

  constructor(private readonly folder: TableFolder) {}

  /** By its id, or by its number alone. */
  async find(id: string): Promise<PaimonSnapshot | undefined> {
    const number = /^\s*(\d+)(-\w+)?\s*$/.exec(id);
    const json = number && (await this.folder.snapshot(Number(number[1])));
    return json && (!number[2] || snapshotOf(json).id === id) ? snapshotOf(json) : undefined;
  }

  /** Oldest first. Those that have expired are left out. */
  async read(numbers: readonly number[]): Promise<SnapshotJson[]> {
    const found = await inParallel(numbers, PARALLEL_REQUESTS, (number) => this.folder.snapshot(number));
    return found.filter((json) => json !== undefined);
  }

  /** Up to and with this one. It reads each only once. */
  async history(last: SnapshotJson | undefined): Promise<SnapshotJson[]> {
    const numbers = new Set((await this.folder.numbers("snapshot")).filter((number) => number <= (last?.id ?? 0)));
    const newest = [...this.#known.values()].at(-1);
    const isSound = newest && numbers.has(newest.id) && Bun.deepEquals(await this.folder.snapshot(newest.id), newest);
    for (const number of this.#known.keys()) if (!isSound || !numbers.has(number)) this.#known.delete(number);
    for (const json of await this.read([...numbers].filter((number) => !this.#known.has(number))))
      this.#known.set(json.id, json);
    return [...this.#known.values()];
  }

  /** As of this snapshot. Others' commits do not hand them on, so it looks back for one of ours. */
  async versionsAt(last: SnapshotJson | undefined): Promise<Map<string, number>> {
    const isOurs = (json: SnapshotJson | undefined): boolean => json?.properties?.[VERSIONS_KEY] !== undefined;
    const ours = isOurs(last) ? last : (await this.history(last)).findLast(isOurs);
    return new Map(JSON.parse(ours?.properties?.[VERSIONS_KEY] ?? "[]"));
  }
}

/** The properties of a writer's next snapshot. If there are too many writers, those that have been idle longest are forgotten. */
export function withVersion(
  versions: ReadonlyMap<string, number>,
  writerId: string,
  version: number,
  isLasting: boolean,
): SnapshotJson["properties"] {
  const others = [...versions].filter(([id]) => id !== writerId);
  return {
    [VERSIONS_KEY]: JSON.stringify(
      [...others, ...(isLasting || versions.has(writerId) ? [[writerId, version]] : [])].slice(-MOST_WRITERS),
    ),
  };
}
