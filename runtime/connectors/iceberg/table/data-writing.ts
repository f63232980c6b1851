/** Rows as Iceberg's Parquet files: divided by the spec's transforms, in the types of the specification, with their metrics. */
import type { Batch, Column } from "../../../../core/batch/batch.ts";
import { rowCountOf } from "../../../../core/batch/batch.ts";
import { splitNested } from "../../../../core/batch/nested.ts";
import { buildColumn, cellReader } from "../../../../core/batch/values.ts";
import { splitByValue } from "../../../../core/consolidate/split.ts";
import { UserError } from "../../../../core/errors.ts";
import { twosComplement } from "../../../../core/formats/cdc/binary-decimals.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { SHORT_DECIMAL_PRECISION, widthOf } from "../../../../core/types/physical.ts";
import { BIGINT, BYTES, isFloating } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import type { PartitionRows } from "../../lake/contract/table.ts";
import type { ColumnStatistics } from "../../lake/files/bounds.ts";
import { convertedForm, encodeLakeParquet, type StoredForm } from "../../lake/files/write-parquet.ts";
import { type ByField, Content, decimalBytes, type FileRecord, partitionRecord } from "../manifests/records.ts";
import { type IcebergField, pathTo } from "../metadata/fields.ts";
import { currentSchemaOf, type Metadata } from "../metadata/json.ts";
import { type IcebergPartition, resultType, type Spec, transformOf } from "../metadata/partitions.ts";
import { type Primitive, partsOf } from "../metadata/types.ts";
import { encodeSingle, toStored } from "../metadata/values.ts";

/** As in Java, a longer string or binary value is cut for a bound. */
const BOUND_LENGTH = 16;
const LAST_CODE_POINT = 0x10ffff;
const SURROGATES = { first: 0xd800, last: 0xdfff };

export function* partitionedBy(spec: Spec, metadata: Metadata, batch: Batch, kernel: Kernel): Generator<PartitionRows> {
  const keys = spec.fields.map((field): Column => {
    const [transform, { type }] = [transformOf(field), resultType(field)];
    const source = sourceColumn(metadata, batch, field.json["source-id"]);
    if (source && field.json.transform === "identity") return source;
    const read = source ? cellReader(source) : () => null;
    return buildColumn(type, batch.length, (row) => {
      const value = read(row);
      return value === null ? null : transform(value);
    });
  });
  const width = batch.columns.length;
  const keyed = { ...batch, columns: [...batch.columns, ...keys] };
  for (const { values, batch: rows } of splitByValue(
    kernel,
    keyed,
    keys.map((_, index) => width + index),
  )) {
    const tuple = values.map((value, index) => toStored(resultType(spec.fields[index]), value));
    yield { partition: spec.partitionOf(tuple), batch: { ...rows, columns: rows.columns.slice(0, width) } };
  }
}

/** It may be a member of a ROW. Undefined if it has been dropped, which only a void transform allows. */
function sourceColumn(metadata: Metadata, { columns }: Batch, id: number): Column | undefined {
  let [fields, parts] = [currentSchemaOf(metadata).fields, columns];
  for (const step of pathTo(metadata, id) ?? []) {
    const column = parts[fields.findIndex((field) => field.id === step.id)];
    if (!column || step.id === id) return column;
    [fields, parts] = [partsOf(step.type), splitNested(column).parts];
  }
  return undefined;
}

/** A file's bytes, and its record but for the path. */
export function encodeDataFile(
  kernel: Kernel,
  fields: readonly IcebergField[],
  partition: IcebergPartition,
  rows: readonly Batch[],
): { bytes: Uint8Array; record: Omit<FileRecord, "file_path"> } {
  const { bytes, statistics } = encodeLakeParquet(kernel, fields, rows, { storedAs });
  const count = BigInt(rowCountOf(rows));
  const metric = <Item>(of: (statistics: ColumnStatistics, primitive: Primitive) => Item | undefined): ByField<Item> =>
    fields.flatMap(({ id, primitive }, index) => {
      const value = primitive && !primitive.kind.startsWith("geo") ? of(statistics[index], primitive) : undefined;
      return value === undefined ? [] : { key: id, value };
    });
  const record = {
    content: Content.Data,
    file_format: "PARQUET",
    partition: partitionRecord(partition.spec, partition.tuple),
    record_count: count,
    file_size_in_bytes: BigInt(bytes.length),
    value_counts: metric(() => count),
    null_value_counts: metric(({ nulls }) => BigInt(nulls)),
    nan_value_counts: metric(({ nans }, { type }) => (isFloating(type) ? BigInt(nans) : undefined)),
    lower_bounds: metric(({ least }, primitive) => boundOf(primitive, least, "lower")),
    upper_bounds: metric(({ greatest }, primitive) => boundOf(primitive, greatest, "upper")),
  };
  return { bytes, record };
}

