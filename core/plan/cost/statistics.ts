/** What the planner knows of a table's rows. It is plain data, because a job stores that from which it was planned. */

import { type Batch, byteSize, type Column } from "../../batch/batch.ts";
import { valuesOf } from "../../batch/values.ts";
import { isInteger, isNested, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";

/** By relation id. Nothing is known of a relation that is left out. */
export type Statistics = Readonly<Record<string, TableStatistics>>;

export interface TableStatistics {
  readonly rows: number;
  readonly columns: readonly ColumnStatistics[];
}

export interface ColumnStatistics {
  readonly name: string;
  /** How many different values it has, besides NULL. */
  readonly distinct: number;
  readonly nullShare: number;
  /** The mean size of a value. */
  readonly bytes: number;
  readonly range?: Range;
}

/** The least and the greatest value, as `magnitudeOf` gives them. */
export type Range = readonly [least: number, greatest: number];

/** What a table tells of itself without being read. */
export interface Extent {
  readonly rows: number;
  /** In the order of the columns that were asked about. */
  readonly ranges?: readonly (Range | undefined)[];
}

/** What was counted in a whole table. */
export interface Analysis {
  readonly rows: number;
  readonly columns: readonly Omit<ColumnStatistics, "bytes">[];
}

/** An analysis is outdated once the table seems to be so many times as large, or as small. */
const OUTDATING_GROWTH = 2;

export function withAnalysis(sampled: TableStatistics, analysis: Analysis | undefined): TableStatistics {
  if (!analysis || !(Math.abs(Math.log(sampled.rows / analysis.rows)) < Math.log(OUTDATING_GROWTH))) return sampled;
  const counted = new Map(analysis.columns.map((column) => [column.name, column]));
  return {
    rows: analysis.rows,
    columns: sampled.columns.map((column) => ({ ...column, ...counted.get(column.name) })),
  };
}

/** Until some table has so many rows, they all hold a few for a trial, and tell nothing of what is to come. */
const TELLING_ROWS = 100;

/** For a job, which will read what the tables get later too. It takes an empty one for unknown, rather than small. */
export function forGrowth(statistics: Statistics): Statistics {
  const tables = Object.entries(statistics).filter(([, { rows }]) => rows > 0);
  return tables.some(([, { rows }]) => rows >= TELLING_ROWS) ? Object.fromEntries(tables) : {};
}

/** A number, a date or a time as a double. Other values have none. */
export function magnitudeOf(value: Value, type: SqlType): number | undefined {
  if (typeof value !== "number" && typeof value !== "bigint") return undefined;
  const magnitude = Number(value) / (type.kind === "DECIMAL" ? 10 ** type.scale : 1);
  return Number.isFinite(magnitude) ? magnitude : undefined;
}

/** The least range that holds all these. It is unknown if one of them is. */
export function spanOf(ranges: readonly (Range | undefined)[]): Range | undefined {
  if (ranges.length === 0 || !ranges.every((range) => range !== undefined)) return undefined;
  return ranges.reduce((a, b) => [Math.min(a[0], b[0]), Math.max(a[1], b[1])]);
}

/** The sample is a run of neighbouring rows, such as the first, and is not empty. */
export function statisticsOf(names: readonly string[], sample: Batch, extent: Extent): TableStatistics {
  const rows = Math.max(extent.rows, sample.length);
  const columns = sample.columns.map((column, index) => ({
    name: names[index],
    bytes: byteSize({ length: sample.length, columns: [column], weights: null }) / sample.length,
    ...spreadOf(column, rows / sample.length, extent.ranges?.[index]),
  }));
  return { rows, columns };
}

/** The table is `scale` times as large as the sample. */
function spreadOf(column: Column, scale: number, known: Range | undefined): Omit<ColumnStatistics, "name" | "bytes"> {
  const { type, length } = column;
  if (isNested(type)) return { distinct: length * scale, nullShare: 0 };
  const values = valuesOf(column)
    .filter((value) => value !== null)
    .map((value) => (value instanceof Uint8Array ? Bun.hash(value) : value));
  // Equal neighbours are one draw, since a table is often clustered by a column.
  const draws = values.filter((value, row) => value !== values[row - 1]);
  const range = known ?? rangeOf(draws, type, scale);
  const most = range && (isInteger(type) || type.kind === "DATE") ? range[1] - range[0] + 1 : Infinity;
  const distinct = Math.max(1, Math.min(distinctValues(draws, scale), most));
  return { distinct, nullShare: 1 - values.length / length, ...(range && { range }) };
}

/** Chao's estimator: the values that were drawn once and twice tell how many were not drawn. */
function distinctValues(draws: readonly Value[], scale: number): number {
  const counts = new Map<Value, number>();
  for (const value of draws) counts.set(value, (counts.get(value) ?? 0) + 1);
  let [once, twice] = [0, 0];
  for (const count of counts.values()) {
    if (count === 1) once++;
    if (count === 2) twice++;
  }
  const unseen = twice === 0 ? Infinity : once ** 2 / (2 * twice);
  return counts.size + Math.min(unseen, once * (scale - 1));
}

/** A column that only rises, as a time or a serial number does, is taken to go on rising at that rate. */
function rangeOf(draws: readonly Value[], type: SqlType, scale: number): Range | undefined {
  const magnitudes = draws.flatMap((value) => magnitudeOf(value, type) ?? []);
  if (magnitudes.length === 0 || magnitudes.length < draws.length) return undefined;
  const [least, greatest] = [Math.min(...magnitudes), Math.max(...magnitudes)];
  const rises = magnitudes.every((magnitude, row) => row === 0 || magnitude >= magnitudes[row - 1]);
  if (!rises || scale === 1) return [least, greatest];
  const extended = least + (greatest - least) * scale;
  return extended > least && Number.isFinite(extended) ? [least, extended] : undefined;
}
