/**
 * Top-N and deduplication. The first change to a partition in a commit takes note of its result, and the flush emits
 * the difference to the new one. Either reads only the leading rows, so a change costs O(log n + N). A noted row is
 * pinned: it keeps its slot until the flush, even if deleted, so results are compared by slot and no row is copied.
 *
 * State: the rows of each partition in order; of an append-only input, only those within the last rank. With `closes`
 * or a TTL, also the partitions. A partition that closes is emitted once, then; one that expires is forgotten.
 */

import { BATCH_ROWS, type Batch, type Column, negate, pickColumns, weightAt } from "../../batch/batch.ts";
import { integerColumn } from "../../batch/integers.ts";
import { splitBatch } from "../../batch/reshape.ts";
import { columnOver, doublesOf, intsOf } from "../../batch/views.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { type Ranked, rankGroups } from "../../kernel/ranking.ts";
import type { RowIndex } from "../../kernel/row-index.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, inBatches, NO_SLOT, type Slots, splitSlots } from "../../kernel/slots.ts";
import { sortableColumn } from "../../kernel/sort.ts";
import type { StateTable } from "../../kernel/state-table.ts";
import { typesAt } from "../../physical/operators/definition.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import type { Horizon } from "../../plan/nodes/plan.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { DOUBLE, INT } from "../../types/sql-type.ts";
import { Consolidator } from "../operator/consolidator.ts";
import { byTime, oldestMs, rowsUpTo, scanUpTo } from "../operator/expiry.ts";
import { closedUpToMs, closingWatermarkMs, dropLateRows } from "../operator/horizon.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";
import { withCorrecting } from "../time/correcting.ts";
import { Leaders } from "./leaders.ts";

/** Within a commit, rows beyond the last rank are dropped whenever the state has doubled and grown by this many. */
const PRUNE_MARGIN_ROWS = 2 * BATCH_ROWS;

/** Rows of a result. */
interface Places {
  readonly slots: Slots;
  readonly ranks: Float64Array;
  readonly weights: Float64Array;
}

export function createRank(node: Lowered<"rank">, context: OperatorContext): Operator {
  if (node.variant === "leader" || node.variant === "shortlist") return new Leaders(node, context);
  const topN = new TopN(node.variant === "closing" ? node : { ...node, closes: undefined }, context);
  return withCorrecting(node, topN, context);
}

class TopN implements Operator {
  readonly state: Readonly<Record<string, StateTable>>;
  /** Over the stored columns. */
  readonly #order: readonly SortKey[];
  readonly #rows: RowStore;
  readonly #byRank: RowIndex;
  /** Those that changed since the last flush are marked. Unless they close or expire, there are no others. */
  readonly #partitions: RowStore;
  /** Of slots, and their ranks if those are emitted. */
  readonly #changes: Consolidator;
  /** With an offset and no limit, the result is the input less the few leading rows, which are all that is ranked. */
  readonly #complements: boolean;
  readonly #rule: Lowered<"rank">;
  #touched: Slots[] = [];
  /** These are marked. */
  #pinned: Slots[] = [];
  #pruneAtRows = PRUNE_MARGIN_ROWS;
  #watermarkMs = -Infinity;

