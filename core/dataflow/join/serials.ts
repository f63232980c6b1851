/**
 * Decides which rows of an append-only side are simply listed. A serial number makes a row new, so it needs no lookup and
 * no place in a hash table. But equal rows then no longer share a slot, and a join pairs each with each.
 *
 * So rows go into the bag until a trial finds that next to none is a repeat. The trials then go on now and then, in a bag
 * of their own. A few copies within one batch, such as the key of an order in each of its lines, cost less than the bag would.
 */
import { BATCH_ROWS, type Batch } from "../../batch/batch.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import type { Slots } from "../../kernel/slots.ts";

const TRIAL_ROWS = BATCH_ROWS;
const LEAST_TRIAL_ROWS = BATCH_ROWS / 2;
/** Trials grow rarer while they find the same. */
const LEAST_UNTRIED_ROWS = 15 * TRIAL_ROWS;
const MOST_UNTRIED_ROWS = 60 * TRIAL_ROWS;
const MOST_REPEATED_SHARE = 1 / 64;
const MOST_COPIES_IN_BATCH = 4;
/** The bag outlasts a trial, so that it also meets rows that repeat only after millions of others. */
const TRIAL_BAG_BYTES = 4 << 20;
/** The numbers begin at random below this, so that no shard and no restart needs to know those of another. */
const FIRST_SERIALS = 2 ** 52;

export class Serials {
  #next: number | undefined;
  /** Undefined until the first trial. */
  #isListing: boolean | undefined;
  #untriedRows = 0;
  #rowsUntilTrial = 0;
  /** Of the trial so far: all rows, those that are the first of their kind in their batch, and those that were new. */
  #tried = { rows: 0, distinctRows: 0, newRows: 0 };

  constructor(
    private readonly random: () => number,
    private readonly trialBag: RowStore,
  ) {}

  /** If not, the rows are for the bag. */
  lists(batch: Batch): boolean {
    const { trialBag } = this;
    // A backlog is judged by its first batch, so that none of its rows need be in the bag, which every probe would search.
    const isFirstTrial = this.#isListing === undefined && batch.length >= LEAST_TRIAL_ROWS;
    if (this.#isListing) this.#rowsUntilTrial -= batch.length;
    else if (!isFirstTrial) return false;
    if (isFirstTrial || this.#rowsUntilTrial < 0) this.tryOut(trialBag, () => trialBag.findOrInsert(batch));
    if (this.#isListing === undefined) this.#judge();
    return this.#isListing === true;
  }

  /** Returns the first of so many numbers. */
  take(rows: number): number {
    const first = this.#next ?? Math.floor(this.random() * FIRST_SERIALS);
    this.#next = first + rows;
    return first;
  }

  /** Watches a batch go into a bag, and returns its slots. */
  tryOut(bag: RowStore, insert: () => Slots): Slots {
    const before = bag.rowCount;
    const slots = insert();
    this.#tried.rows += slots.length;
    this.#tried.distinctRows += bag.unmark(bag.mark(slots)).length;
    this.#tried.newRows += bag.rowCount - before;
    if (this.#tried.rows >= TRIAL_ROWS) this.#judge();
    return slots;
  }

  #judge(): void {
    const { rows, distinctRows, newRows } = this.#tried;
    this.#isListing = newRows >= distinctRows * (1 - MOST_REPEATED_SHARE) && rows <= newRows * MOST_COPIES_IN_BATCH;
    this.#untriedRows = this.#isListing ? Math.min(this.#untriedRows + LEAST_UNTRIED_ROWS, MOST_UNTRIED_ROWS) : 0;
    this.#rowsUntilTrial = this.#untriedRows;
    if (this.trialBag.bytes >= TRIAL_BAG_BYTES) this.trialBag.clear();
    this.#tried = { rows: 0, distinctRows: 0, newRows: 0 };
  }
}
