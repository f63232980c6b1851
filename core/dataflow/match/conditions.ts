/**
 * DEFINE. Each term of a condition is evaluated a column at a time wherever it can be. One that reads only the row being tested
 * always is. One that reads earlier rows too depends on the row and on how far back those lie, which is its **shape**. A shape
 * that is often asked for is evaluated for all rows at once, over shifted columns. The rest is evaluated a row at a time.
 */
import { BATCH_ROWS, type Column } from "../../batch/batch.ts";
import { skippableError, UserError } from "../../errors.ts";
import { Evaluator } from "../../expression/evaluator.ts";
import { compileExpr } from "../../expression/row-function.ts";
import type { MatchSpec } from "../../physical/operators/match.ts";
import type { MatchRow } from "../../plan/nodes/plan.ts";
import { columnsRead, conjuncts, type Expr, renumberColumns } from "../../types/expression.ts";
import type { Row, Value } from "../../types/value.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { RunAggregate } from "./aggregates.ts";
import type { Lot } from "./lot.ts";
import { type Mapping, NO_ROW, type Place } from "./mapping.ts";

/** A shape has a digit in this base for each earlier row: its distance, or the last digit if there is no such row. */
const SHAPE_BASE = 32;
const MOST_SHAPE_DIGITS = 6;
const NO_SHAPE = -1;
/** A row by itself costs about as much as this many in a column. */
const ROWS_PER_SINGLE_ROW = 32;
/** Of one term. Each takes a byte for each row. */
const MOST_SHAPES = 32;

const TESTED_ROW: Place = { variable: null, end: "last", offset: 0 };

type Read = MatchRow | RunAggregate;

export class Conditions {
  readonly #terms: readonly (readonly Term[])[];

  constructor({ input, operands, pattern }: MatchSpec, lot: Lot, context: OperatorContext) {
    const reads: Read[] = [
      ...input.fields.map((_, column): MatchRow => ({ kind: "row", ...TESTED_ROW, column })),
      ...operands.map((operand) => (operand.kind === "row" ? operand : new RunAggregate(operand, lot, context))),
    ];
    this.#terms = pattern.map(({ condition }) =>
      conjuncts(condition)
        .filter((term) => term.kind !== "literal" || term.value !== true)
        .map((term) => new Term(term, reads, lot, context)),
    );
  }

  /** Whether the last row satisfies its variable's condition. */
  holds(mapping: Mapping): boolean {
    const terms = this.#terms[mapping.variable];
    for (let term = 0; term < terms.length; term++) if (!terms[term].holds(mapping)) return false;
    return true;
  }
}

class Shape {
  asked = 0;
  /** 1 for each row where the term holds. Null if there will be no such column, and undefined if there is none yet. */
  answers: Uint8Array | null | undefined = undefined;
}

class Term {
  /** What each of its columns stands for. */
  readonly #reads: readonly Read[];
  readonly #evaluator: Evaluator;
  readonly #ofRow: (values: Row) => Value;
  readonly #values: Value[];
  /** The rows that make its shape. An aggregate has the two ends of its run. */
  readonly #earlier: readonly Place[];
  readonly #shapes = new Map<number, Shape>();
  #lastKey = NO_SHAPE;
  #lastShape = new Shape();
  #answered = 0;

