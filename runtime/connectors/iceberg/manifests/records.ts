/** The records of manifests and manifest lists, and their Avro schemas. Readers know each field by its id. */
import { twosComplement, unscaledOf } from "../../../../core/formats/cdc/binary-decimals.ts";
import type { Row, Value } from "../../../../core/types/value.ts";
import { resultType, type Spec } from "../metadata/partitions.ts";
import { type Primitive, UUID_BYTES } from "../metadata/types.ts";

export const Status = { Existing: 0, Added: 1, Deleted: 2 } as const;
export const Content = { Data: 0, PositionDeletes: 1, EqualityDeletes: 2 } as const;
export const ManifestContent = { Data: 0, Deletes: 1 } as const;

/** A map by field id. */
export type ByField<Item> = readonly { readonly key: number; readonly value: Item }[] | null;

export interface FileRecord {
  /** Version 1 has only data. */
  readonly content?: number;
  readonly file_path: string;
  readonly file_format: string;
  readonly partition?: Readonly<Record<string, unknown>>;
  readonly record_count: bigint;
  readonly file_size_in_bytes: bigint;
  readonly value_counts?: ByField<bigint>;
  readonly null_value_counts?: ByField<bigint>;
  readonly nan_value_counts?: ByField<bigint>;
  readonly lower_bounds?: ByField<Uint8Array>;
  readonly upper_bounds?: ByField<Uint8Array>;
  readonly key_metadata?: Uint8Array | null;
  readonly equality_ids?: readonly (number | bigint)[] | null;
  readonly first_row_id?: bigint | null;
  readonly referenced_data_file?: string | null;
  readonly content_offset?: bigint | null;
  readonly content_size_in_bytes?: bigint | null;
}

export interface EntryRecord {
  readonly status: number;
  readonly snapshot_id: bigint | null;
  readonly sequence_number?: bigint | null;
  readonly file_sequence_number?: bigint | null;
  readonly data_file: FileRecord;
}

export interface ManifestRecord {
  readonly manifest_path: string;
  readonly manifest_length: bigint;
  readonly partition_spec_id: number;
  readonly content: number;
  readonly sequence_number: bigint;
  readonly min_sequence_number: bigint;
  readonly added_snapshot_id: bigint;
  readonly added_files_count: number;
  readonly existing_files_count: number;
  readonly deleted_files_count: number;
  readonly added_rows_count: bigint;
  readonly existing_rows_count: bigint;
  readonly deleted_rows_count: bigint;
  readonly partitions?: readonly PartitionSummary[] | null;
  readonly first_row_id?: bigint | null;
}

/** Of one partition field, over a manifest's files. */
export interface PartitionSummary {
  readonly contains_null: boolean;
  readonly contains_nan?: boolean | null;
  readonly lower_bound?: Uint8Array | null;
  readonly upper_bound?: Uint8Array | null;
}

const required = (id: number, name: string, type: unknown): object => ({ name, type, "field-id": id });
const optional = (id: number, name: string, type: unknown): object => ({
  name,
  type: ["null", type],
  default: null,
  "field-id": id,
});
const record = (name: string, fields: readonly object[]): object => ({ type: "record", name, fields });
const list = (id: number, items: unknown): object => ({ type: "array", items, "element-id": id });
const byField = (keyId: number, type: string): object => ({
  type: "array",
  logicalType: "map",
  items: record(`k${keyId}_v${keyId + 1}`, [required(keyId, "key", "int"), required(keyId + 1, "value", type)]),
});

export function manifestListSchema(version: number): string {
  const summary = record("r508", [
    required(509, "contains_null", "boolean"),
    optional(518, "contains_nan", "boolean"),
    optional(510, "lower_bound", "bytes"),
    optional(511, "upper_bound", "bytes"),
  ]);
  const fields = [
    required(500, "manifest_path", "string"),
    required(501, "manifest_length", "long"),
    required(502, "partition_spec_id", "int"),
    required(517, "content", "int"),
    required(515, "sequence_number", "long"),
    required(516, "min_sequence_number", "long"),
    required(503, "added_snapshot_id", "long"),
    required(504, "added_files_count", "int"),
    required(505, "existing_files_count", "int"),
    required(506, "deleted_files_count", "int"),
    required(512, "added_rows_count", "long"),
    required(513, "existing_rows_count", "long"),
    required(514, "deleted_rows_count", "long"),
    optional(507, "partitions", list(508, summary)),
    optional(519, "key_metadata", "bytes"),
    ...(version >= 3 ? [optional(520, "first_row_id", "long")] : []),
  ];
  return JSON.stringify(record("manifest_file", fields));
}

