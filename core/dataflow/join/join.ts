/**
 * The hash join. A change to one side is stored, and joined to what the other side holds at that moment:
 *
 *   Δ(L ⋈ R) = ΔL ⋈ R + (L + ΔL) ⋈ ΔR
 *
 * State: each side's rows. Those of an outer, semi or anti side also count their partners, and are emitted or
 * retracted by themselves as that count leaves or reaches 0. The right of a semi or anti join is only a set of the
 * columns that decide a match, so with no condition a change to it costs nothing unless a key comes or goes.
 * Once an input has ended, nothing will look for partners among the other's rows, so its inserts are no longer stored.
 *
 * With `closes`, the watermark removes the rows that can match no more, and the unmatched wait until then. A join
 * that corrects for late rows does neither. A TTL removes rows silently: what they produced stays.
 */

import { BATCH_ROWS, type Batch, type Column, pickColumns, weightAt } from "../../batch/batch.ts";
import { sliceBatch, splitBatch } from "../../batch/reshape.ts";
import { numbersFor, pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { constantColumn } from "../../batch/values.ts";
import { rowsPerBatch, widestRow } from "../../batch/width.ts";
import { gatherBatch, gatherColumns } from "../../kernel/gather.ts";
import type { Slots } from "../../kernel/slots.ts";
import type { StateTable } from "../../kernel/state-table.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { type Horizon, typesOf } from "../../plan/nodes/plan.ts";
import { columnsRead, renumberColumns } from "../../types/expression.ts";
import type { Field } from "../../types/sql-type.ts";
import { scanUpTo } from "../operator/expiry.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import { countLateRows, dropLateRows } from "../operator/horizon.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Slicer } from "../operator/slicer.ts";
import { weighted } from "../operator/weights.ts";
import { type Candidates, JoinSide } from "./side.ts";

const LEFT = 0;
const RIGHT = 1;

/** A scan may give more rows at once than operators do, and cutting its batch would copy it. */
const MOST_PUSHED_ROWS = 2 * BATCH_ROWS;

/** Whether a bound of an interval is inclusive, and fractions of a millisecond, are for the condition to settle. */
const INTERVAL_SLACK_MS = 2;

export function createJoin(node: Lowered<"join">, context: OperatorContext): Operator {
  return new HashJoin(node, context);
}

