/**
 * The rows that are not decided yet, by partition, and when each partition is next to be searched.
 *
 * State: `open`, a bag of those rows; and `partitions`, which has for each key the time at which it is due, the earliest time of a
 * change since its last search, and as its count the number of its open rows.
 */
import { BATCH_ROWS, type Batch, pickColumns, totalWeight } from "../../batch/batch.ts";
import { numbersFor, pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { columnOver } from "../../batch/views.ts";
import { consolidate } from "../../consolidate/consolidate.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, type Keys, type Slots } from "../../kernel/slots.ts";
import { sortIntoRuns, untiedRows } from "../../kernel/sort.ts";
import { limit } from "../../limits.ts";
import { MATCH_TIME } from "../../physical/operators/match.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { ascending } from "../../types/sort-key.ts";
import { INT } from "../../types/sql-type.ts";
import { byTime, oldestMs, residentUpTo } from "../operator/expiry.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { tooManyRows } from "./automaton.ts";
import { History } from "./history.ts";
import { type Progress, Search, type Searched } from "./search.ts";

/** These stand for the infinities, which a timestamp cannot hold. */
export const [ALWAYS_MS, NEVER_MS] = [-8e15, 8e15];

/** Partitions are searched in lots of about so many rows, which stay in the cache. */
const LOT_ROWS = 4 * BATCH_ROWS;

type Clock = Pick<Searched, "readsToMs" | "nowMs">;

export class Partitions {
  readonly open: RowStore;
  readonly heads: RowStore;
  readonly history: History | undefined;
  readonly #search: Search;
  readonly #dueColumn: number;
  readonly #changedColumn: number;

  constructor(
    private readonly node: Lowered<"match">,
    private readonly context: OperatorContext,
  ) {
    const { kernel } = context;
    const { partition, state } = node;
    [this.#dueColumn, this.#changedColumn] = [partition.length, partition.length + 1];
    this.open = new RowStore(kernel, { ...state.open, indexes: [{ group: partition }] });
    this.heads = new RowStore(kernel, {
      ...state.partitions,
      indexes: [{ ...byTime(this.#dueColumn), leavesTies: true }],
    });
    this.history = state.decided && state.matches && new History(kernel, state.decided, state.matches);
    this.#search = new Search(node, context);
  }

  /** Infinity if no partition will be due until it gets a row. */
  get nextDueMs(): number {
    const dueMs = oldestMs(this.heads, this.heads.indexes[0], this.#dueColumn);
    return dueMs < NEVER_MS ? dueMs : Infinity;
  }

  /** Adds rows that follow all that have been searched. Each makes its partition due at its time. */
  add(batch: Batch, timesMs: Float64Array): void {
    this.#trim();
    const heads = this.#headsOf(batch);
    this.#addRows(batch, heads);
    this.#lower(this.#dueColumn, heads, timesMs);
  }

  /** As `add`, for inserts and deletes anywhere. It opens again what they could change, if there is a history. */
  change(batch: Batch, timesMs: Float64Array): void {
    this.#trim();
    const heads = this.#headsOf(batch);
    if (this.history) {
      const moved = this.#lower(this.#changedColumn, heads, timesMs);
      for (const rows of this.history.takeRows(this.#keysOf(moved), this.#timesOf(moved, this.#changedColumn))) {
        this.#addRows(rows, this.#headsOf(rows));
      }
    }
    this.#addRows(batch, heads);
    this.#lower(this.#dueColumn, heads, timesMs);
  }

  /** Searches the partitions that are due, and yields the changes to their matches. */
  *search(clock: Clock): Generator<Batch> {
    const [timeline] = this.heads.indexes;
    for (const dueMs of timeline.dueInRounds(Math.min(clock.nowMs, NEVER_MS - 1))) {
      // A partition that has been searched moves on along the timeline, so each piece is taken from its front.
      const front = (): Slots | undefined => residentUpTo(timeline, MATCH_TIME, dueMs).next().value;
      for (let heads = front(); heads; heads = front()) {
        const counts = this.heads.counts(heads);
        for (let start = 0, end = 0; start < heads.length; start = end) {
          for (let rows = 0; end < heads.length && rows < LOT_ROWS; end++) rows += counts[end];
          yield* this.#searchLot(heads.subarray(start, end), clock);
        }
      }
    }
  }

  *#searchLot(heads: Slots, clock: Clock): Generator<Batch> {
    const { history, context } = this;
    const keys = this.#keysOf(heads);
    this.open.cold?.trim();
    const { slots, owners } = this.#sortedRowsOf(keys);
    const rows = { length: slots.length, columns: this.open.read(slots), weights: null };
    const starts = rowsWhere(slots.length, (row) => row === 0 || owners[row] !== owners[row - 1]);
    const searching = this.#search.run({ rows, starts, ...clock });
    const progress = yield* history ? this.#againstHistory(history, heads, searching) : searching;

    const decided = rowsWhere(slots.length, (row) => !Number.isNaN(progress.decidedMs[row]));
    const [gone, once] = [pick(slots, decided), new Int32Array(decided.length).fill(-1)];
    history?.addRows(
      gatherBatch(context.kernel, rows, decided),
      numbersFor(decided.length, (at) => progress.decidedMs[decided[at]]),
    );
    this.open.addCounts(gone, once);
    this.open.removeEmpty(gone);
    this.heads.addCounts(pick(heads, pick(owners, decided)), once);
    const dueMs = new Float64Array(heads.length).fill(NEVER_MS);
    for (let at = 0; at < starts.length; at++) dueMs[owners[starts[at]]] = Math.min(progress.dueMs[at], NEVER_MS);
    const times = [dueMs, dueMs.map(() => NEVER_MS)].map((timesMs) => timestampColumn(MATCH_TIME, timesMs));
    this.heads.write(heads, [this.#dueColumn, this.#changedColumn], times);
    this.heads.removeEmpty(heads);
  }

  /** Takes back the matches that a change has put in doubt, unless they are found again. */
  *#againstHistory(history: History, heads: Slots, searching: Generator<Batch, Progress>): Generator<Batch, Progress> {
    const changedMs = this.#timesOf(heads, this.#changedColumn);
    const changed = heads.filter((_, at) => changedMs[at] < NEVER_MS);
    const changes = history.takeMatches(this.#keysOf(changed), this.#timesOf(changed, this.#changedColumn));
    const isInDoubt = changes.length > 0;
    for (let step = searching.next(); ; step = searching.next()) {
      if (step.done) {
        yield* consolidate(this.context.kernel, changes).filter(({ length }) => length > 0);
        return step.value;
      }
      const isPause = step.value === this.context.pause;
      if (!isPause) history.addMatches(step.value);
      if (isInDoubt && !isPause) changes.push(step.value);
      else yield step.value;
    }
  }

  /** A slot for each copy of a row, and the position of its key. Rows that tie are ordered by all their columns. */
  #sortedRowsOf(keys: Keys): { slots: Slots; owners: Int32Array } {
    const { kernel } = this.context;
    const { order } = this.node;
    const pieces = [...this.open.indexes[0].rowsOf(keys)];
    const [slots, owners] = [
      concatSlots(pieces.map((piece) => piece.slots)),
      concatSlots(pieces.map((piece) => piece.origins)),
    ];
    const { length } = slots;
    const columns = [
      columnOver(INT, owners),
      ...this.open.read(
        slots,
        order.map((key) => key.column),
      ),
    ];
    const directions = [...ascending([0]), ...order.map((key, at) => ({ ...key, column: at + 1 }))];
    let { rows, starts } = sortIntoRuns(kernel, { length, columns, weights: null }, directions);
    if (starts.length < length) rows = pick(rows, untiedRows(kernel, this.open.read(pick(slots, rows)), starts));
    rows = withCopies(rows, this.open.counts(slots));
    return { slots: pick(slots, rows), owners: pick(owners, rows) };
  }

  #addRows(batch: Batch, heads: Slots): void {
    const applied = this.open.add(batch);
    this.context.counters.skippedRows += totalWeight({ ...batch, weights: applied }) - totalWeight(batch);
    this.heads.addCounts(heads, applied);
  }

  /** Brings a time of each head down to the earliest of its rows, and returns the heads whose time has moved. */
  #lower(column: number, heads: Slots, timesMs: Float64Array): Slots {
    const presentMs = this.#timesOf(heads, column);
    const earliest = new Map<number, number>();
    for (let row = 0; row < heads.length; row++) {
      if (!(timesMs[row] >= (earliest.get(heads[row]) ?? presentMs[row]))) earliest.set(heads[row], timesMs[row]);
    }
    const moved = Int32Array.from(earliest.keys());
    this.heads.write(moved, [column], [timestampColumn(MATCH_TIME, Float64Array.from(earliest.values()))]);
    return moved;
  }

  #trim(): void {
    this.open.cold?.trim();
    this.heads.cold?.trim();
  }

  #headsOf(batch: Batch): Slots {
    return this.heads.findOrInsert(pickColumns(batch, this.node.partition));
  }

  #keysOf(heads: Slots): Keys {
    return { length: heads.length, columns: this.heads.read(heads, this.heads.key) };
  }

  #timesOf(heads: Slots, column: number): Float64Array {
    return millisecondsOf(this.heads.read(heads, [column])[0]);
  }
}

function withCopies(rows: Int32Array, counts: Float64Array): Int32Array {
  const length = counts.reduce((sum, count) => sum + count, 0);
  if (length === rows.length) return rows;
  if (length - rows.length > limit("pattern-rows")) throw tooManyRows();
  const copies = new Int32Array(length);
  for (let at = 0, filled = 0; at < rows.length; filled += counts[rows[at++]]) {
    copies.fill(rows[at], filled, filled + counts[rows[at]]);
  }
  return copies;
}
