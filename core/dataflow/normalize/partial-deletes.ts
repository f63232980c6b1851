/**
 * Unless it is told to log whole rows, a database logs only the key of a row that it deletes, and Debezium fills the
 * other columns with NULLs, zeros and empty texts. In a table that declares no key, such a delete matches nothing, just
 * as the delete of a row from before the changelog's start does. It is told from that by a kept row that has its values.
 */
import { type Batch, type Column, isValid, pickColumns } from "../../batch/batch.ts";
import { UserError } from "../../errors.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { type Keys, NO_SLOT } from "../../kernel/slots.ts";
import { widthOf } from "../../types/physical.ts";
import { LOSSY_VALUES_KEY } from "../../types/semantics.ts";
import { type Field, quoteName } from "../../types/sql-type.ts";

/** A search reads every kept row. Past this many, only the 1st, 2nd, 4th, 8th… suspect batch has one. */
const ALWAYS_SEARCHED_ROWS = 1 << 14;
/** Partial deletes are all blank in the same columns, so a few sets of them are enough. */
const MOST_PATTERNS = 4;

export class PartialDeletes {
  #suspectBatches = 0;

  /** `fields` are those of the kept `rows`. A delete matches by the columns `matched`; those not in `data` are metadata. */
  constructor(
    private readonly kernel: Kernel,
    private readonly rows: RowStore,
    private readonly fields: readonly Field[],
    private readonly columns: { readonly matched: readonly number[]; readonly data: readonly number[] },
  ) {}

  /** `unmatched` are rows of the batch. `arrivals` has the row at which each slot came, if it came in this batch. */
  check(batch: Batch, unmatched: Int32Array, arrivals: ReadonlyMap<number, number>): void {
    const { matched, data } = this.columns;
    const blanksOf = (row: number): number[] => data.filter((column) => isBlank(batch.columns[column], row));
    const patterns = Map.groupBy(unmatched, (row) => blanksOf(row).join());
    patterns.delete("");
    if (patterns.size === 0) return;
    const isDue = Number.isInteger(Math.log2(++this.#suspectBatches));
    if (!isDue && this.rows.rowCount > ALWAYS_SEARCHED_ROWS) return;
    for (const suspects of patterns.values().take(MOST_PATTERNS)) {
      const blanks = blanksOf(suspects[0]);
      const filled = matched.filter((column) => !blanks.includes(column));
      // A column with a DEFAULT is filled with that, so a column that is named like a key speaks for itself.
      const id = filled.find((column) => this.fields[column].name.toLowerCase() === "id");
      const compared = filled.filter((column) => id === undefined || column === id || !data.includes(column));
      if (this.#isKept(batch, Int32Array.from(suspects), compared, arrivals)) throw this.#error(blanks);
    }
  }

  /** Whether a row that came before one of the deletes has its values in those columns. */
  #isKept(batch: Batch, deletes: Int32Array, columns: number[], arrivals: ReadonlyMap<number, number>): boolean {
    const wanted = new RowStore(this.kernel, { types: columns.map((column) => this.fields[column].type) });
    try {
      const keys = wanted.findOrInsert(gatherBatch(this.kernel, pickColumns(batch, columns), deletes));
      const lastDeletes = new Map(Array.from(keys, (key, index) => [key, deletes[index]]));
      const hasMatch = (kept: Keys, arrivalOf: (row: number) => number | undefined): boolean =>
        wanted.find(kept).some((key, at) => key !== NO_SLOT && (arrivalOf(at) ?? -1) < (lastDeletes.get(key) ?? -1));
      for (const slots of this.rows.scanResident()) {
        const kept = { length: slots.length, columns: this.rows.read(slots, columns) };
        if (hasMatch(kept, (at) => arrivals.get(slots[at]))) return true;
      }
      for (const cold of this.rows.cold?.read() ?? [])
        if (hasMatch(pickColumns(cold, columns), () => undefined)) return true;
      return false;
    } finally {
      wanted.release();
    }
  }

  #error(blanks: readonly number[]): UserError {
    const names = blanks.map((column) => quoteName(this.fields[column].name)).join(", ");
    return new UserError(
      `A delete has no value for ${names}, and so matches no row, though it seems to mean one. ` +
        "Set REPLICA IDENTITY FULL on the source table, or declare its PRIMARY KEY. " +
        `To pass over such deletes, SET '${LOSSY_VALUES_KEY}' = 'flink'.`,
    );
  }
}

/** NULL, zero, false, 1970-01-01 or empty. */
function isBlank(column: Column, row: number): boolean {
  const { offsets, values } = column;
  const width = widthOf(column.type);
  const [start, end] = offsets ? [offsets[row], offsets[row + 1]] : [row * width, (row + 1) * width];
  return !isValid(column, row) || values.subarray(start, end).every((byte) => byte === 0);
}
