/**
 * Looks for the match that begins at one row, which is an **attempt**. It takes the rows in order, and follows side by side all the
 * paths that they allow. As in Flink, the first path to reach the end of the pattern wins, and of several at one row, the one
 * whose earlier variables are longer. A greedy variable never gives a row back: the next may only begin at one that it refuses.
 */
import { limit, pastLimit } from "../../limits.ts";
import { isGreedy } from "../../plan/nodes/match.ts";
import type { Match } from "../../plan/nodes/plan.ts";
import { columnsRead } from "../../types/expression.ts";
import type { Conditions } from "./conditions.ts";
import type { Lot } from "./lot.ts";
import { Mapping, Paths } from "./mapping.ts";

/** An attempt that has `expired` met a row beyond WITHIN, and one that is `undecided` ran out of rows. */
export type Outcome = "matched" | "failed" | "expired" | "undecided";

type Pattern = Pick<Match, "pattern" | "operands" | "withinMs"> & { readonly input: Pick<Match, "fields"> };

export class Automaton {
  /** After an attempt, its last row. After a match, all of it. */
  readonly mapping = new Mapping();
  readonly #least: readonly number[];
  readonly #most: readonly number[];
  readonly #isGreedy: readonly boolean[];
  /** The last variable that is not optional. */
  readonly #lastNeeded: number;
  /** For each variable, whether two paths that stand in it at one row must fare alike. */
  readonly #forgets: readonly boolean[];
  #paths: Paths;
  #nextPaths: Paths;
  #timesMs: Float64Array = new Float64Array(0);
  /** For each variable that forgets and each row, 1 more than the start of the last attempt that had a path there. */
  #visits: (Int32Array | undefined)[] = [];
  /** The attempts from this start on have all failed, so it is no use to follow their paths again. */
  #failedFrom = 0;
  #nextStart = 0;

  constructor(
    private readonly node: Pattern,
    private readonly conditions: Conditions,
    private readonly lot: Lot,
  ) {
    const { pattern } = node;
    this.#least = pattern.map(({ least }) => least);
    this.#most = pattern.map(({ most }) => most ?? Infinity);
    this.#isGreedy = pattern.map(isGreedy);
    this.#lastNeeded = pattern.findLastIndex(({ least }) => least > 0);
    this.#forgets = forgetfulVariables(node);
    [this.#paths, this.#nextPaths] = [new Paths(pattern.length + 1), new Paths(pattern.length + 1)];
  }

  /** Turns to the rows of the lot, which have these times. */
  begin(timesMs: Float64Array): void {
    this.#timesMs = timesMs;
    this.#visits = [];
    this.#nextStart = -1;
  }

  /** `end` is the row after the last that it may read. Starts ascend. */
  attempt(start: number, end: number): Outcome {
    if (start !== this.#nextStart) this.#failedFrom = start;
    const outcome = this.#follow(start, end);
    this.#nextStart = outcome === "failed" ? start + 1 : -1;
    return outcome;
  }

  #follow(start: number, end: number): Outcome {
    const { mapping, lot } = this;
    const deadlineMs = this.#timesMs[start] + (this.node.withinMs ?? Infinity);
    const lastStep = lot.steps + limit("pattern-steps");
    const lastRow = start + limit("pattern-rows") - 1;
    this.#paths.items[0] = 0;
    this.#paths.items[1] = start;
    this.#paths.length = this.#paths.width;
    for (let row = start; row < end; row++) {
      if (this.#timesMs[row] >= deadlineMs) return "expired";
      if (row > lastRow) throw tooManyRows();
      const paths = this.#paths;
      this.#nextPaths.length = 0;
      mapping.paths = paths.items;
      mapping.row = row;
      for (mapping.at = 0; mapping.at < paths.length; mapping.at += paths.width) {
        if (this.#step(start)) return "matched";
        if (lot.steps > lastStep) throw tooManySteps();
      }
      if (this.#nextPaths.length === 0) return "failed";
      this.#paths = this.#nextPaths;
      this.#nextPaths = paths;
    }
    return "undecided";
  }

  /** Offers the row to each variable that the path may give it to. Returns whether that completes a match. */
  #step(start: number): boolean {
    const { mapping } = this;
    let variable = mapping.paths[mapping.at];
    for (let count = mapping.row - mapping.from(variable); variable < this.#least.length; variable++, count = 0) {
      const hasRoom = count < this.#most[variable];
      const holds = (hasRoom || this.#isGreedy[variable]) && this.#holds(variable);
      if (holds && hasRoom) {
        const isEnough = count + 1 >= this.#least[variable];
        const isComplete = isEnough && this.#mayEnd(variable);
        mapping.variable = variable;
        if (isComplete) return true;
        if (!isEnough || this.#isFirstVisit(variable, start)) this.#keep();
      }
      if (count < this.#least[variable] || (holds && this.#isGreedy[variable])) break;
    }
    return false;
  }

  /** Flink tests the greedy variables that a match would leave out on its last row, and any that accepts it keeps the match open. */
  #mayEnd(last: number): boolean {
    if (last < this.#lastNeeded) return false;
    for (let variable = last; variable < this.#least.length; variable++) {
      if (this.#isGreedy[variable] && this.#holds(variable)) return false;
    }
    return true;
  }

  #holds(variable: number): boolean {
    this.mapping.variable = variable;
    this.lot.steps++;
    return this.conditions.holds(this.mapping);
  }

  #keep(): void {
    // A path that forks takes memory, which the limit on steps is to bound as well.
    if (this.#nextPaths.length >= this.#paths.length) this.lot.steps += this.#paths.width;
    this.#nextPaths.add(this.mapping);
  }

  #isFirstVisit(variable: number, start: number): boolean {
    if (!this.#forgets[variable]) return true;
    const { row } = this.mapping;
    this.#visits[variable] ??= new Int32Array(this.#timesMs.length);
    const visits = this.#visits[variable];
    if (visits[row] > this.#failedFrom) return false;
    visits[row] = start + 1;
    return true;
  }
}

/** Few patterns have more, and each takes an array as long as the rows. */
const MOST_FORGETFUL = 16;

/** Those with no upper bound, after whose first rows no condition reads the rows so far. */
function forgetfulVariables({ pattern, operands, input }: Pattern): boolean[] {
  const earliestRead = pattern.map(({ condition }) => {
    const read = columnsRead(condition).flatMap((column) => operands[column - input.fields.length] ?? []);
    return Math.min(...read.map(({ variable }) => variable ?? 0));
  });
  let count = 0;
  return pattern.map(
    ({ most }, variable) =>
      most === null && earliestRead.slice(variable).every((read) => read > variable) && count++ < MOST_FORGETFUL,
  );
}

export function tooManyRows(): Error {
  const advice = "Bound the PATTERN with WITHIN, or give each variable a condition that ends it.";
  return pastLimit("pattern-rows", "A match of MATCH_RECOGNIZE has gone on for too many rows", advice);
}

function tooManySteps(): Error {
  const advice = "Bound the PATTERN with WITHIN, or let fewer rows satisfy several of its variables.";
  return pastLimit("pattern-steps", "MATCH_RECOGNIZE has too many ways to match from one row", advice);
}
