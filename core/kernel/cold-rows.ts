import type { Batch } from "../batch/batch.ts";
import type { RowIndex } from "./row-index.ts";
import type { Keys, Slots } from "./slots.ts";

/**
 * The rows of a `RowStore` that are not in memory, as the store and its indexes see them. `cache/` implements it.
 *
 * A load only adds rows, so slots stay valid. Work that may not fit goes in rounds: each row that is asked for is in memory
 * in exactly one of them, and the whole store may be evicted between two. The caller then holds no slot of the store from
 * one round to the next, and uses only the rows of the round at hand.
 */
export interface ColdRows {
  readonly count: number;
  loadKeys(keys: Keys): void;
  /** Groups are those of the store's `grouping`. */
  loadGroups(keys: Keys): void;
  loadHeads(keys: Keys, head: Head): void;
  /** The rows themselves, as a checkpoint has them. It loads none. */
  read(): Iterable<Batch>;
  /** Loads the rows that `choose` picks from each batch of them, and gives their slots. Each batch is a round. */
  loadWhere(choose: (rows: Batch) => Int32Array): Iterable<Slots>;
  /** With a head, one round of only the heads is enough, if those fit. */
  groupsInRounds(keys: Keys, head?: Head): Iterable<void>;
  allInRounds(): Iterable<void>;
  /**
   * Works through a timeline, oldest rows first. Each round gives a time, and before the next the caller removes the rows
   * in memory up to it, moves them on, or has passed them.
   */
  dueInRounds(timeline: RowIndex, timeMs: number): Iterable<number>;
  /** None of them is earlier on the timeline. */
  earliestMs(timeline: RowIndex): number;
  /** The same rows of memory, in the order and the pieces in which storage takes them best. */
  forStorage(pieces: Iterable<Slots>): Iterable<Slots>;
  /** Evicts the store if memory is short and the store is large. The caller holds none of its slots. */
  trim(): void;
}

/** The leading rows of an ordered group, which may be all that fits. */
export interface Head {
  /** How many rows are likely to be needed. */
  readonly rows: number;
  /**
   * The farthest row that is needed of each group, going by the rows in memory, or NO_SLOT if they run out before it.
   * The groups are those of the keys at `positions`.
   */
  reach(groups: Slots, positions: Int32Array): Slots;
}

/** The rounds of work that fits in memory. */
export const ONE_ROUND: Iterable<void> = [undefined];
