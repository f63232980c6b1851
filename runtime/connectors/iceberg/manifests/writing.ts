/**
 * The manifests of a new snapshot. Each commit writes one for each spec and content that it touches, which also takes in
 * the smaller ones. So a table has a few manifests of doubling sizes, and an entry is copied a few times in its life.
 */
import { compareValues, type Row, type Value } from "../../../../core/types/value.ts";
import { encodeRecords } from "../../lake/files/avro-records.ts";
import { currentSchemaOf, type Metadata, printJson } from "../metadata/json.ts";
import { resultType, type Spec } from "../metadata/partitions.ts";
import { encodeSingle } from "../metadata/values.ts";
import { type Entry, type Manifest, rememberEntries } from "./reading.ts";
import {
  Content,
  type EntryRecord,
  type FileRecord,
  ManifestContent,
  type ManifestRecord,
  manifestSchema,
  type PartitionSummary,
  partitionRecord,
  Status,
  tupleOf,
} from "./records.ts";

/** A manifest takes in no others once it has so many entries. */
const FULL_ENTRIES = 2000;
/** Copying so few entries costs less than a manifest more does. */
const FEW_ENTRIES = 16;

export interface NewFile {
  readonly spec: Spec;
  readonly file: FileRecord;
}

export interface ManifestChange {
  readonly metadata: Metadata;
  readonly snapshotId: bigint;
  readonly sequence: bigint;
  readonly added: readonly NewFile[];
  readonly removed: ReadonlySet<Entry>;
  specOf(id: number): Spec;
  newPath(): string;
}

export interface NewManifests {
  readonly manifests: readonly Manifest[];
  /** By path, those that are to be written. */
  readonly files: ReadonlyMap<string, Uint8Array>;
  /** How many row ids they have been given. */
  readonly rowIds: bigint;
}

export function nextManifests(old: readonly Manifest[], change: ManifestChange): NewManifests {
  const { metadata, added, removed } = change;
  const live = old.filter(({ entries }) => entries.length > 0);
  const groupOf = (specId: number, content: number): string => `${specId} ${content}`;
  const oldByGroup = Map.groupBy(live, ({ record }) => groupOf(record.partition_spec_id, record.content));
  const addedByGroup = Map.groupBy(added, ({ spec, file }) => groupOf(spec.id, contentOf(file)));
  const firstRowId = metadata["format-version"] >= 3 ? BigInt(metadata["next-row-id"] ?? 0) : undefined;
  let rowIds = 0n;
  const withRowIds = (record: ManifestRecord, rows: bigint): ManifestRecord => {
    if (firstRowId === undefined || record.content !== ManifestContent.Data || (record.first_row_id ?? null) !== null)
      return record;
    rowIds += rows;
    return { ...record, first_row_id: firstRowId + rowIds - rows };
  };

  const [manifests, files] = [[] as Manifest[], new Map<string, Uint8Array>()];
  for (const group of new Set([...addedByGroup.keys(), ...oldByGroup.keys()])) {
    const [specId, content] = group.split(" ").map(Number);
    const [fresh, earlier] = [addedByGroup.get(group) ?? [], oldByGroup.get(group) ?? []];
    // One from before an upgrade may lack its counts or its row ids.
    const isOutdated = ({ record }: Manifest): boolean =>
      (record.added_rows_count ?? null) === null || withRowIds(record, 0n) !== record;
    const isDue = (manifest: Manifest): boolean =>
      isOutdated(manifest) || (removed.size > 0 && manifest.entries.some((entry) => removed.has(entry)));
    const taken = takenIn(earlier, fresh.length, isDue);
    const records = entryRecords(fresh, taken, change);
    // A reader binds a manifest's spec to the present schema, which may have lost the columns of an earlier spec.
    if (records.some(({ status }) => status !== Status.Deleted || specId === metadata["default-spec-id"])) {
      const { record, bytes } = encodeManifest(records, change.specOf(specId), content, change);
      const unnumbered = records.filter(
        ({ status, data_file }) => status !== Status.Deleted && (data_file.first_row_id ?? null) === null,
      );
      const numbered = withRowIds(record, rowsIn(unnumbered));
      manifests.push({ record: numbered, entries: rememberEntries(numbered, records) });
      files.set(record.manifest_path, bytes);
    }
    manifests.push(...earlier.filter((manifest) => !taken.includes(manifest)));
  }
  return { manifests, files, rowIds };
}

