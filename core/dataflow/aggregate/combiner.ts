/**
 * Adds up an aggregate's input by group before it crosses threads, so that a hot key or a global aggregate does not pin
 * one core. It works in rounds of bounded size. After a round that has not halved its rows, it lets the next batches by.
 * Nothing outlives a round, so there is nothing to checkpoint.
 */

import { BATCH_ROWS, type Batch } from "../../batch/batch.ts";
import { millisecondsOf } from "../../batch/times.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { inBatches, type Slots } from "../../kernel/slots.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { FIXED_SEMANTICS } from "../../types/semantics.ts";
import { Groups } from "./groups.ts";

/** The groups of a round stay in the cache. */
const ROUND_BYTES = 2 << 20;
/** A group's rows must fit a weight. */
const ROUND_ROWS = 2 ** 30;
/** A round is judged from so many rows on. */
const TRIAL_ROWS = 4 * BATCH_ROWS;
const RESTING_BATCHES = 256;

interface Round {
  readonly groups: Groups;
  /** In the order of their first rows, which the aggregate's output keeps. */
  readonly slots: Slots[];
  rows: number;
}

export class Combiner implements Disposable {
  readonly #node: Lowered<"aggregate">;
  readonly #closingColumn: number | undefined;
  #round: Round | undefined;
  #restingBatches = 0;

  /** `canCombine` must hold for the aggregate. */
  constructor(
    node: Lowered<"aggregate">,
    private readonly kernel: Kernel,
  ) {
    this.#closingColumn = node.closes?.column;
    const groups = { ...node.state.groups, ttlMs: undefined };
    this.#node = { ...node, closes: undefined, ttlMs: undefined, state: { ...node.state, groups } };
  }

  /**
   * Returns what is to go on now: combined rows, the batch itself, or usually nothing. The aggregate has closed the groups
   * up to `closedMs`, and lists their rows one by one as late.
   */
  add(batch: Batch, closedMs = -Infinity): Batch[] {
    // Whether a delete matches a row is for the aggregate itself to find.
    if (batch.weights || this.#restingBatches-- > 0 || this.#hasLateRows(batch, closedMs))
      return [...this.release(), batch];
    this.#round ??= this.#newRound();
    const round = this.#round;
    const { groups } = round;
    const slots = groups.slotsFor(batch);
    round.slots.push(groups.store.mark(slots));
    groups.add(batch, slots);
    round.rows += batch.length;
    const isFull = groups.store.bytes >= ROUND_BYTES || round.rows >= ROUND_ROWS;
    return isFull || (round.rows >= TRIAL_ROWS && !hasPaid(round)) ? this.release() : [];
  }

  release(): Batch[] {
    const round = this.#round;
    if (!round) return [];
    this.#restingBatches = hasPaid(round) ? 0 : RESTING_BATCHES;
    const combined = Array.from(inBatches(round.slots), (slots) => round.groups.combinedRows(slots));
    this[Symbol.dispose]();
    return combined;
  }

  /** Drops what it holds. It can be used again. */
  [Symbol.dispose](): void {
    for (const store of Object.values(this.#round?.groups.state ?? {})) store.release();
    this.#round = undefined;
  }

  #hasLateRows({ columns }: Batch, closedMs: number): boolean {
    if (this.#closingColumn === undefined || closedMs === -Infinity) return false;
    const timesMs = millisecondsOf(columns[this.#closingColumn]);
    for (let row = 0; row < timesMs.length; row++) if (timesMs[row] <= closedMs) return true;
    return false;
  }

  #newRound(): Round {
    const context = { ...FIXED_SEMANTICS, kernel: this.kernel, counters: { lateRows: 0, skippedRows: 0 } };
    return { groups: new Groups(this.#node, context), slots: [], rows: 0 };
  }
}

function hasPaid({ groups, rows }: Round): boolean {
  return 2 * groups.store.rowCount <= rows;
}
