/** The statistics of a column, which a table's metadata keeps for each file. */
import { type Column, isValid } from "../../../../core/batch/batch.ts";
import { cellReader } from "../../../../core/batch/values.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { isFloating, isNested } from "../../../../core/types/sql-type.ts";
import { compareValues, type Value } from "../../../../core/types/value.ts";
import type { ColumnBounds } from "../contract/files.ts";

export interface ColumnStatistics extends ColumnBounds {
  readonly nulls: number;
  /** The bounds leave them out. */
  readonly nans: number;
}

export const NO_VALUES: ColumnStatistics = { nulls: 0, nans: 0 };

/** The statistics of earlier rows, with those of more. A nested column has no bounds. */
export function withColumn(kernel: Kernel, earlier: ColumnStatistics, column: Column): ColumnStatistics {
  const [leastRow, greatestRow, nulls] = kernel.call(() =>
    kernel.intsAt(kernel.wasm.boundingRows(kernel.putColumns([column]), column.length), 3).slice(),
  );
  const counts = { nulls: earlier.nulls + nulls, nans: earlier.nans + countNans(column) };
  if (leastRow < 0 || isNested(column.type)) return { ...earlier, ...counts };
  const read = cellReader(column);
  const outer = (side: number, value: Value, old: Value | undefined): Value =>
    old === undefined || side * compareValues(value, old) > 0 ? value : old;
  return {
    ...counts,
    least: outer(-1, read(leastRow), earlier.least),
    greatest: outer(1, read(greatestRow), earlier.greatest),
  };
}

/** Whether a value could lie within both. In doubt one could. */
export function mayOverlap(a: ColumnBounds | undefined, b: ColumnBounds | undefined): boolean {
  if (!a || !b || (a.nulls !== 0 && b.nulls !== 0)) return true;
  const precedes = ({ greatest }: ColumnBounds, { least }: ColumnBounds): boolean =>
    greatest !== undefined && least !== undefined && compareValues(greatest, least) < 0;
  return !precedes(a, b) && !precedes(b, a);
}

export function floatsOf({ type, values, length }: Column): Float32Array | Float64Array {
  return new (type.kind === "FLOAT" ? Float32Array : Float64Array)(
    values.buffer as ArrayBuffer,
    values.byteOffset,
    length,
  );
}

function countNans(column: Column): number {
  if (!isFloating(column.type)) return 0;
  const floats = floatsOf(column);
  let count = 0;
  for (let row = 0; row < floats.length; row++) if (Number.isNaN(floats[row]) && isValid(column, row)) count++;
  return count;
}