function storedAs({ primitive, name }: LakeField & Pick<IcebergField, "primitive">): StoredForm | undefined {
  if (!primitive) return undefined;
  const { kind, type } = primitive;
  const stored = (value: Value): Value => toStored(primitive, value);
  if (kind === "unknown" || kind.startsWith("geo")) {
    throw new UserError(`Cannot write to a table whose column '${name}' has Iceberg's type ${kind}.`);
  }
  if (kind === "time") {
    const logical_type = { type: "TIME", isAdjustedToUTC: false, unit: "MICROS" } as const;
    return convertedForm({ type: "INT64", converted_type: "TIME_MICROS", logical_type }, BIGINT, stored);
  }
  if (kind.endsWith("_ns")) {
    const logical_type = { type: "TIMESTAMP", isAdjustedToUTC: type.kind === "TIMESTAMP_LTZ", unit: "NANOS" } as const;
    return convertedForm({ type: "INT64", logical_type }, BIGINT, stored);
  }
  if (type.kind === "BINARY") {
    const leaf = {
      type: "FIXED_LEN_BYTE_ARRAY",
      type_length: type.length,
      ...(kind === "uuid" && { logical_type: { type: "UUID" as const } }),
    } as const;
    return convertedForm(leaf, BYTES, (value) => {
      if ((value as Uint8Array).length === type.length) return value;
      throw new UserError(`A value of '${name}' must have exactly ${type.length} bytes.`);
    });
  }
  if (type.kind !== "DECIMAL" || type.precision <= SHORT_DECIMAL_PRECISION) return undefined;
  const [{ precision, scale }, bytes] = [type, decimalBytes(type.precision)];
  if (bytes === widthOf(type)) return undefined;
  const leaf = {
    type: "FIXED_LEN_BYTE_ARRAY",
    type_length: bytes,
    converted_type: "DECIMAL",
    logical_type: { type: "DECIMAL", precision, scale },
  } as const;
  return convertedForm(leaf, BYTES, (value) => twosComplement(value as bigint, bytes));
}

function boundOf(primitive: Primitive, value: Value | undefined, side: "lower" | "upper"): Uint8Array | undefined {
  if (value === undefined || value === null) return undefined;
  // Iceberg orders the two zeros, and the statistics do not tell them apart.
  const bound =
    value === 0 && isFloating(primitive.type) ? (side === "lower" ? -0 : 0) : shortened(primitive, value, side);
  return bound === undefined ? undefined : encodeSingle(primitive, toStored(primitive, bound) as NonNullable<Value>);
}

/** An upper bound that is cut is also raised. Undefined if that cannot be done. */
function shortened({ kind }: Primitive, value: NonNullable<Value>, side: "lower" | "upper"): Value | undefined {
  if (kind !== "string" && kind !== "binary") return value;
  const isText = typeof value === "string";
  // Bytes that are not UTF-8 are read as this character, which sorts elsewhere.
  if (isText && value.slice(0, 2 * BOUND_LENGTH).includes("\ufffd")) return undefined;
  const head = isText
    ? Array.from(value.slice(0, 2 * BOUND_LENGTH + 1), (one) => one.codePointAt(0) as number)
    : [...(value as Uint8Array).subarray(0, BOUND_LENGTH + 1)];
  if (head.length <= BOUND_LENGTH) return value;
  let units = head.slice(0, BOUND_LENGTH);
  if (side === "upper") {
    const last = units.findLastIndex((unit) => unit < (isText ? LAST_CODE_POINT : 0xff));
    if (last < 0) return undefined;
    const raised = units[last] + 1;
    units = [...units.slice(0, last), raised === SURROGATES.first ? SURROGATES.last + 1 : raised];
  }
  return isText ? String.fromCodePoint(...units) : Uint8Array.from(units);
}
