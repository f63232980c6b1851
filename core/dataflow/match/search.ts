/**
 * Finds the matches among the sorted rows of some partitions. It makes an attempt from each row in turn, but for those that a match
 * skips, and stops in each partition at the first attempt that needs rows which have yet to come.
 *
 * A row is **decided** once its own attempt and all before it are, or a match has skipped it. No row from a later time can then
 * change what became of it. A match is emitted with that time, and so is never behind the watermark.
 */
import { BATCH_ROWS, type Batch, type Column } from "../../batch/batch.ts";
import { numbersFor } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { UserError } from "../../errors.ts";
import { stoppably } from "../../expression/meter.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { MatchSpec } from "../../physical/operators/match.ts";
import type { MatchValue } from "../../plan/nodes/plan.ts";
import { skipText } from "../../sql/print/match.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { RunAggregate } from "./aggregates.ts";
import { Automaton } from "./automaton.ts";
import { Conditions } from "./conditions.ts";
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

export class Search {
  readonly #conditions: Conditions;
  readonly #automaton: Automaton;
  readonly #aggregates = new Map<MatchValue, RunAggregate>();
  /** Of the matches that have yet to be emitted: their paths, and their last rows. */
  readonly #found: Paths;
  readonly #lastRows = new Int32Array(BATCH_ROWS);

  constructor(
    private readonly node: MatchSpec,
    private readonly context: OperatorContext,
  ) {
    this.#conditions = new Conditions(node, context);
    this.#automaton = new Automaton(node, this.#conditions);
    this.#found = new Paths(node.pattern.length + 1);
    for (const measure of node.measures) {
      if (measure.kind === "aggregate") this.#aggregates.set(measure, new RunAggregate(measure, context));
    }
  }

  /** Yields the matches, and pauses. */
  *run(searched: Searched): Generator<Batch, Progress> {
    const { rows, starts } = searched;
    const timesMs = millisecondsOf(rows.columns[this.node.time]);
    const progress = { decidedMs: new Float64Array(rows.length).fill(NaN), dueMs: new Float64Array(starts.length) };
    this.#conditions.begin(rows);
    this.#automaton.begin(timesMs);
    const turns = this.#turns(searched, timesMs, progress);
    for (let isDone = false; !isDone; ) {
      isDone = stoppably(() => turns.next().done === true);
      if (this.#found.length > 0) yield this.#takeMatches(rows, progress);
      else if (!isDone && this.context.pause) yield this.context.pause;
    }
    return progress;
  }

  *#turns(
    { starts, readsToMs, nowMs }: Searched,
    timesMs: Float64Array,
    { decidedMs, dueMs }: Progress,
  ): Generator<void> {
    const [automaton, conditions, found] = [this.#automaton, this.#conditions, this.#found];
    const { mapping } = automaton;
    const withinMs = this.node.withinMs ?? Infinity;
    let lastStep = conditions.steps + STEPS_PER_TURN;
    for (let partition = 0; partition < starts.length; partition++) {
      const partitionEnd = partition + 1 < starts.length ? starts[partition + 1] : timesMs.length;
      let start = starts[partition];
      let end = partitionEnd;
      while (end > start && timesMs[end - 1] > readsToMs) end--;
      for (let reachedMs = -Infinity; start < end; ) {
        const outcome = automaton.attempt(start, end);
        const deadlineMs = timesMs[start] + withinMs;
        if (outcome === "undecided" && (deadlineMs > nowMs || deadlineMs === Infinity)) break;
        reachedMs = Math.max(
          reachedMs,
          outcome === "matched" || outcome === "failed" ? timesMs[mapping.row] : deadlineMs,
        );
        const next = outcome === "matched" ? this.#keepMatch(mapping) : start + 1;
        while (start < next) decidedMs[start++] = reachedMs;
        if (conditions.steps < lastStep && found.length < BATCH_ROWS * found.width) continue;
        yield;
        lastStep = conditions.steps + STEPS_PER_TURN;
      }
      dueMs[partition] = Math.min(
        start < end ? timesMs[start] + withinMs : Infinity,
        end < partitionEnd ? timesMs[end] : Infinity,
      );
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
    const ofEach = (rowOf: () => number): Int32Array =>
      this.#lastRows.subarray(0, length).map((row, match) => {
        mapping.at = match * width;
        mapping.variable = items[mapping.at];
        mapping.row = row;
        return rowOf();
      });
    const measured = (measure: MatchValue): Column => {
      if (measure.kind === "row") {
        return gatherColumns(
          kernel,
          [rows.columns[measure.column]],
          ofEach(() => mapping.rowOf(measure)),
        )[0];
      }
      const [froms, tos] = [ofEach(() => mapping.from(measure.variable)), ofEach(() => mapping.to(measure.variable))];
      return (this.#aggregates.get(measure) as RunAggregate).over(rows, froms, tos);
    };
    const firsts = ofEach(() => mapping.from(null));
    const columns = [
      ...gatherColumns(
        kernel,
        partition.map((column) => rows.columns[column]),
        firsts,
      ),
      ...measures.map(measured),
      timestampColumn(
        fields[fields.length - 1].type,
        numbersFor(length, (match) => decidedMs[firsts[match]]),
      ),
    ];
    this.#found.length = 0;
    return { length, columns: columns.map((column, at) => ({ ...column, type: fields[at].type })), weights: null };
  }
}
