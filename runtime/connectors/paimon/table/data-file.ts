/** Encodes a data file, and describes it for a manifest. */
import { type Batch, type Column, rowCountOf, weightAt } from "../../../../core/batch/batch.ts";
import { integerColumn } from "../../../../core/batch/integers.ts";
import { concatBatches } from "../../../../core/batch/reshape.ts";
import { millisecondsOf } from "../../../../core/batch/times.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { keyReader, sortRun } from "../../../../core/consolidate/sorted-runs.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { msFromNanos, NANOS_PER_DAY } from "../../../../core/types/calendar.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../../../core/types/physical.ts";
import { BIGINT, BYTES, isFloating, isTimestamp } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import { MS_PER_DAY } from "../../../../core/units.ts";
import type { Task } from "../../../workers/task.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import type { ColumnStatistics } from "../../lake/files/bounds.ts";
import { convertedForm, encodeLakeParquet, type StoredForm } from "../../lake/files/write-parquet.ts";
import { encodeRow, MILLISECOND_PRECISION } from "../metadata/binary-row.ts";
import type { FileMeta, Stats } from "../metadata/manifests.ts";
import { FIRST_KEY_ID, KEY_PREFIX, KIND, type PaimonSchema, SEQUENCE } from "../metadata/schema.ts";

const DELETE_KIND = 3;
const JULIAN_DAY_OF_1970 = 2_440_588;
/** Longer bounds are left out, since every reader of the table reads them all. */
const MOST_BOUND_LENGTH = 64;

export interface EncodedFile {
  readonly bytes: Uint8Array;
  readonly meta: Omit<FileMeta, "_FILE_NAME" | "_LEVEL" | "_CREATION_TIME" | "_FILE_SOURCE">;
}

/** Plain data, so that any thread can encode it. */
export interface DataFileContents extends Pick<PaimonSchema, "keyFields" | "storedFields" | "fields" | "isKeyed"> {
  readonly schemaId: number;
  /** They have the `storedFields`. With a key, they are in its order and have each once. */
  readonly batches: readonly Batch[];
  /** If it is set, the batches are instead changes of the `fields` in the order of their arrival, and all get this number. */
  readonly sequence?: bigint;
}

export interface DataFileTasks {
  readonly encodeDataFile: Task<DataFileContents, EncodedFile>;
}

export function encodeDataFile(kernel: Kernel, contents: DataFileContents): EncodedFile {
  const { keyFields, storedFields, fields, isKeyed, sequence } = contents;
  const batches = sequence === undefined ? contents.batches : [latestVersions(kernel, contents, sequence)];
  const key = keyFields.map((field) => storedFields.indexOf(field));
  const keyCopies = keyFields.map((field) => ({
    ...field,
    id: FIRST_KEY_ID + field.id,
    name: KEY_PREFIX + field.name,
  }));
  const { bytes, statistics } = encodeLakeParquet(
    kernel,
    [...keyCopies, ...storedFields],
    batches.map((batch) => ({ ...batch, columns: [...key.map((column) => batch.columns[column]), ...batch.columns] })),
    { storedAs },
  );
  const keyTypes = keyFields.map(({ type }) => type);
  const [first, last] = [batches[0], batches[batches.length - 1]];
  const { least = 0n, greatest = 0n } = isKeyed ? statistics[key.length] : {};
  const deletesIn = ({ columns: [, kinds] }: Batch): number => kinds.values.reduce((sum, kind) => sum + (kind & 1), 0);
  return {
    bytes,
    meta: {
      _FILE_SIZE: BigInt(bytes.length),
      _ROW_COUNT: BigInt(rowCountOf(batches)),
      _MIN_KEY: encodeRow(keyReader(first, key)(0), keyTypes),
      _MAX_KEY: encodeRow(keyReader(last, key)(last.length - 1), keyTypes),
      _KEY_STATS: statsOf(keyFields, statistics.slice(0, key.length)),
      _VALUE_STATS: statsOf(fields, statistics.slice(-fields.length), MOST_BOUND_LENGTH),
      _MIN_SEQUENCE_NUMBER: least as bigint,
      _MAX_SEQUENCE_NUMBER: greatest as bigint,
      _SCHEMA_ID: BigInt(contents.schemaId),
      _EXTRA_FILES: [],
      _DELETE_ROW_COUNT: BigInt(isKeyed ? batches.reduce((sum, batch) => sum + deletesIn(batch), 0) : 0),
    },
  };
}

function latestVersions(kernel: Kernel, { keyFields, fields, batches }: DataFileContents, sequence: bigint): Batch {
  const key = keyFields.map((field) => fields.indexOf(field));
  const sorted = sortRun(kernel, concatBatches(batches), { key, identity: null });
  const { length } = sorted;
  const kinds = constantColumn(KIND.type, 0, length);
  for (let row = 0; sorted.weights && row < length; row++)
    if (weightAt(sorted, row) < 0) kinds.values[row] = DELETE_KIND;
  return {
    length,
    columns: [constantColumn(SEQUENCE.type, sequence, length), kinds, ...sorted.columns],
    weights: null,
  };
}

export function statsOf(
  fields: readonly LakeField[],
  columns: readonly ColumnStatistics[],
  mostLength = Infinity,
): Stats {
  const isLong = (value: Value | undefined): boolean =>
    typeof value === "object" || typeof value === "string" ? (value?.length ?? 0) > mostLength : false;
  const bounds = (side: "least" | "greatest"): Uint8Array =>
    encodeRow(
      columns.map((column, index) => {
        if (column.nans > 0 || isLong(column.least) || isLong(column.greatest)) return null;
        // To Paimon, -0.0 is less than 0.0.
        if (column[side] === 0 && isFloating(fields[index].type)) return side === "least" ? -0 : 0;
        return column[side] ?? null;
      }),
      fields.map(({ type }) => type),
    );
  return {
    _MIN_VALUES: bounds("least"),
    _MAX_VALUES: bounds("greatest"),
    _NULL_COUNTS: columns.map(({ nulls }) => BigInt(nulls)),
  };
}

function storedAs({ type }: LakeField): StoredForm | undefined {
  if (!isTimestamp(type)) return undefined;
  if (type.precision > SHORT_TIMESTAMP_PRECISION) return convertedForm({ type: "INT96" }, BYTES, int96Of);
  if (type.precision > MILLISECOND_PRECISION) return undefined;
  const logical = { type: "TIMESTAMP", isAdjustedToUTC: type.kind === "TIMESTAMP_LTZ", unit: "MILLIS" } as const;
  return {
    leaf: { type: "INT64", converted_type: "TIMESTAMP_MILLIS", logical_type: logical },
    type: BIGINT,
    convert(column): Column {
      const times = millisecondsOf(column);
      return { ...integerColumn(BIGINT, column.length, (row) => times[row] || 0), validity: column.validity };
    },
  };
}

/** The nanoseconds of the day, and the Julian day. */
function int96Of(nanos: Value): Uint8Array {
  const days = Math.floor(msFromNanos(nanos as bigint) / MS_PER_DAY);
  const bytes = Buffer.alloc(12);
  bytes.writeInt32LE(
    days + JULIAN_DAY_OF_1970,
    bytes.writeBigInt64LE((nanos as bigint) - BigInt(days) * NANOS_PER_DAY),
  );
  return bytes;
}