export function manifestSchema(version: number, spec: Spec): string {
  const partition = spec.fields.map((field) => {
    const id = field.json["field-id"];
    return optional(id, avroName(field.json.name), avroTypeOf(resultType(field), `fixed_${id}`));
  });
  const ofVectors = [
    optional(142, "first_row_id", "long"),
    optional(144, "content_offset", "long"),
    optional(145, "content_size_in_bytes", "long"),
  ];
  const file = record("r2", [
    required(134, "content", "int"),
    required(100, "file_path", "string"),
    required(101, "file_format", "string"),
    required(102, "partition", record("r102", partition)),
    required(103, "record_count", "long"),
    required(104, "file_size_in_bytes", "long"),
    optional(108, "column_sizes", byField(117, "long")),
    optional(109, "value_counts", byField(119, "long")),
    optional(110, "null_value_counts", byField(121, "long")),
    optional(137, "nan_value_counts", byField(138, "long")),
    optional(125, "lower_bounds", byField(126, "bytes")),
    optional(128, "upper_bounds", byField(129, "bytes")),
    optional(131, "key_metadata", "bytes"),
    optional(132, "split_offsets", list(133, "long")),
    optional(135, "equality_ids", list(136, "int")),
    optional(140, "sort_order_id", "int"),
    optional(143, "referenced_data_file", "string"),
    ...(version >= 3 ? ofVectors : []),
  ]);
  const entry = [
    required(0, "status", "int"),
    optional(1, "snapshot_id", "long"),
    optional(3, "sequence_number", "long"),
    optional(4, "file_sequence_number", "long"),
    required(2, "data_file", file),
  ];
  return JSON.stringify(record("manifest_entry", entry));
}

/** The fewest bytes that hold every decimal of so many digits. */
export function decimalBytes(precision: number): number {
  return Math.ceil((precision * Math.log2(10) + 1) / 8);
}

function avroTypeOf({ kind, type }: Primitive, name: string): unknown {
  if (type.kind === "DECIMAL") {
    const { precision, scale } = type;
    return { type: "fixed", name, size: decimalBytes(precision), logicalType: "decimal", precision, scale };
  }
  if (kind === "uuid") return { type: "fixed", name, size: UUID_BYTES, logicalType: "uuid" };
  if (type.kind === "BINARY") return { type: "fixed", name, size: type.length };
  if (kind === "date") return { type: "int", logicalType: "date" };
  if (kind === "time") return { type: "long", logicalType: "time-micros" };
  if (!kind.startsWith("timestamp")) return kind === "binary" ? "bytes" : kind;
  const logicalType = kind.endsWith("_ns") ? "timestamp-nanos" : "timestamp-micros";
  return { type: "long", logicalType, "adjust-to-utc": type.kind === "TIMESTAMP_LTZ" };
}

/** Avro takes only letters, digits and underscores. */
function avroName(name: string): string {
  return name
    .replace(/[^A-Za-z0-9_]/g, (other) => `_x${other.charCodeAt(0).toString(16).toUpperCase()}`)
    .replace(/^\d/, "_$&");
}

export function partitionRecord({ fields }: Spec, tuple: Row): Record<string, Value> {
  return Object.fromEntries(
    fields.map(({ json, result }, index) => {
      const value = tuple[index];
      const isDecimal = result?.type.kind === "DECIMAL" && value !== null;
      return [
        avroName(json.name),
        isDecimal ? twosComplement(value as bigint, decimalBytes(result.type.precision)) : value,
      ];
    }),
  );
}

/** Its values may be of a type that has since been promoted. */
export function tupleOf({ fields }: Spec, partition: FileRecord["partition"]): Row {
  const values = Object.values(partition ?? {}) as Value[];
  return fields.map(({ result }, index) => {
    const value = values[index] ?? null;
    if (value === null) return null;
    if (result?.kind === "decimal") return unscaledOf(value as Uint8Array);
    if (result?.kind === "uuid" && typeof value === "string") return Uint8Array.fromHex(value.replaceAll("-", ""));
    return result?.kind === "long" ? BigInt(value as number) : value;
  });
}
