/**
 * Decides which rows of an append-only side are simply listed. A serial number makes a row new, so it needs no lookup and
 * no place in a hash table. But equal rows then no longer share a slot, and a join pairs each with each.
 *
 * So rows go into the bag for a trial, and many more are listed for each trial in which next to none was a repeat.
 */
import { BATCH_ROWS, type Column } from "../../batch/batch.ts";
import { integerColumn } from "../../batch/integers.ts";
import { BIGINT } from "../../types/sql-type.ts";

const TRIAL_ROWS = BATCH_ROWS;
const LISTED_ROWS = 15 * TRIAL_ROWS;
const MOST_REPEATED_SHARE = 1 / 64;
/** The numbers begin at random below this, so that no shard and no restart needs to know those of another. */
const FIRST_SERIALS = 2 ** 52;

export class Serials {
  #next: number | undefined;
  #rowsToList = 0;
  #triedRows = 0;
  #repeatedRows = 0;

  constructor(private readonly random: () => number) {}

  /** Undefined if the rows are for the bag. */
  take(rows: number): Column | undefined {
    if (this.#rowsToList <= 0) return undefined;
    const first = this.#next ?? Math.floor(this.random() * FIRST_SERIALS);
    this.#next = first + rows;
    this.#rowsToList -= rows;
    return integerColumn(BIGINT, rows, (row) => first + row);
  }

  /** So many rows have gone into the bag, and so many of them were new to it. */
  noteTrial(rows: number, newRows: number): void {
    this.#triedRows += rows;
    this.#repeatedRows += rows - newRows;
    if (this.#triedRows < TRIAL_ROWS) return;
    if (this.#repeatedRows <= this.#triedRows * MOST_REPEATED_SHARE) this.#rowsToList = LISTED_ROWS;
    [this.#triedRows, this.#repeatedRows] = [0, 0];
  }
}