  constructor(
    term: Expr,
    reads: readonly Read[],
    private readonly lot: Lot,
    private readonly context: OperatorContext,
  ) {
    const columns = columnsRead(term);
    const expr = renumberColumns(term, (column) => columns.indexOf(column));
    this.#reads = columns.map((column) => reads[column]);
    this.#evaluator = new Evaluator([expr], context.kernel, context);
    this.#ofRow = compileExpr(expr, context);
    this.#values = columns.map(() => null);
    const places = [TESTED_ROW, ...this.#reads.flatMap(placesOf)];
    this.#earlier = [...new Map(places.map((place) => [JSON.stringify(place), place])).values()].slice(1);
    lot.onBegin(() => {
      this.#shapes.clear();
      this.#lastKey = NO_SHAPE;
      this.#answered = 0;
    });
  }

  holds(mapping: Mapping): boolean {
    const key = this.#shapeOf(mapping);
    if (key === NO_SHAPE) return this.#holdsOfRow(mapping);
    if (key !== this.#lastKey) {
      this.#lastShape = this.#shapes.get(key) ?? this.#shapes.getOrInsert(key, new Shape());
      this.#lastKey = key;
    }
    const shape = this.#lastShape;
    if (shape.answers === undefined) this.#ask(shape, mapping);
    return shape.answers ? shape.answers[mapping.row] === 1 : this.#holdsOfRow(mapping);
  }

  #shapeOf(mapping: Mapping): number {
    const earlier = this.#earlier;
    if (earlier.length > MOST_SHAPE_DIGITS) return NO_SHAPE;
    let key = 0;
    for (let digit = 0; digit < earlier.length; digit++) {
      const row = mapping.rowOf(earlier[digit]);
      if (row !== NO_ROW && mapping.row - row >= SHAPE_BASE - 1) return NO_SHAPE;
      key = key * SHAPE_BASE + (row === NO_ROW ? SHAPE_BASE - 1 : mapping.row - row);
    }
    return key;
  }

  /** Answers for all rows once that is worth its cost. */
  #ask(shape: Shape, mapping: Mapping): void {
    const { lot } = this;
    if (this.#earlier.length > 0 && ++shape.asked * ROWS_PER_SINGLE_ROW < lot.rows.length) return;
    const { steps } = lot;
    const isCheap = this.#reads.every((read) => !(read instanceof RunAggregate) || read.isNumbers);
    shape.answers = isCheap && this.#answered++ < MOST_SHAPES ? this.#answersFor(mapping) : null;
    // This is no work of the attempt that happened to ask.
    lot.steps = steps;
  }

  /** With the other rows as far before each as they are in this mapping. Null if it fails on a row, which may never be tested. */
  #answersFor(mapping: Mapping): Uint8Array | null {
    const { rows } = this.lot;
    const answers = new Uint8Array(rows.length);
    try {
      for (let start = 0; start < rows.length; start += BATCH_ROWS) {
        const length = Math.min(BATCH_ROWS, rows.length - start);
        const columns = this.#reads.map((read) => this.#shifted(read, mapping, start - mapping.row, length));
        const passed = this.#evaluator.select({ length, columns, weights: null });
        for (let at = 0; at < passed.length; at++) answers[start + passed[at]] = 1;
      }
    } catch (error) {
      if (error instanceof UserError) return null;
      throw error;
    }
    return answers;
  }

  /** What is read when the mapping is moved by `shift` rows, by one more, and so on. */
  #shifted(read: Read, mapping: Mapping, shift: number, length: number): Column {
    if (read instanceof RunAggregate) {
      const [froms, tos] = [mapping.from(read.variable), mapping.to(read.variable)].map((row) => {
        const rows = new Int32Array(length);
        for (let at = 0; at < length; at++) rows[at] = Math.max(0, row + shift + at);
        return rows;
      });
      return read.columnOver(froms, tos);
    }
    const row = mapping.rowOf(read);
    return this.lot.shifted(read.column, row === NO_ROW ? -length : row + shift, length);
  }

  #holdsOfRow(mapping: Mapping): boolean {
    const { lot, context } = this;
    const values = this.#values;
    try {
      for (let at = 0; at < values.length; at++) {
        const read = this.#reads[at];
        values[at] =
          read instanceof RunAggregate
            ? read.valueOver(mapping.from(read.variable), mapping.to(read.variable))
            : lot.cellAt(read.column, mapping.rowOf(read));
      }
      return this.#ofRow(values) === true;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (!context.passOver?.({ error, subject: "DEFINE", rows: 1 }))
        throw skippableError(error.message, error.span, { cause: error });
      context.counters.skippedRows++;
      context.onLeftOut?.({
        kind: "SKIPPED",
        cause: error.message,
        fields: [],
        batch: { length: 1, columns: [], weights: null },
      });
      return false;
    }
  }
}

function placesOf(read: Read): Place[] {
  const { variable } = read;
  if (!(read instanceof RunAggregate)) return [{ variable, end: read.end, offset: read.offset }];
  return (["first", "last"] as const).map((end) => ({ variable, end, offset: 0 }));
}
