/** Encodes a data file, and describes it for a manifest. */
import { type Batch, type Column, rowCountOf } from "../../../../core/batch/batch.ts";
import { integerColumn } from "../../../../core/batch/integers.ts";
import { millisecondsOf } from "../../../../core/batch/times.ts";
import { keyReader } from "../../../../core/consolidate/sorted-runs.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { msFromNanos, NANOS_PER_DAY } from "../../../../core/types/calendar.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../../../core/types/physical.ts";
import { BIGINT, BYTES, isFloating, isTimestamp } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import { MS_PER_DAY } from "../../../../core/units.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import type { ColumnStatistics } from "../../lake/files/bounds.ts";
import { convertedForm, encodeLakeParquet, type StoredForm } from "../../lake/files/write-parquet.ts";
import { encodeRow, MILLISECOND_PRECISION } from "../metadata/binary-row.ts";
import type { FileMeta, Stats } from "../metadata/manifests.ts";
import { FIRST_KEY_ID, KEY_PREFIX, type PaimonSchema } from "../metadata/schema.ts";

const JULIAN_DAY_OF_1970 = 2_440_588;
/** Longer bounds are left out, since every reader of the table reads them all. */
const MOST_BOUND_LENGTH = 64;

export interface EncodedFile {
  readonly bytes: Uint8Array;
  readonly meta: Omit<FileMeta, "_FILE_NAME" | "_LEVEL" | "_CREATION_TIME" | "_FILE_SOURCE">;
}

/** The batches have the schema's `storedFields`. With a key, they are in its order and have each once. */
export function encodeDataFile(kernel: Kernel, schema: PaimonSchema, batches: readonly Batch[]): EncodedFile {
  const { keyFields, storedFields, fields, isKeyed } = schema;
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
      _SCHEMA_ID: BigInt(schema.json.id),
      _EXTRA_FILES: [],
      _DELETE_ROW_COUNT: BigInt(isKeyed ? batches.reduce((sum, batch) => sum + deletesIn(batch), 0) : 0),
    },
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