  constructor(
    private readonly node: Lowered<"rank">,
    private readonly context: OperatorContext,
  ) {
    const { input, partition, order, nested, closes, state } = node;
    this.#order = order.map((key) =>
      nested.includes(key.column) ? { ...key, column: input.fields.length + nested.indexOf(key.column) } : key,
    );
    this.#rows = new RowStore(context.kernel, {
      ...tableOf(node, "rows"),
      indexes: [{ group: partition, order: order.length > 0 ? this.#order : ascending([...input.fields.keys()]) }],
    });
    this.#byRank = this.#rows.indexes[0];
    this.#partitions = new RowStore(context.kernel, {
      ...(state.partitions ?? { types: typesAt(input, partition) }),
      indexes: closes ? [byTime(partition.indexOf(closes.column))] : [],
    });
    this.#changes = new Consolidator(context.kernel, node.emitsRank ? [INT, DOUBLE] : [INT]);
    this.#complements = node.last === null && !node.emitsRank && !closes;
    this.#rule = this.#complements ? { ...node, first: 1, last: node.first - 1 } : node;
    this.state = this.#keepsPartitions ? { rows: this.#rows, partitions: this.#partitions } : { rows: this.#rows };
  }

  push(_port: number, input: Batch): Iterable<Batch> {
    const { closes } = this.node;
    const open = closes ? dropLateRows(input, this.node.input.fields, closes, this.#watermarkMs, this.context) : input;
    for (const piece of splitBatch(open)) {
      const sortable = this.node.nested.map((column) => sortableColumn(piece.columns[column]));
      const batch = this.#contenders({ ...piece, columns: [...piece.columns, ...sortable] });
      const partitions = this.#partitions.findOrInsert(pickColumns(batch, this.node.partition));
      this.#partitions.touch(partitions, this.context.nowMs());
      const untouched = this.#partitions.mark(partitions);
      if (untouched.length > 0) this.#touched.push(untouched);
      // The flush will need them, and memory can only be freed before it.
      if (closes && this.#rows.cold?.count) this.#groupsOf(untouched);
      if (untouched.length > 0 && !closes) {
        const before = this.#rank(this.#groupsOf(untouched));
        this.#pin(before.slots);
        this.#note(before, -1);
      }
      const slots = this.#rows.findOrInsert(batch);
      const applied = this.#rows.applyCounts(slots, batch.weights);
      for (let row = 0; row < batch.length; row++) {
        this.context.counters.skippedRows += applied[row] - weightAt(batch, row);
      }
      if (this.#complements) {
        this.#pin(slots);
        this.#changes.add({ length: slots.length, columns: [columnOver(INT, slots)], weights: applied });
      }
      if (batch.weights) this.#rows.removeEmpty(this.#unpinned(slots));
      if (this.node.prunes && this.#rows.rowCount > this.#pruneAtRows) this.#pruneTouched();
    }
    return [];
  }

  *advance(watermarkMs: number, nowMs: number): Iterable<Batch> {
    this.#watermarkMs = watermarkMs;
    const { closes, input } = this.node;
    if (closes) {
      const closedMs = closedUpToMs(closes, watermarkMs, this.context.timeZone);
      // The partitions that close must not be among those that wait for the flush.
      if (this.#oldestEndMs(closes) <= closedMs) yield* this.flush();
      for (const partitions of rowsUpTo(this.#partitions.indexes[0], input.fields[closes.column].type, closedMs)) {
        yield* this.#result(this.#rank(this.#groupsOf(partitions)));
        this.#forget(partitions);
      }
    }
    if ((this.nextTimerMs() ?? Infinity) > nowMs) return;
    yield* this.flush();
    for (const partitions of this.#partitions.expired(nowMs)) this.#forget(partitions);
  }

  *flush(): Iterable<Batch> {
    const hasNothingToCancel = this.#changes.isEmpty;
    const touched = [...inBatches(this.#touched.splice(0))];
    const outranked: Slots[] = [];
    for (const partitions of touched) {
      const ranked = this.#rank(this.#groupsOf(partitions));
      if (!this.node.closes) {
        if (hasNothingToCancel) yield* this.#result(ranked);
        else this.#note(ranked, 1);
      }
      if (this.node.prunes) outranked.push(ranked.beyond);
    }
    for (const { length, columns, weights } of this.#changes.take()) {
      const ranks = this.node.emitsRank ? doublesOf(columns[1]) : new Float64Array(0);
      yield { length, columns: this.#columnsOf(intsOf(columns[0]), ranks), weights };
    }
    for (const slots of inBatches(this.#pinned.splice(0))) {
      this.#rows.unmark(slots);
      this.#rows.removeEmpty(slots);
    }
    for (const starts of outranked) this.#prune(starts);
    for (const partitions of touched) {
      this.#partitions.unmark(partitions);
      const groups = this.#keepsPartitions && this.#groupsOf(partitions);
      this.#partitions.remove(groups ? partitions.filter((_, row) => groups[row] === NO_SLOT) : partitions);
    }
    this.#pruneAtRows = 2 * this.#rows.rowCount + PRUNE_MARGIN_ROWS;
  }

  awaitedMs(): number {
    const { closes } = this.node;
    return closes ? closingWatermarkMs(closes, this.#oldestEndMs(closes), this.context.timeZone) : Infinity;
  }

  releaseSlots(): Iterable<Batch> {
    return this.flush();
  }

  forget(_port: number, column: number, timeMs: number): void {
    for (const slots of scanUpTo(this.#rows, column, timeMs)) this.#rows.remove(slots);
  }

  nextTimerMs(): number | undefined {
    return this.#partitions.nextExpiryMs();
  }

  get #keepsPartitions(): boolean {
    return this.node.state.partitions !== undefined;
  }

  /** Without deletes, a row that follows enough others can never rank, and need not be stored to find that out. */
  #contenders(batch: Batch): Batch {
    const { ranking, partition, order, last } = this.node;
    if (!this.node.prunes || !last || ranking === "DENSE_RANK" || order.length === 0) return batch;
    const values = this.#order.map((key) => batch.columns[key.column]);
    const rows = this.#byRank.contenders(pickColumns(batch, partition), values, last);
    return rows.length === batch.length ? batch : gatherBatch(this.context.kernel, batch, rows);
  }

  #oldestEndMs({ column }: Horizon): number {
    return oldestMs(this.#partitions, this.#partitions.indexes[0], this.node.partition.indexOf(column));
  }

  /** Of a partition that keeps its rows beyond the last rank, only the head need be in memory. */
  #groupsOf(partitions: Slots): Slots {
    const keys = { length: partitions.length, columns: this.#partitions.read(partitions) };
    const { last, prunes } = this.#rule;
    if (last === null || prunes) return this.#byRank.findGroups(keys);
    return this.#byRank.findHeads(keys, { rows: last + 1, reach: (groups) => this.#rank(groups).beyond });
  }

  #rank(groups: Slots): Ranked {
    return rankGroups(this.context.kernel, this.#byRank, groups, this.#rule);
  }

  #pin(slots: Slots): void {
    if (slots.length > 0) this.#pinned.push(this.#rows.mark(slots));
  }

  #unpinned(slots: Slots): Slots {
    if (this.#pinned.length === 0) return slots;
    const others = this.#rows.mark(slots);
    this.#rows.unmark(others);
    return others;
  }

  /** Adds a result to the commit's changes (1), or takes it from them (-1). */
  #note(ranked: Ranked, sign: 1 | -1): void {
    for (const { slots, ranks, weights } of this.#places(ranked)) {
      const columns = [columnOver(INT, slots), ...(this.node.emitsRank ? [columnOver(DOUBLE, ranks)] : [])];
      for (const batch of weighted(this.context.kernel, columns, weights)) {
        this.#changes.add(sign > 0 === this.#complements ? negate(batch) : batch);
      }
    }
  }

  *#result(ranked: Ranked): Iterable<Batch> {
    for (const { slots, ranks, weights } of this.#places(ranked)) {
      yield* weighted(this.context.kernel, this.#columnsOf(slots, ranks), weights);
    }
  }

  /** In bounded pieces, each of which holds until the next. */
  *#places({ slots, ranks }: Ranked): Iterable<Places> {
    const { ranking, first, emitsRank } = this.#rule;
    const last = this.#rule.last ?? Infinity;
    const counts = this.#rows.counts(slots);
    const chosen = new Int32Array(Math.min(BATCH_ROWS, emitsRank ? Infinity : slots.length));
    const [chosenRanks, weights] = [new Float64Array(chosen.length), new Float64Array(chosen.length)];
    // The copies of a row have a row number each, but share a rank.
    const numbersCopies = ranking === "ROW_NUMBER";
    let length = 0;
    for (let row = 0; row < slots.length; row++) {
      const from = Math.max(first, ranks[row]);
      const to = numbersCopies ? Math.min(last, ranks[row] + counts[row] - 1) : ranks[row];
      const step = emitsRank ? 1 : to - from + 1;
      for (let rank = from; rank <= to; rank += step) {
        chosen[length] = slots[row];
        chosenRanks[length] = rank;
        weights[length++] = numbersCopies ? step : counts[row];
        if (length < chosen.length) continue;
        yield { slots: chosen, ranks: chosenRanks, weights };
        length = 0;
      }
    }
    if (length === 0) return;
    yield {
      slots: chosen.subarray(0, length),
      ranks: chosenRanks.subarray(0, length),
      weights: weights.subarray(0, length),
    };
  }

  #columnsOf(slots: Slots, ranks: Float64Array): Column[] {
    const { emitsRank, fields, input } = this.node;
    const columns = this.#rows.read(slots, [...input.fields.keys()]);
    if (emitsRank) columns.push(integerColumn(fields[columns.length].type, slots.length, (row) => ranks[row]));
    return columns;
  }

  #pruneTouched(): void {
    for (const partitions of splitSlots(concatSlots(this.#touched))) {
      this.#prune(this.#rank(this.#groupsOf(partitions)).beyond);
    }
    this.#pruneAtRows = 2 * this.#rows.rowCount + PRUNE_MARGIN_ROWS;
  }

  #forget(partitions: Slots): void {
    this.#rows.removeGroups({ length: partitions.length, columns: this.#partitions.read(partitions) });
    this.#partitions.remove(partitions);
  }

  #prune(starts: Slots): void {
    for (const { slots } of this.#byRank.walk(starts)) this.#rows.remove(this.#unpinned(slots));
  }
}
