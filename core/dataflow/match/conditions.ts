/**
 * DEFINE. Each term of a condition is evaluated a column at a time wherever it can be. One that reads only the row being tested
 * always is. One that reads earlier rows too depends on the row and on how far back those lie, which is its **shape**. A shape
 * that is often asked for is evaluated for all rows at once, over shifted columns. The rest is evaluated a row at a time.
 */
import { BATCH_ROWS, type Batch, type Column } from "../../batch/batch.ts";
import { UserError } from "../../errors.ts";
import { Evaluator } from "../../expression/evaluator.ts";
import { compileExpr } from "../../expression/row-function.ts";
import type { MatchSpec } from "../../physical/operators/match.ts";
import type { MatchRow } from "../../plan/nodes/plan.ts";
import { columnsRead, conjuncts, type Expr, renumberColumns } from "../../types/expression.ts";
import type { Row, Value } from "../../types/value.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { RunningAggregate } from "./aggregates.ts";
import { Cells } from "./cells.ts";
import { type Mapping, NO_ROW } from "./mapping.ts";

/** A shape has a digit in this base for each earlier row: its distance, or the last digit if there is no such row. */
const SHAPE_BASE = 32;
const MOST_SHAPE_DIGITS = 6;
const NO_SHAPE = -1;
/** A row by itself costs about as much as this many in a column. */
const ROWS_PER_SINGLE_ROW = 32;
/** Of one term. Each takes a byte for each row. */
const MOST_SHAPES = 32;

export class Conditions {
  /** The work so far: tests of a row, and values that aggregates took. */
  steps = 0;
  readonly #terms: readonly (readonly Term[])[];
  readonly #cells = new Cells();
  readonly #aggregates: readonly (RunningAggregate | undefined)[];

  constructor(node: MatchSpec, context: OperatorContext) {
    const width = node.input.fields.length;
    this.#aggregates = node.operands.map((operand) =>
      operand.kind === "aggregate" ? new RunningAggregate(operand, this.#cells, this, context) : undefined,
    );
    const readOf = (column: number): Read => {
      const operand = node.operands[column - width];
      if (operand?.kind === "aggregate") return this.#aggregates[column - width] as RunningAggregate;
      return operand ?? { kind: "row", variable: null, end: "last", offset: 0, column };
    };
    this.#terms = node.pattern.map(({ condition }) =>
      conjuncts(condition)
        .filter((term) => term.kind !== "literal" || term.value !== true)
        .map((term) => new Term(term, columnsRead(term).map(readOf), this.#cells, context)),
    );
  }

  /** Turns to other rows. */
  begin(rows: Batch): void {
    this.#cells.begin(rows);
    for (const aggregate of this.#aggregates) aggregate?.begin();
    for (const term of this.#terms.flat()) term.begin();
  }

  /** Whether the last row satisfies its variable's condition. */
  holds(mapping: Mapping): boolean {
    const terms = this.#terms[mapping.variable];
    this.steps++;
    for (let term = 0; term < terms.length; term++) if (!terms[term].holds(mapping)) return false;
    return true;
  }
}

type Read = MatchRow | RunningAggregate;

interface Shape {
  asked: number;
  /** 1 for each row where the term holds. Null if it failed on some row, which no attempt may ever test. */
  answers?: Uint8Array | null;
}

class Term {
  readonly #evaluator: Evaluator;
  readonly #ofRow: (values: Row) => Value;
  readonly #values: Value[];
  /** The reads that make its shape. Null if it has none, as an aggregate depends on any number of rows. */
  readonly #earlier: readonly MatchRow[] | null;
  readonly #shapes = new Map<number, Shape>();
  #lastKey = NO_SHAPE;
  #lastShape: Shape = { asked: 0 };
  #answered = 0;

  /** `reads` has what each column of the expression stands for, in their order. */
  constructor(
    term: Expr,
    private readonly reads: readonly Read[],
    private readonly cells: Cells,
    private readonly context: OperatorContext,
  ) {
    const columns = columnsRead(term);
    const expr = renumberColumns(term, (column) => columns.indexOf(column));
    this.#evaluator = new Evaluator([expr], context.kernel, context);
    this.#ofRow = compileExpr(expr, context);
    this.#values = reads.map(() => null);
    const rows = reads.filter((read): read is MatchRow => !(read instanceof RunningAggregate));
    const places = Map.groupBy(rows, ({ variable, end, offset }) => [variable, end, offset].join());
    places.delete([null, "last", 0].join());
    const hasShape = rows.length === reads.length && places.size <= MOST_SHAPE_DIGITS;
    this.#earlier = hasShape ? [...places.values()].map(([read]) => read) : null;
  }

  begin(): void {
    this.#shapes.clear();
    this.#lastKey = NO_SHAPE;
    this.#answered = 0;
  }

  holds(mapping: Mapping): boolean {
    const key = this.#shapeOf(mapping);
    if (key === NO_SHAPE) return this.#holdsOfRow(mapping);
    if (key !== this.#lastKey) {
      this.#lastShape = this.#shapes.getOrInsertComputed(key, newShape);
      this.#lastKey = key;
    }
    const shape = this.#lastShape;
    if (shape.answers === undefined && this.#isWorthColumn(shape)) shape.answers = this.#answersFor(mapping);
    return shape.answers ? shape.answers[mapping.row] === 1 : this.#holdsOfRow(mapping);
  }

  #shapeOf(mapping: Mapping): number {
    const earlier = this.#earlier;
    if (!earlier) return NO_SHAPE;
    let key = 0;
    for (let digit = 0; digit < earlier.length; digit++) {
      const row = mapping.rowOf(earlier[digit]);
      if (row !== NO_ROW && mapping.row - row >= SHAPE_BASE - 1) return NO_SHAPE;
      key = key * SHAPE_BASE + (row === NO_ROW ? SHAPE_BASE - 1 : mapping.row - row);
    }
    return key;
  }

  #isWorthColumn(shape: Shape): boolean {
    const isCommon = this.#earlier?.length === 0 || ++shape.asked * ROWS_PER_SINGLE_ROW >= this.cells.rows.length;
    return isCommon && this.#answered++ < MOST_SHAPES;
  }

  /** For every row, with the other rows as far before it as they are in this mapping. */
  #answersFor(mapping: Mapping): Uint8Array | null {
    const { rows } = this.cells;
    const answers = new Uint8Array(rows.length);
    try {
      for (let start = 0; start < rows.length; start += BATCH_ROWS) {
        const length = Math.min(BATCH_ROWS, rows.length - start);
        const columns = (this.reads as readonly MatchRow[]).map((read): Column => {
          const row = mapping.rowOf(read);
          return this.cells.shifted(read.column, row === NO_ROW ? -length : start + row - mapping.row, length);
        });
        const passed = this.#evaluator.select({ length, columns, weights: null });
        for (let at = 0; at < passed.length; at++) answers[start + passed[at]] = 1;
      }
    } catch (error) {
      if (error instanceof UserError) return null;
      throw error;
    }
    return answers;
  }

  #holdsOfRow(mapping: Mapping): boolean {
    const { reads, cells, context } = this;
    const values = this.#values;
    try {
      for (let at = 0; at < reads.length; at++) {
        const read = reads[at];
        values[at] = read instanceof RunningAggregate ? read.over(mapping) : cells.at(read.column, mapping.rowOf(read));
      }
      return this.#ofRow(values) === true;
    } catch (error) {
      if (!(error instanceof UserError && context.passOver?.(error))) throw error;
      context.counters.skippedRows++;
      return false;
    }
  }
}

function newShape(): Shape {
  return { asked: 0 };
}
