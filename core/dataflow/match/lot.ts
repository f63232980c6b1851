import type { Batch, Column } from "../../batch/batch.ts";
import { concatColumns, sliceBatch } from "../../batch/reshape.ts";
import { cellReader, constantColumn } from "../../batch/values.ts";
import type { Value } from "../../types/value.ts";
import { NO_ROW } from "./mapping.ts";

/** The rows that are being searched, which are those of some partitions in their order. One Lot is turned to each in turn. */
export class Lot {
  rows: Batch = { length: 0, columns: [], weights: null };
  /** The work so far: tests of a row, and values that aggregates took. */
  steps = 0;
  #readers: ((row: number) => Value)[] = [];
  readonly #resets: (() => void)[] = [];

  /** For whatever remembers something of the rows. */
  onBegin(reset: () => void): void {
    this.#resets.push(reset);
  }

  begin(rows: Batch): void {
    this.rows = rows;
    this.steps = 0;
    this.#readers = rows.columns.map(cellReader);
    for (const reset of this.#resets) reset();
  }

  cellAt(column: number, row: number): Value {
    return row === NO_ROW ? null : this.#readers[column](row);
  }

  /** So many rows from `start` on. Those before the first are NULL. */
  shifted(column: number, start: number, length: number): Column {
    const whole = this.rows.columns[column];
    const missing = Math.min(Math.max(-start, 0), length);
    const padding = missing > 0 ? [constantColumn(whole.type, null, missing)] : [];
    if (missing === length) return padding[0];
    const { columns } = sliceBatch({ ...this.rows, columns: [whole] }, start + missing, start + length);
    return concatColumns([...padding, ...columns]);
  }
}