class HashJoin implements Operator {
  readonly state: Readonly<Record<string, StateTable>>;
  /** A semi or anti join, which emits no pairs. */
  readonly #filters: boolean;
  readonly #sides: readonly JoinSide[];
  /** It reads only `columns` of each side's kept ones, so that the others are fetched just for the pairs that pass. */
  readonly #condition?: {
    readonly evaluator: GuardedEvaluator;
    readonly slicer: Slicer;
    readonly columns: readonly (readonly number[])[];
  };
  readonly #hasEnded = [false, false];
  #watermarkMs = -Infinity;

  constructor(
    private readonly node: Lowered<"join">,
    private readonly context: OperatorContext,
  ) {
    const { left, right, condition, state } = node;
    this.#filters = node.type === "semi" || node.type === "anti";
    const losesRows = node.variant !== "regular";
    this.#sides = [
      new JoinSide(context, left, state.left, losesRows),
      new JoinSide(context, right, state.right, losesRows),
    ];
    this.state = { left: this.#sides[LEFT].store, right: this.#sides[RIGHT].store };
    if (condition) {
      const width = left.kept.length;
      const read = columnsRead(condition);
      const narrowed = renumberColumns(condition, (column) => read.indexOf(column));
      this.#condition = {
        evaluator: new GuardedEvaluator([narrowed], left.appendOnly && right.appendOnly, context),
        slicer: new Slicer(context),
        columns: [
          read.filter((column) => column < width),
          read.filter((column) => column >= width).map((column) => right.kept.indexOf(column - width)),
        ],
      };
    }
  }

  *push(port: number, input: Batch): Iterable<Batch> {
    const { kernel } = this.context;
    const side = this.#sides[port];
    const { closes, interval, emits } = side.spec;
    for (const piece of splitBatch(pickColumns(input, side.spec.kept), MOST_PUSHED_ROWS)) {
      let batch = closes ? dropLateRows(piece, this.#fieldsOf(port), closes, this.#watermarkMs, this.context) : piece;
      if (closes && interval) this.#countBehind(port, batch, interval);
      const isUnmatchable = side.unmatchable(batch);
      if (isUnmatchable) {
        if (emits === "unmatched") {
          const alone = gatherBatch(kernel, batch, rowsWhere(batch.length, isUnmatchable));
          if (alone.length > 0) yield { ...alone, columns: this.#padded(port, alone.columns, alone.length) };
        }
        const others = rowsWhere(batch.length, (row) => !isUnmatchable(row));
        if (others.length < batch.length) batch = gatherBatch(kernel, batch, others);
      }
      if (batch.length > 0) yield* this.#change(port, batch);
    }
  }

  *advance(watermarkMs: number, nowMs: number): Iterable<Batch> {
    this.#watermarkMs = watermarkMs;
    for (const [port, side] of this.#sides.entries()) {
      for (const slots of side.closedRows(watermarkMs, this.context.timeZone)) {
        if (side.spec.emits === "unmatched") {
          const signs = side.matches(slots).map((matches) => Number(matches === 0));
          yield* this.#storedAlone(port, slots, signs);
        }
        side.store.remove(slots);
      }
      for (const slots of side.store.expired(nowMs)) side.store.remove(slots);
    }
  }

  outputWatermark(watermarkMs: number): number {
    return watermarkMs - Math.max(0, ...this.#sides.map(({ spec }) => spec.closes?.delayMs ?? 0));
  }

  awaitedMs(): number {
    return Math.min(...this.#sides.map((side) => side.awaitedMs(this.context.timeZone)));
  }

  flush(): Iterable<Batch> {
    return this.#condition?.evaluator.check() ?? [];
  }

  endInput(port: number): void {
    this.#hasEnded[port] = true;
  }

  *releaseSlots(): Iterable<Batch> {
    for (const side of this.#sides) yield* this.#pausing(side.indexListed());
  }

  forget(port: number, column: number, timeMs: number): void {
    const { store, spec } = this.#sides[port];
    Array.from(this.#sides[port].indexListed());
    for (const slots of scanUpTo(store, spec.kept.indexOf(column), timeMs)) store.remove(slots);
  }

  nextTimerMs(): number | undefined {
    const timers = this.#sides.flatMap(({ store }) => store.nextExpiryMs() ?? []);
    return timers.length > 0 ? Math.min(...timers) : undefined;
  }

  /** Those that the side keeps. A join that only filters does not know the names of its right side's. */
  #fieldsOf(port: number): readonly Field[] {
    const { fields, left } = this.node;
    return port === LEFT
      ? left.kept.map((column) => fields[column])
      : this.#filters
        ? []
        : fields.slice(left.kept.length);
  }

  #countBehind(port: number, batch: Batch, { column, onLate }: Horizon): void {
    if (this.#watermarkMs === -Infinity) return;
    const times = millisecondsOf(batch.columns[column]);
    const behindMs = (row: number): number => this.#watermarkMs - times[row];
    const late = rowsWhere(batch.length, (row) => behindMs(row) > 0);
    const cause = "It came behind the watermark. It was joined to the rows that were left, but some may have gone.";
    countLateRows(batch, late, { fields: this.#fieldsOf(port), onLate, behindMs, cause }, this.context);
  }

  *#change(port: number, batch: Batch): Iterable<Batch> {
    const side = this.#sides[port];
    const isSet = this.#filters && port === RIGHT;
    const isNeeded = !this.#hasEnded[1 - port] || !side.spec.appendOnly || side.spec.closes || isSet;
    const listed = isNeeded ? side.list(batch) : undefined;
    if (listed || !isNeeded) {
      const found = yield* this.#probe(port, batch);
      if (side.spec.emits) yield* this.#arrivedAlone(port, batch, listed ? side.startMatches(listed, found) : found);
      return;
    }
    const slots = side.slotsFor(batch);
    side.store.touch(slots, this.context.nowMs());
    if (isSet) {
      const distinct = side.store.mark(slots);
      side.store.unmark(distinct);
      const before = side.store.counts(distinct);
      this.#apply(side, slots, batch);
      const after = side.store.counts(distinct);
      const turned = rowsWhere(distinct.length, (row) => before[row] > 0 !== after[row] > 0);
      const weights = turned.map((row) => (after[row] > 0 ? 1 : -1));
      yield* this.#probe(port, { length: turned.length, columns: side.read(pick(distinct, turned)), weights });
    } else {
      const applied = { ...batch, weights: this.#apply(side, slots, batch) };
      const found = yield* this.#probe(port, applied);
      if (side.spec.emits) yield* this.#arrivedAlone(port, applied, side.startMatches(slots, found));
    }
    if (batch.weights) side.store.removeEmpty(slots);
  }

  *#pausing(pieces: Iterable<void>): Iterable<Batch> {
    for (const _piece of pieces) if (this.context.pause) yield this.context.pause;
  }

  /** Returns the weights that took effect: the row of a delete may have expired. */
  #apply(side: JoinSide, slots: Slots, batch: Batch): Int32Array | null {
    const applied = side.store.applyCounts(slots, batch.weights);
    if (!batch.weights) return null;
    for (let row = 0; row < batch.length; row++) this.context.counters.skippedRows += applied[row] - batch.weights[row];
    return applied;
  }

  /** Emits what the changes do to the other side's rows, and returns how many partners each has if its side counts them. */
  *#probe(port: number, batch: Batch): Generator<Batch, Float64Array> {
    const { kernel } = this.context;
    const other = this.#sides[1 - port];
    yield* this.#pausing(other.indexAll());
    const found = new Float64Array(this.#sides[port].spec.emits ? batch.length : 0);
    const width = widestRow(batch.columns);
    // The other side learns of its widest row as it loads.
    const mostPairs = (): number => rowsPerBatch(width + other.store.widestRow);
    for (const candidates of inPieces(this.#candidates(port, batch), mostPairs)) {
      if (this.context.pause) yield this.context.pause;
      const partners = yield* this.#satisfying(port, batch, candidates);
      const { origins, slots } = partners;
      if (slots.length === 0) continue;
      const counts = this.#countsOf(1 - port, partners);
      if (found.length > 0) for (let pair = 0; pair < slots.length; pair++) found[origins[pair]] += counts[pair];
      if (other.spec.emits) {
        const amounts = numbersFor(slots.length, (pair) => weightAt(batch, origins[pair]));
        yield* this.#turned(1 - port, other.addMatches(slots, amounts));
      }
      if (this.#filters) continue;
      const own = isRun(origins)
        ? sliceBatch(batch, origins[0], origins[0] + origins.length).columns
        : gatherColumns(kernel, batch.columns, origins);
      const columns = inPortOrder(port, own, other.columnsOf(partners));
      const weights = numbersFor(slots.length, (pair) => weightAt(batch, origins[pair]) * counts[pair]);
      yield* weighted(kernel, columns, weights);
    }
    return found;
  }

  /** The other side's rows with the same key, and in an interval join within the interval, which the horizons bound. */
  #candidates(port: number, batch: Batch): Iterable<Candidates> {
    const [side, other] = [this.#sides[port], this.#sides[1 - port]];
    const [own, theirs] = [side.spec.interval, other.spec.interval];
    if (!own || !theirs) return other.rowsOf(side.keysOf(batch));
    const times = millisecondsOf(batch.columns[own.column]);
    const fromMs = times.map((timeMs) => timeMs - theirs.delayMs - INTERVAL_SLACK_MS);
    const untilMs = times.map((timeMs, row) => Math.max(fromMs[row], timeMs + own.delayMs + INTERVAL_SLACK_MS));
    return other.rowsBetween(side.keysOf(batch), fromMs, untilMs);
  }

  *#satisfying(port: number, batch: Batch, candidates: Candidates): Generator<Batch, Candidates> {
    if (!this.#condition) return candidates;
    const { origins, slots } = candidates;
    const { evaluator, slicer, columns } = this.#condition;
    const own = gatherColumns(this.context.kernel, pickColumns(batch, columns[port]).columns, origins);
    const theirs = this.#sides[1 - port].columnsOf(candidates, columns[1 - port]);
    const counts = this.#countsOf(1 - port, candidates);
    const weights = new Int32Array(slots.length);
    for (let pair = 0; pair < slots.length; pair++) weights[pair] = weightAt(batch, origins[pair]) * counts[pair];
    const passed = yield* slicer.select(
      { length: slots.length, columns: inPortOrder(port, own, theirs), weights },
      evaluator,
    );
    return { ...candidates, origins: pick(origins, passed), slots: pick(slots, passed) };
  }

  #countsOf(port: number, rows: Candidates): Float64Array {
    const isSet = this.#filters && port === RIGHT;
    return isSet ? new Float64Array(rows.slots.length).fill(1) : this.#sides[port].countsOf(rows);
  }

  /** The changes that pass by themselves, given how many partners each has. */
  *#arrivedAlone(port: number, batch: Batch, matches: Float64Array): Iterable<Batch> {
    const { emits, closes } = this.#sides[port].spec;
    if (emits === "unmatched" && closes) return;
    const rows = rowsWhere(
      batch.length,
      (row) => matches[row] > 0 === (emits === "matched") && weightAt(batch, row) !== 0,
    );
    if (rows.length === 0) return;
    const alone = gatherBatch(this.context.kernel, batch, rows);
    yield { ...alone, columns: this.#padded(port, alone.columns, alone.length) };
  }

  /** What follows from stored rows finding their first partner (1) or losing their last (-1). */
  #turned(port: number, { slots, turns }: { readonly slots: Slots; readonly turns: Float64Array }): Iterable<Batch> {
    const { emits, closes } = this.#sides[port].spec;
    if (emits === "matched") return this.#storedAlone(port, slots, turns);
    const signs = turns.map((turn) => -turn);
    return closes ? [] : this.#storedAlone(port, slots, signs);
  }

  /** Inserts (1) or deletes (-1) all the copies of stored rows, by themselves. */
  #storedAlone(port: number, slots: Slots, signs: Float64Array): Iterable<Batch> {
    const side = this.#sides[port];
    const rows = rowsWhere(slots.length, (row) => signs[row] !== 0);
    if (rows.length === 0) return [];
    const chosen = pick(slots, rows);
    const weights = side.store.counts(chosen).map((count, row) => count * signs[rows[row]]);
    return weighted(this.context.kernel, this.#padded(port, side.read(chosen), chosen.length), weights);
  }

  #padded(port: number, columns: readonly Column[], length: number): readonly Column[] {
    if (this.#filters) return columns;
    const types = typesOf(this.node);
    const missing = port === LEFT ? types.slice(columns.length) : types.slice(0, types.length - columns.length);
    const nulls = missing.map((type) => constantColumn(type, null, length));
    return inPortOrder(port, columns, nulls);
  }
}

function* inPieces(walk: Iterable<Candidates>, mostPairs: () => number): Iterable<Candidates> {
  for (const { origins, slots, arePacked } of walk) {
    const most = mostPairs();
    for (let start = 0; start < slots.length; start += most) {
      yield { origins: origins.subarray(start, start + most), slots: slots.subarray(start, start + most), arePacked };
    }
  }
}

/** So it is when every row has one partner, and its columns can then be passed on as they are. */
function isRun(origins: Int32Array): boolean {
  for (let at = 1; at < origins.length; at++) if (origins[at] !== origins[0] + at) return false;
  return true;
}

function inPortOrder(port: number, own: readonly Column[], others: readonly Column[]): Column[] {
  return port === LEFT ? [...own, ...others] : [...others, ...own];
}
