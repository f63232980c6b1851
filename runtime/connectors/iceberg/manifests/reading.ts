/** Reads manifests and their lists. They never change, so a thread keeps the latest ones for all its readers and writers. */
import { UserError } from "../../../../core/errors.ts";
import { Lru } from "../../../system/lru.ts";
import { inParallel } from "../../../system/parallel.ts";
import { decodeRecords } from "../../lake/files/avro-records.ts";
import { MissingFileError } from "../../lake/files/open-file.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import type { SnapshotJson } from "../metadata/json.ts";
import { type EntryRecord, type FileRecord, ManifestContent, type ManifestRecord, Status } from "./records.ts";

/** A live file, with all that it inherits from its manifest. */
export interface Entry {
  readonly file: FileRecord;
  readonly specId: number;
  readonly snapshotId: bigint;
  /** The age of its contents, which decides the deletes that apply to it. */
  readonly sequence: bigint;
  readonly fileSequence: bigint;
}

export interface Manifest {
  readonly record: ManifestRecord;
  readonly entries: readonly Entry[];
}

const KEPT_ENTRIES = 50_000;
const KEPT_LIST_RECORDS = 5000;

const entriesByManifest = new Lru<string, readonly Entry[]>(KEPT_ENTRIES, ({ length }) => length + 1);
const recordsByList = new Lru<string, readonly ManifestRecord[]>(KEPT_LIST_RECORDS, ({ length }) => length + 1);

export async function manifestsOf(
  store: ObjectStore,
  records: readonly ManifestRecord[],
  known: readonly Manifest[] = [],
): Promise<Manifest[]> {
  const held = new Map(known.map(({ record, entries }) => [keyOf(record), entries]));
  return inParallel(records, PARALLEL_REQUESTS, async (record) => ({
    record,
    entries: held.get(keyOf(record)) ?? (await entriesOf(store, record)),
  }));
}

export async function listOf(store: ObjectStore, snapshot: SnapshotJson): Promise<readonly ManifestRecord[]> {
  const path = snapshot["manifest-list"];
  if (path === undefined) throw new UserError("An Iceberg snapshot that has no manifest list is not supported.");
  return (
    recordsByList.get(path) ?? recordsByList.set(path, (await recordsIn<ListedRecord>(store, path)).map(completed))
  );
}

export async function entriesOf(store: ObjectStore, manifest: ManifestRecord): Promise<readonly Entry[]> {
  const key = keyOf(manifest);
  const known = entriesByManifest.get(key);
  if (known) return known;
  return rememberEntries(manifest, await recordsIn<EntryRecord>(store, manifest.manifest_path));
}

/** A writer knows what it has just written. */
export function rememberList(path: string, records: readonly ManifestRecord[]): void {
  recordsByList.set(path, records);
}

export function rememberEntries(manifest: ManifestRecord, records: readonly EntryRecord[]): readonly Entry[] {
  let nextRowId = manifest.first_row_id ?? null;
  const entries = records
    .filter(({ status }) => status !== Status.Deleted)
    .map(({ snapshot_id, sequence_number, file_sequence_number, data_file }): Entry => {
      let file = data_file;
      if (nextRowId !== null && (file.first_row_id ?? null) === null) {
        file = { ...file, first_row_id: nextRowId };
        nextRowId += file.record_count;
      }
      return {
        file,
        specId: manifest.partition_spec_id,
        snapshotId: snapshot_id ?? manifest.added_snapshot_id,
        sequence: sequence_number ?? manifest.sequence_number,
        fileSequence: file_sequence_number ?? manifest.sequence_number,
      };
    });
  return entriesByManifest.set(keyOf(manifest), entries);
}

/** A manifest of an earlier version gets its row ids when the table is upgraded. */
function keyOf({ manifest_path, first_row_id }: ManifestRecord): string {
  return `${first_row_id ?? ""} ${manifest_path}`;
}

async function recordsIn<Item>(store: ObjectStore, path: string): Promise<Item[]> {
  const bytes = await store.get(store.resolve(path));
  if (!bytes) throw new MissingFileError(path);
  return (await decodeRecords<Item>(bytes, path)).records;
}

/** Java once had longer names for three of the counts. */
type ListedRecord = ManifestRecord &
  Readonly<Partial<Record<`${"added" | "existing" | "deleted"}_data_files_count`, number>>>;

function completed(record: ListedRecord): ManifestRecord {
  return {
    ...record,
    content: record.content ?? ManifestContent.Data,
    sequence_number: record.sequence_number ?? 0n,
    min_sequence_number: record.min_sequence_number ?? 0n,
    added_files_count: record.added_files_count ?? record.added_data_files_count,
    existing_files_count: record.existing_files_count ?? record.existing_data_files_count,
    deleted_files_count: record.deleted_files_count ?? record.deleted_data_files_count,
  };
}
