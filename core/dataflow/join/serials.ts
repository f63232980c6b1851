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
const LEAST_TRIAL_ROWS = BATCH_ROWS / 2;
const UNTRIED_ROWS = 15 * TRIAL_ROWS;
const MOST_REPEATED_SHARE = 1 / 64;
/** The bag outlasts a trial, so that it also meets rows that repeat only after millions of others. */
const TRIAL_BAG_BYTES = 4 << 20;
/** The numbers begin at random below this, so that no shard and no restart needs to know those of another. */
const FIRST_SERIALS = 2 ** 52;

export class Serials {
  #next: number | undefined;
  /** Undefined until the first trial. */
  #isListing: boolean | undefined;
  #rowsUntilTrial = 0;
  #triedRows = 0;
  #repeatedRows = 0;

  constructor(
    private readonly random: () => number,
    private readonly trialBag: RowStore,
  ) {}

  /** Undefined if the rows are for the bag. */
  take(batch: Batch): Column | undefined {
    const rows = batch.length;
    // A backlog is judged by its first batch, so that none of its rows need be in the bag, which every probe would search.
    if (this.#isListing === undefined && rows >= LEAST_TRIAL_ROWS) this.#judge(rows, rows - this.#tryOut(batch));
    if (!this.#isListing) return undefined;
    this.#rowsUntilTrial -= rows;
    if (this.#rowsUntilTrial < 0) this.noteTrial(rows, this.#tryOut(batch));
    const first = this.#next ?? Math.floor(this.random() * FIRST_SERIALS);
    this.#next = first + rows;
    return integerColumn(BIGINT, rows, (row) => first + row);
  }

  /** So many rows have gone into a bag, and so many of them were new to it. */
  noteTrial(rows: number, newRows: number): void {
    this.#triedRows += rows;
    this.#repeatedRows += rows - newRows;
    if (this.#triedRows >= TRIAL_ROWS) this.#judge(this.#triedRows, this.#repeatedRows);
  }

  /** Returns how many of the rows are new to the trial. */
  #tryOut(batch: Batch): number {
    const before = this.trialBag.rowCount;
    this.trialBag.findOrInsert(batch);
    return this.trialBag.rowCount - before;
  }

  #judge(rows: number, repeatedRows: number): void {
    this.#isListing = repeatedRows <= rows * MOST_REPEATED_SHARE;
    this.#rowsUntilTrial = UNTRIED_ROWS;
    if (this.trialBag.bytes >= TRIAL_BAG_BYTES) this.trialBag.clear();
    [this.#triedRows, this.#repeatedRows] = [0, 0];
  }
}
