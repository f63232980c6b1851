/**
 * Decides which rows of an append-only side are simply listed. A serial number makes a row new, so it needs no lookup and
 * no place in a hash table. But equal rows then no longer share a slot, and a join pairs each with each.
 *
 * So rows go into the bag until a trial finds that next to none is a repeat. The trials then go on now and then, in a bag
 * of their own.
 */
import { BATCH_ROWS, type Batch, type Column } from "../../batch/batch.ts";
import { integerColumn } from "../../batch/integers.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { BIGINT } from "../../types/sql-type.ts";

const TRIAL_ROWS = BATCH_ROWS;
const UNTRIED_ROWS = 15 * TRIAL_ROWS;
const MOST_REPEATED_SHARE = 1 / 64;
/** The numbers begin at random below this, so that no shard and no restart needs to know those of another. */
const FIRST_SERIALS = 2 ** 52;

export class Serials {
  #next: number | undefined;
  #isListing = false;
  #rowsUntilTrial = 0;
  #triedRows = 0;
  #repeatedRows = 0;

  constructor(
    private readonly random: () => number,
    private readonly trialBag: RowStore,
  ) {}

  /** Undefined if the rows are for the bag. */
  take(batch: Batch): Column | undefined {
    if (!this.#isListing) return undefined;
    const rows = batch.length;
    this.#rowsUntilTrial -= rows;
    if (this.#rowsUntilTrial < 0) {
      const before = this.trialBag.rowCount;
      this.trialBag.findOrInsert(batch);
      this.noteTrial(rows, this.trialBag.rowCount - before);
    }
    const first = this.#next ?? Math.floor(this.random() * FIRST_SERIALS);
    this.#next = first + rows;
    return integerColumn(BIGINT, rows, (row) => first + row);
  }

  /** So many rows have gone into a bag, and so many of them were new to it. */
  noteTrial(rows: number, newRows: number): void {
    this.#triedRows += rows;
    this.#repeatedRows += rows - newRows;
    if (this.#triedRows < TRIAL_ROWS) return;
    this.#isListing = this.#repeatedRows <= this.#triedRows * MOST_REPEATED_SHARE;
    this.#rowsUntilTrial = UNTRIED_ROWS;
    this.trialBag.clear();
    [this.#triedRows, this.#repeatedRows] = [0, 0];
  }
}
