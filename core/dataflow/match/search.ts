/**
 * Finds the matches among the sorted rows of some partitions. It makes an attempt from each row in turn, but for those that a match
 * skips, and stops in each partition at the first attempt that needs rows which have yet to come.
 *
 * A row is **decided** once its own attempt and all before it are, or a match has skipped it. No row from a later time can then
 * change what became of it. A match is emitted with that time, and so is never behind the watermark.
 */
import { BATCH_ROWS, type Batch, type Column, pickColumns } from "../../batch/batch.ts";
import { numbersFor } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { UserError } from "../../errors.ts";
import { stoppably } from "../../expression/meter.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { MatchSpec } from "../../physical/operators/match.ts";
import type { Measure } from "../../plan/nodes/plan.ts";
import { skipText } from "../../sql/print/match.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { RunAggregate } from "./aggregates.ts";
import { Automaton } from "./automaton.ts";
import { Conditions } from "./conditions.ts";
import { Lot } from "./lot.ts";
import { Mapping, Paths } from "./mapping.ts";

/** After so many steps the search hands its matches on, which lets its task pause or stop. */
const STEPS_PER_TURN = 1 << 17;

export interface Searched {
  readonly rows: Batch;
  /** The first row of each partition. */
  readonly starts: Int32Array;
  /** The rows up to this time are all there. Later ones are not read. */
  readonly readsToMs: number;
  /** An attempt whose WITHIN has run out by this time has failed. */
  readonly nowMs: number;
}

export interface Progress {
  /** For each row, the time at which it was decided, or NaN. */
  readonly decidedMs: Float64Array;
  /** For each partition, the time at which its search can go on although no row is added. It may be Infinity. */
  readonly dueMs: Float64Array;
}

/** The next attempt, and the time by which all before it in its partition were decided. */
interface Cursor {
  partition: number;
  start: number;
  reachedMs: number;
}

export class Search {
  readonly #lot = new Lot();
  readonly #automaton: Automaton;
  readonly #aggregates = new Map<Measure, RunAggregate>();
  /** Of the matches that have yet to be emitted: their paths, and their last rows. */
  readonly #found: Paths;
  readonly #lastRows = new Int32Array(BATCH_ROWS);

  constructor(
    private readonly node: MatchSpec,
    private readonly context: OperatorContext,
  ) {
    this.#automaton = new Automaton(node, new Conditions(node, this.#lot, context), this.#lot);
    this.#found = new Paths(node.pattern.length + 1);
    for (const measure of node.measures) {
      if (measure.kind === "aggregate") this.#aggregates.set(measure, new RunAggregate(measure, this.#lot, context));
    }
  }

  /** Yields the matches, and pauses. */
  *run(searched: Searched): Generator<Batch, Progress> {
    const { rows, starts } = searched;
    const timesMs = millisecondsOf(rows.columns[this.node.time]);
    const progress = { decidedMs: new Float64Array(rows.length).fill(NaN), dueMs: new Float64Array(starts.length) };
    this.#lot.begin(rows);
    this.#automaton.begin(timesMs);
    const cursor = { partition: 0, start: 0, reachedMs: -Infinity };
    while (cursor.partition < starts.length) {
      stoppably(() => this.#takeTurn(cursor, searched, timesMs, progress));
      if (this.#found.length > 0) yield this.#takeMatches(rows, progress);
      else if (cursor.partition < starts.length && this.context.pause) yield this.context.pause;
    }
    return progress;
  }

  #takeTurn(cursor: Cursor, searched: Searched, timesMs: Float64Array, { decidedMs, dueMs }: Progress): void {
    const { starts, readsToMs, nowMs } = searched;
    const { mapping } = this.#automaton;
    const withinMs = this.node.withinMs ?? Infinity;
    const lastStep = this.#lot.steps + STEPS_PER_TURN;
    while (cursor.partition < starts.length) {
      const partitionEnd = cursor.partition + 1 < starts.length ? starts[cursor.partition + 1] : timesMs.length;
      let end = partitionEnd;
      while (end > cursor.start && timesMs[end - 1] > readsToMs) end--;
      let nextMs = end < partitionEnd ? timesMs[end] : Infinity;
      while (cursor.start < end) {
        if (this.#lot.steps >= lastStep || this.#found.length === BATCH_ROWS * this.#found.width) return;
        const outcome = this.#automaton.attempt(cursor.start, end);
        const deadlineMs = timesMs[cursor.start] + withinMs;
        if (outcome === "undecided" && (deadlineMs > nowMs || deadlineMs === Infinity)) {
          nextMs = Math.min(nextMs, deadlineMs);
          break;
        }
        const endedMs = outcome === "matched" || outcome === "failed" ? timesMs[mapping.row] : deadlineMs;
        cursor.reachedMs = Math.max(cursor.reachedMs, endedMs);
        const next = outcome === "matched" ? this.#keepMatch(mapping) : cursor.start + 1;
        while (cursor.start < next) decidedMs[cursor.start++] = cursor.reachedMs;
      }
      dueMs[cursor.partition++] = nextMs;
      cursor.start = partitionEnd;
      cursor.reachedMs = -Infinity;
    }
  }

  /** Returns the row of the next attempt. */
  #keepMatch(mapping: Mapping): number {
    const { skip, pattern } = this.node;
    const start = mapping.from(null);
    this.#lastRows[this.#found.length / this.#found.width] = mapping.row;
    this.#found.add(mapping);
    if (!("variable" in skip)) return skip.to === "next" ? start + 1 : mapping.row + 1;
    const [from, to] = [mapping.from(skip.variable), mapping.to(skip.variable)];
    const next = skip.to === "first" ? from : to - 1;
    if (from < to && next > start) return next;
    const problem = from < to ? "that is the first row of a match" : "a match has no row of that variable";
    throw new UserError(`MATCH_RECOGNIZE cannot ${skipText(skip, (variable) => pattern[variable].name)}: ${problem}.`);
  }

  #takeMatches(rows: Batch, { decidedMs }: Progress): Batch {
    const { partition, measures, fields } = this.node;
    const { kernel } = this.context;
    const { items, width } = this.#found;
    const length = this.#found.length / width;
    const mapping = new Mapping();
    mapping.paths = items;
    const ofEach = (rowOf: () => number): Int32Array => {
      const found = new Int32Array(length);
      for (let match = 0; match < length; match++) {
        mapping.at = match * width;
        mapping.variable = items[mapping.at];
        mapping.row = this.#lastRows[match];
        found[match] = rowOf();
      }
      return found;
    };
    const firsts = ofEach(() => mapping.from(null));
    const timesMs = numbersFor(length, (match) => decidedMs[firsts[match]]);
    const measured = (measure: Measure): Column => {
      if (measure.kind === "time") return timestampColumn(measure.type, timesMs);
      if (measure.kind === "row") {
        const read = ofEach(() => mapping.rowOf(measure));
        return gatherColumns(kernel, [rows.columns[measure.column]], read)[0];
      }
      const [froms, tos] = [ofEach(() => mapping.from(measure.variable)), ofEach(() => mapping.to(measure.variable))];
      return (this.#aggregates.get(measure) as RunAggregate).columnOver(froms, tos);
    };
    const columns = [
      ...gatherColumns(kernel, pickColumns(rows, partition).columns, firsts),
      ...measures.map(measured),
      timestampColumn(fields[fields.length - 1].type, timesMs),
    ];
    this.#found.length = 0;
    return { length, columns: columns.map((column, at) => ({ ...column, type: fields[at].type })), weights: null };
  }
}
