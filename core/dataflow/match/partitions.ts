/**
 * The rows that are not decided yet, by partition, and when each partition is next to be searched.
 *
 * State: `open`, a bag of those rows; and `partitions`, which has for each key the time at which it is due, the earliest time of a
 * change since its last search, and as its count the number of its open rows.
 */
import { BATCH_ROWS, type Batch, pickColumns, totalWeight } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { batchOf } from "../../batch/values.ts";
import { consolidate } from "../../consolidate/consolidate.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, type Keys, type Slots } from "../../kernel/slots.ts";
import { MATCH_TIME } from "../../physical/operators/match.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { byTime, oldestMs, residentUpTo } from "../operator/expiry.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { History } from "./history.ts";
import { inSearchOrder, type Owned } from "./order.ts";
import { type Progress, Search, type Searched } from "./search.ts";

/** These stand for the infinities, which a timestamp cannot hold. */
export const [ALWAYS_MS, NEVER_MS] = [-8e15, 8e15];

/** Partitions are searched in lots of about so many rows, which stay in the cache. */
const LOT_ROWS = 8 * BATCH_ROWS;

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
    const none = { rows: batchOf(typesOf(this.node.input), []), owners: new Int32Array(0) };
    for (const dueMs of timeline.dueInRounds(Math.min(clock.nowMs, NEVER_MS - 1))) {
      // A partition that has been searched moves on along the timeline, so each piece is taken from its front.
      const front = (): Slots | undefined => residentUpTo(timeline, MATCH_TIME, dueMs).next().value;
      for (let heads = front(); heads; heads = front()) {
        for (const [start, end] of lotsOf(this.heads.counts(heads))) {
          yield* this.#searchLot(heads.subarray(start, end), none, clock);
        }
      }
    }
  }

  /** As `add` and a search of those partitions, but a row that is decided at once is never stored. */
  *searchWith(batch: Batch, clock: Clock): Generator<Batch> {
    const { kernel } = this.context;
    this.#trim();
    const ofRows = this.#headsOf(batch);
    const heads = this.heads.unmark(this.heads.mark(ofRows)).sort();
    // Lots need not be even, so each partition is taken to have its share of the new rows.
    const counts = this.heads.counts(heads).map((count) => count + batch.length / heads.length);
    for (const [start, end] of lotsOf(counts)) {
      if (end - start === heads.length) return yield* this.#searchLot(heads, { rows: batch, owners: ofRows }, clock);
      const own = rowsWhere(batch.length, (row) => ofRows[row] >= heads[start] && ofRows[row] <= heads[end - 1]);
      const fresh = { rows: gatherBatch(kernel, batch, own), owners: pick(ofRows, own) };
      yield* this.#searchLot(heads.subarray(start, end), fresh, clock);
    }
  }

  *#searchLot(heads: Slots, fresh: Owned, clock: Clock): Generator<Batch> {
    const { history, open } = this;
    const { kernel } = this.context;
    open.cold?.trim();
    const pieces = [...open.indexes[0].rowsOf(this.#keysOf(heads))];
    const slots = concatSlots(pieces.map((piece) => piece.slots));
    const { rows, owners, sources } = inSearchOrder(kernel, this.node.order, {
      rows: slots.length > 0 ? concatBatches([open.rows(slots), fresh.rows]) : fresh.rows,
      owners: concatSlots([...pieces.map((piece) => pick(heads, piece.origins)), fresh.owners]),
    });
    const starts = rowsWhere(rows.length, (row) => row === 0 || owners[row] !== owners[row - 1]);
    const searching = this.#search.run({ rows, starts, ...clock });
    const { decidedMs, dueMs } = yield* history ? this.#againstHistory(history, heads, searching) : searching;

    history?.addRows(rows, decidedMs);
    const moved = rowsWhere(rows.length, (row) => sources[row] < slots.length !== Number.isNaN(decidedMs[row]));
    const gone = moved.filter((row) => sources[row] < slots.length);
    const kept = moved.filter((row) => sources[row] >= slots.length);
    const [goneSlots, once] = [pick(slots, pick(sources, gone)), new Int32Array(gone.length).fill(-1)];
    open.addCounts(goneSlots, once);
    open.removeEmpty(goneSlots);
    this.heads.addCounts(pick(owners, gone), once);
    this.#addRows(gatherBatch(kernel, rows, kept), pick(owners, kept));

    const due = dueMs.map((timeMs) => Math.min(timeMs, NEVER_MS));
    const times = [due, due.map(() => NEVER_MS)].map((timesMs) => timestampColumn(MATCH_TIME, timesMs));
    this.heads.write(pick(owners, starts), [this.#dueColumn, this.#changedColumn], times);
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

/** Cuts partitions with so many rows into lots, each from its start to before its end. */
function* lotsOf(counts: Float64Array): Generator<[number, number]> {
  for (let start = 0, end = 0; start < counts.length; start = end) {
    for (let rows = 0; end < counts.length && rows < LOT_ROWS; end++) rows += counts[end];
    yield [start, end];
  }
}