function contentOf(file: FileRecord): number {
  return (file.content ?? Content.Data) === Content.Data ? ManifestContent.Data : ManifestContent.Deletes;
}

/** The manifests that the new one replaces: those that are due, and then the smallest. */
function takenIn(earlier: readonly Manifest[], fresh: number, isDue: (manifest: Manifest) => boolean): Manifest[] {
  const taken = earlier.filter(isDue);
  let count = taken.reduce((sum, { entries }) => sum + entries.length, fresh);
  for (const manifest of earlier.toSorted((a, b) => a.entries.length - b.entries.length)) {
    const { length } = manifest.entries;
    if (count === 0 || count + length > FULL_ENTRIES || length > Math.max(FEW_ENTRIES, count)) break;
    if (taken.includes(manifest)) continue;
    taken.push(manifest);
    count += length;
  }
  return taken;
}

function entryRecords(fresh: readonly NewFile[], taken: readonly Manifest[], change: ManifestChange): EntryRecord[] {
  const { snapshotId, removed } = change;
  const copied = taken
    .flatMap(({ entries }) => entries)
    .map((entry) => {
      const { file, specId, sequence, fileSequence } = entry;
      const spec = change.specOf(specId);
      const isRemoved = removed.has(entry);
      return {
        status: isRemoved ? Status.Deleted : Status.Existing,
        snapshot_id: isRemoved ? snapshotId : entry.snapshotId,
        sequence_number: sequence,
        file_sequence_number: fileSequence,
        data_file: { content: Content.Data, ...file, partition: partitionRecord(spec, tupleOf(spec, file.partition)) },
      };
    });
  return [...copied, ...fresh.map(({ file }) => ({ status: Status.Added, snapshot_id: snapshotId, data_file: file }))];
}

function encodeManifest(records: readonly EntryRecord[], spec: Spec, content: number, change: ManifestChange) {
  const { metadata, snapshotId, sequence } = change;
  const bytes = encodeRecords(manifestSchema(metadata["format-version"], spec), records, {
    metadata: {
      schema: printJson(currentSchemaOf(metadata)),
      "schema-id": String(metadata["current-schema-id"]),
      "partition-spec": printJson(spec.json.fields),
      "partition-spec-id": String(spec.id),
      "format-version": String(metadata["format-version"]),
      content: content === ManifestContent.Data ? "data" : "deletes",
    },
  });
  const [existing, added, deleted] = [Status.Existing, Status.Added, Status.Deleted].map((status) =>
    records.filter((one) => one.status === status),
  );
  const record: ManifestRecord = {
    manifest_path: change.newPath(),
    manifest_length: BigInt(bytes.length),
    partition_spec_id: spec.id,
    content,
    sequence_number: sequence,
    min_sequence_number: existing.map((one) => one.sequence_number ?? sequence).sort(compareValues)[0] ?? sequence,
    added_snapshot_id: snapshotId,
    added_files_count: added.length,
    existing_files_count: existing.length,
    deleted_files_count: deleted.length,
    added_rows_count: rowsIn(added),
    existing_rows_count: rowsIn(existing),
    deleted_rows_count: rowsIn(deleted),
    partitions: summariesOf(
      spec,
      records.map(({ data_file }) => tupleOf(spec, data_file.partition)),
    ),
  };
  return { record, bytes };
}

function rowsIn(records: readonly EntryRecord[]): bigint {
  return records.reduce((sum, { data_file }) => sum + data_file.record_count, 0n);
}

function summariesOf(spec: Spec, tuples: readonly Row[]): PartitionSummary[] {
  return spec.fields.map((field, index) => {
    const values = tuples.map((tuple) => tuple[index]);
    const ordered = values.filter((value) => value !== null && !Number.isNaN(value)).sort(compareValues);
    const bound = (value: Value | undefined): Uint8Array | null =>
      value === undefined || value === null ? null : encodeSingle(resultType(field), value);
    return {
      contains_null: values.includes(null),
      contains_nan: values.includes(Number.NaN),
      lower_bound: bound(ordered[0]),
      upper_bound: bound(ordered.at(-1)),
    };
  });
}
