/** The data files of a snapshot, each with the deletes that apply to it. */
import { UserError } from "../../../../core/errors.ts";
import { isFloating } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { BoundsTest, ColumnBounds, DataFile, Deletes } from "../../lake/contract/files.ts";
import { mayOverlap } from "../../lake/files/bounds.ts";
import type { Entry, Manifest } from "../manifests/reading.ts";
import {
  type ByField,
  Content,
  type FileRecord,
  ManifestContent,
  type ManifestRecord,
  tupleOf,
} from "../manifests/records.ts";
import type { IcebergField } from "../metadata/fields.ts";
import type { IcebergPartition, Spec } from "../metadata/partitions.ts";
import type { Primitive } from "../metadata/types.ts";
import { decodeSingle, fromStored } from "../metadata/values.ts";

/** The ids of the two columns of a position delete file. */
export const DELETED_PATH_ID = 2147483546;
export const DELETED_POSITION_ID = 2147483545;

export interface IcebergFile extends DataFile {
  readonly record: FileRecord;
  readonly partition: IcebergPartition;
  /** A file that is yet to be committed has none. */
  readonly entry?: Entry;
  /** The entries of the delete files and the vector that apply to it. */
  readonly applied: readonly Entry[];
}

export interface FileContext {
  /** The table's top-level fields, by id. */
  readonly fields: ReadonlyMap<number, IcebergField>;
  specOf(id: number): Spec;
  /** Undefined if the snapshot has expired. */
  timeOf(snapshotId: bigint): number | undefined;
}

/** The oldest comes first. */
export function dataFilesIn(manifests: readonly Manifest[], context: FileContext): IcebergFile[] {
  const partitionOf = ({ specId, file }: Entry): IcebergPartition => {
    const spec = context.specOf(specId);
    return spec.partitionOf(tupleOf(spec, file.partition));
  };
  const { data = [], deletes = [] } = Object.groupBy(
    manifests.flatMap(({ entries }) => entries),
    ({ file }) => ((file.content ?? Content.Data) === Content.Data ? "data" : "deletes"),
  );
  const byScope = Map.groupBy(deletes, (entry) => {
    if (entry.file.content === Content.PositionDeletes) return referencedBy(entry.file) ?? partitionOf(entry).id;
    return context.specOf(entry.specId).isPartitioned ? partitionOf(entry).id : EVERY_PARTITION;
  });
  const oldestFirst = data.sort((a, b) => Number(a.sequence - b.sequence));
  return oldestFirst.map((entry) => {
    const partition = partitionOf(entry);
    const near =
      deletes.length > 0
        ? [entry.file.file_path, partition.id, EVERY_PARTITION].flatMap((scope) => byScope.get(scope) ?? [])
        : [];
    const applicable = near.filter((one) => applies(one, entry, context));
    // A vector holds all the positions that were deleted before it.
    const hasVector = applicable.some(({ file }) => isVector(file));
    const applied = applicable.filter(
      ({ file }) => !hasVector || isVector(file) || file.content === Content.EqualityDeletes,
    );
    return {
      ...fileOf(entry.file, partition, context.fields),
      entry,
      applied,
      deletes: deletesOf(applied),
      addedMs: context.timeOf(entry.snapshotId),
    };
  });
}

/** No path and no partition's id is empty. */
const EVERY_PARTITION = "";

export function fileOf(record: FileRecord, partition: IcebergPartition, fields: FileContext["fields"]): IcebergFile {
  return {
    ...addressOf(record),
    record,
    partition,
    bounds: (id) => boundsOf(record, fields.get(id)),
    deletes: null,
    applied: [],
  };
}

export function addressOf(record: FileRecord): Pick<DataFile, "path" | "format" | "bytes" | "rows"> {
  const [path, format] = [record.file_path, record.file_format.toLowerCase()];
  if (record.key_metadata) throw new UserError(`The file '${path}' is encrypted, which is not supported.`);
  if (format !== "parquet" && format !== "avro") {
    throw new UserError(
      `The file '${path}' is in the format ${record.file_format.toUpperCase()}, which is not supported. Only Parquet and Avro are.`,
    );
  }
  return { path, format, bytes: Number(record.file_size_in_bytes), rows: Number(record.record_count) };
}

export function isVector({ file_format }: FileRecord): boolean {
  return file_format.toLowerCase() === "puffin";
}

/** Several vectors may share a file. */
export function deleteKey({ file_path, content_offset }: FileRecord): string {
  return `${content_offset ?? ""} ${file_path}`;
}

/** The one data file that a position delete file is about, if it says so. */
export function referencedBy(file: FileRecord): string | undefined {
  if (file.referenced_data_file) return file.referenced_data_file;
  const [lower, upper] = [file.lower_bounds, file.upper_bounds].map((bounds) => valueFor(bounds, DELETED_PATH_ID));
  return lower && upper && Buffer.compare(lower, upper) === 0 ? Buffer.from(lower).toString() : undefined;
}

function applies({ file, sequence }: Entry, data: Entry, { fields }: FileContext): boolean {
  if (file.content === Content.PositionDeletes) return sequence >= data.sequence;
  const mayMatch = (id: number | bigint): boolean => {
    const field = fields.get(Number(id));
    return !field || isFloating(field.type) || mayOverlap(boundsOf(file, field), boundsOf(data.file, field));
  };
  return sequence > data.sequence && (file.equality_ids ?? []).every(mayMatch);
}

function deletesOf(applied: readonly Entry[]): Deletes | null {
  if (applied.length === 0) return null;
  const keys = applied.map(({ file }) => deleteKey(file)).sort();
  const own = applied.filter(({ file }) => file.content === Content.PositionDeletes && referencedBy(file));
  return {
    id: Bun.hash(keys.join("\n")).toString(36),
    rows: own.reduce((sum, { file }) => sum + Number(file.record_count), 0),
  };
}

/** Only identity partitions tell. Every manifest of deletes is wanted, as they may apply to files of any other. */
export function isManifestWanted(manifest: ManifestRecord, spec: Spec, isWanted: BoundsTest): boolean {
  const bounds = (fieldId: number): ColumnBounds | undefined => {
    const index = spec.fields.findIndex(({ json }) => json.transform === "identity" && json["source-id"] === fieldId);
    const [summary, source] = [manifest.partitions?.[index], spec.fields[index]?.source];
    if (!summary || !source) return undefined;
    const [least, greatest] = [summary.lower_bound, summary.upper_bound].map((bytes) => boundOf(source, bytes));
    return { least, greatest, nulls: summary.contains_null ? undefined : 0 };
  };
  return manifest.content !== ManifestContent.Data || isWanted({ bounds });
}

function boundsOf(record: FileRecord, field: IcebergField | undefined): ColumnBounds | undefined {
  if (!field?.primitive) return undefined;
  const { id, primitive } = field;
  const [least, greatest] = [record.lower_bounds, record.upper_bounds].map((bounds) =>
    boundOf(primitive, valueFor(bounds, id)),
  );
  const nulls = valueFor(record.null_value_counts, id);
  return { least, greatest, nulls: nulls === undefined ? undefined : Number(nulls) };
}

function boundOf(primitive: Primitive, bytes: Uint8Array | null | undefined): Value | undefined {
  const stored = bytes ? decodeSingle(primitive, bytes) : undefined;
  // Early writers let NaN be a bound.
  return stored === undefined || Number.isNaN(stored) ? undefined : fromStored(primitive, stored);
}

function valueFor<Item>(map: ByField<Item> | undefined, id: number): Item | undefined {
  return map?.find(({ key }) => key === id)?.value;
}
