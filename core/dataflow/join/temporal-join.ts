/**
 * FOR SYSTEM_TIME AS OF: joins each left row to a version of the right row with its key.
 *
 * - Event time: a left row waits for the watermark, and meets the last version that starts no later than it.
 * - Processing time: a left row meets the version that its commit leaves. While the right side is in the middle of
 *   a backlog, that is not yet its present version, so the row waits.
 *
 * State: the versions, and the left rows that wait. If the output updates, also what each left row was joined to. That
 * is what its delete retracts, and what a version from behind the watermark corrects. Otherwise such a version is late.
 * A delete of a version usually bears that version's own time, so it corrects nothing: what was joined to it stays.
 *
 * The watermark frees old versions only where the user has agreed to lose the left rows that are behind it. Such a row
 * is late if its version has gone.
 */

import { type Batch, byteSize, type Column, isValid, negate, pickColumns, weightAt } from "../../batch/batch.ts";
import { splitBatch } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { rowsPerBatch } from "../../batch/width.ts";
import { gatherBatch, gatherColumns } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, NO_SLOT, type Slots, splitSlots } from "../../kernel/slots.ts";
import type { StateTable } from "../../kernel/state-table.ts";
import { bufferBytes } from "../../memory.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import { byTime, oldestFirst, oldestMs, rowsUpTo, scanUpTo } from "../operator/expiry.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import { countLateRows } from "../operator/horizon.ts";
import type { IsLoading, Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";
import { Versions } from "./versions.ts";

const LEFT = 0;
const RIGHT = 1;

const ARRIVED_BYTES = 256 << 20;

/** Left rows, and for each the right columns (NULLs if it has no partner), then a BOOLEAN: whether it has one. */
interface Joined {
  readonly left: Batch;
  readonly partners: readonly Column[];
}

export function createTemporalJoin(node: Lowered<"temporalJoin">, context: OperatorContext): Operator {
  return new VersionJoin(node, context);
}

class VersionJoin implements Operator {
  readonly state: Readonly<Record<string, StateTable>>;
  readonly #versions: Versions;
  readonly #waiting: RowStore;
  readonly #joined: RowStore | null;
  readonly #condition: GuardedEvaluator | null;
  /** With processing time, the left rows of this commit. */
  readonly #arrived: Batch[] = [];
  #arrivedBytes = 0;
  /** With event time, the versions of this commit that rows have already been joined without. */
  readonly #revisions: Batch[] = [];
  readonly #freesVersions: boolean;
  #watermarkMs = -Infinity;
  /** The watermark as far as it was acted on. It lags while the right side may be in the middle of an update. */
  #joinedUpToMs = -Infinity;

  constructor(
    private readonly node: Lowered<"temporalJoin">,
    private readonly context: OperatorContext,
  ) {
    const { keys, condition, time, state } = node;
    const { kernel } = context;
    this.#versions = new Versions(kernel, node);
    this.#waiting = new RowStore(kernel, { ...state.waiting, indexes: time ? [byTime(time.left)] : [] });
    const byKeyAndTime = time
      ? [{ group: keys.map((key) => key.left), order: oldestFirst(time.left), isHeadLast: true }]
      : [];
    this.#joined = state.joined ? new RowStore(kernel, { ...state.joined, indexes: byKeyAndTime }) : null;
    this.#freesVersions = !this.#joined && !node.keepsVersions;
    this.#condition = condition && new GuardedEvaluator([condition], !this.#joined, context);
    this.state = {
      versions: this.#versions.store,
      waiting: this.#waiting,
      ...(this.#joined && { joined: this.#joined }),
    };
  }

  *push(port: number, input: Batch): Iterable<Batch> {
    const { time } = this.node;
    for (const batch of splitBatch(input)) {
      if (port !== LEFT) this.#noteRevisions(this.#versions.add(batch));
      else if (!time) yield* this.#arrive(batch);
      else yield* this.#joinOrWait(batch, millisecondsOf(batch.columns[time.left]));
    }
  }

  advance(watermarkMs: number): Iterable<Batch> {
    this.#watermarkMs = watermarkMs;
    return this.#versions.isUndecided ? [] : this.#catchUp();
  }

  outputWatermark(): number {
    return this.node.time || this.#waiting.rowCount === 0 ? this.#joinedUpToMs : -Infinity;
  }

  awaitedMs(): number {
    const { time } = this.node;
    return time ? oldestMs(this.#waiting, this.#waiting.indexes[0], time.left) : Infinity;
  }

  *flush(isLoading?: IsLoading): Iterable<Batch> {
    this.#noteRevisions(this.#versions.decide());
    for (const versions of this.#revisions.splice(0)) yield* this.#joinAgain(versions);
    yield* this.#catchUp();
    if (!this.node.time) yield* isLoading?.(RIGHT) ? this.#holdArrived() : this.#joinArrived();
    this.#condition?.check();
  }

  releaseSlots(): Iterable<Batch> {
    return [];
  }

  forget(port: number, column: number, timeMs: number): void {
    if (port === RIGHT) this.#versions.prune(timeMs);
    else if (this.#joined) for (const slots of scanUpTo(this.#joined, column, timeMs)) this.#joined.remove(slots);
  }

  /** A commit may bring more rows than memory holds. They then wait in the state, which can be evicted. */
  #arrive(batch: Batch): Iterable<Batch> {
    this.#arrived.push(batch);
    this.#arrivedBytes += byteSize(batch);
    return this.#waiting.cold && this.#arrivedBytes > bufferBytes(ARRIVED_BYTES) ? this.#holdArrived() : [];
  }

  #takeArrived(): Batch[] {
    this.#arrivedBytes = 0;
    return this.#arrived.splice(0);
  }

  *#joinArrived(): Iterable<Batch> {
    for (const slots of this.#waiting.scan()) yield* this.#release(slots);
    for (const batch of this.#takeArrived()) {
      this.#joined?.cold?.trim();
      yield* this.#join(batch);
    }
  }

  /** The delete of a row that does not wait takes back what that was joined to. */
  *#holdArrived(): Iterable<Batch> {
    for (const batch of this.#takeArrived()) {
      this.#waiting.cold?.trim();
      const weights = this.#waiting.add(batch).map((held, row) => weightAt(batch, row) - held);
      const rest = rowsWhere(batch.length, (row) => weights[row] !== 0);
      if (rest.length > 0) yield* this.#join(gatherBatch(this.context.kernel, { ...batch, weights }, rest));
    }
  }

  *#release(slots: Slots): Iterable<Batch> {
    const waiting = this.#waiting;
    this.#joined?.cold?.trim();
    for (const batch of weighted(this.context.kernel, waiting.read(slots), waiting.counts(slots)))
      yield* this.#join(batch);
    waiting.remove(slots);
  }

  *#joinOrWait(batch: Batch, timesMs: Float64Array): Iterable<Batch> {
    const { kernel } = this.context;
    const early = rowsWhere(batch.length, (row) => timesMs[row] > this.#joinedUpToMs);
    this.#waiting.add(early.length === batch.length ? batch : gatherBatch(kernel, batch, early));
    const behind = rowsWhere(batch.length, (row) => !(timesMs[row] > this.#joinedUpToMs));
    if (behind.length === 0) return;
    const due = gatherBatch(kernel, batch, behind);
    if (!this.#freesVersions) return yield* this.#join(due);
    const slots = this.#versionsOf(due);
    const isLate = (row: number): boolean => slots[row] === NO_SLOT && timesMs[behind[row]] < this.#joinedUpToMs;
    const known = rowsWhere(due.length, (row) => !isLate(row));
    const lateness = { fields: this.node.left.fields, onLate: undefined, behindMs: () => 0 };
    countLateRows({ ...due, weights: null }, rowsWhere(due.length, isLate), lateness, this.context);
    if (known.length > 0) yield* this.#join(gatherBatch(kernel, due, known));
  }

  #noteRevisions(versions: Batch | null): void {
    const { time, onLate } = this.node;
    if (!time || !versions || this.#joinedUpToMs === -Infinity) return;
    const timesMs = millisecondsOf(versions.columns[time.right]);
    // One at the watermark itself is the usual next row of a table whose watermark has no delay.
    const isLate = (timeMs: number): boolean =>
      timeMs < this.#joinedUpToMs || (timeMs === this.#joinedUpToMs && this.#joined !== null);
    const late = rowsWhere(versions.length, (row) => weightAt(versions, row) > 0 && isLate(timesMs[row]));
    const behindMs = (row: number): number => this.#joinedUpToMs - timesMs[row];
    const cause = "This version came after rows of its time had been joined, and those keep the version before it.";
    if (!this.#joined)
      countLateRows(versions, late, { fields: this.node.right.fields, onLate, behindMs, cause }, this.context);
    else if (late.length > 0) this.#revisions.push(gatherBatch(this.context.kernel, versions, late));
  }

  /** Takes back the rows for which these versions hold, and joins them again. */
  *#joinAgain(versions: Batch): Iterable<Batch> {
    const { time, keys, left } = this.node;
    const store = this.#joined;
    if (!time || !store) return;
    const [index] = store.indexes;
    const boundsAt = (timesMs: Float64Array): Column[] => [timestampColumn(left.fields[time.left].type, timesMs)];
    const from = boundsAt(millisecondsOf(versions.columns[time.right]));
    const rightKey = keys.map((key) => key.right);
    const groups = index.findHeads(pickColumns(versions, rightKey), index.headTo("<", from));
    const starts = index.seek(groups, ">=", from);
    const endsMs = this.#versions.endsOf(versions, time.right);
    const ends = index
      .seek(groups, ">=", boundsAt(endsMs.map((endMs) => endMs || 0)))
      .map((slot, row) => (Number.isNaN(endsMs[row]) ? NO_SLOT : slot));
    // A version may have been written twice, so the rows are gathered once each before any moves.
    const affected = concatSlots(index.walk(starts, { ends }).map(({ slots }) => store.mark(slots)));
    for (const slots of splitSlots(affected)) {
      store.unmark(slots);
      const rows = [...weighted(this.context.kernel, store.read(slots, store.key), store.counts(slots))];
      for (const batch of rows) yield* this.#join(negate(batch));
      for (const batch of rows) yield* this.#join(batch);
    }
  }

  *#catchUp(): Iterable<Batch> {
    const { time, left } = this.node;
    this.#joinedUpToMs = this.#watermarkMs;
    if (!time) return;
    for (const slots of rowsUpTo(this.#waiting.indexes[0], left.fields[time.left].type, this.#watermarkMs)) {
      yield* this.#release(slots);
    }
    const isOver = this.#watermarkMs === Infinity && this.#revisions.length === 0;
    if (this.#freesVersions || isOver) this.#versions.prune(this.#watermarkMs);
  }

  /** Many rows may meet one wide version. */
  *#join(batch: Batch): Iterable<Batch> {
    const { store } = this.#versions;
    store.cold?.trim();
    // The store learns of its widest row as it loads.
    if (store.cold?.count) this.#versionsOf(batch);
    for (const piece of splitBatch(batch, rowsPerBatch(store.widestRow))) yield* this.#joinPiece(piece);
  }

  *#joinPiece(batch: Batch): Iterable<Batch> {
    const slots = this.#partnersOf(batch);
    const values = new Uint8Array(batch.length).map((_, row) => Number(slots[row] !== NO_SLOT));
    const hasPartner: Column = { type: BOOLEAN, length: batch.length, validity: null, values, offsets: null };
    const { left, partners } = this.#remember({ left: batch, partners: [...this.#versions.read(slots), hasPartner] });
    const matched = partners[partners.length - 1].values;
    const output = { ...left, columns: [...left.columns, ...partners.slice(0, -1)] };
    const rows = rowsWhere(
      left.length,
      (row) => weightAt(left, row) !== 0 && (this.node.type === "left" || matched[row] === 1),
    );
    if (rows.length > 0) yield rows.length === left.length ? output : gatherBatch(this.context.kernel, output, rows);
  }

  #versionsOf(batch: Batch): Slots {
    const { keys, time } = this.node;
    const leftKey = keys.map((key) => key.left);
    return this.#versions.find(pickColumns(batch, leftKey), time && batch.columns[time.left]);
  }

  #partnersOf(batch: Batch): Slots {
    const slots = this.#versionsOf(batch);
    for (const key of this.node.keys.filter(({ nullsMatch }) => !nullsMatch)) {
      for (let row = 0; row < batch.length; row++) if (!isValid(batch.columns[key.left], row)) slots[row] = NO_SLOT;
    }
    if (!this.#condition) return slots;
    const rows = rowsWhere(batch.length, (row) => slots[row] !== NO_SLOT);
    const lefts = gatherBatch(this.context.kernel, batch, rows);
    const pairs = { ...lefts, columns: [...lefts.columns, ...this.#versions.read(pick(slots, rows))] };
    const passed = new Int32Array(batch.length).fill(NO_SLOT);
    for (const row of pick(rows, this.#condition.select(pairs))) passed[row] = slots[row];
    return passed;
  }

  /** A row that was joined before, and is still there, keeps that partner. */
  #remember({ left, partners }: Joined): Joined {
    const store = this.#joined;
    if (!store) return { left, partners };
    const columns = partners.map((_, index) => left.columns.length + index);
    const slots = store.findOrInsert(left);
    const counts = store.counts(slots);
    const fresh = rowsWhere(left.length, (row) => counts[row] === 0);
    store.write(pick(slots, fresh), columns, gatherColumns(this.context.kernel, partners, fresh));
    const remembered = {
      left: { ...left, weights: store.applyCounts(slots, left.weights) },
      partners: store.read(slots, columns),
    };
    store.removeEmpty(slots);
    return remembered;
  }
}
