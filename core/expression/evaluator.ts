import type { Batch, Column } from "../batch/batch.ts";
import { buildColumn, cellReader } from "../batch/values.ts";
import type { FunctionContext } from "../functions/definition.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { Expr } from "../plan/expression.ts";
import type { Row, Value } from "../types/value.ts";
import { compileExpr } from "./row-function.ts";

export { EvaluationError } from "./row-function.ts";

export class Evaluator {
  readonly #functions: ((row: Row) => Value)[];

  constructor(
    readonly exprs: readonly Expr[],
    readonly kernel: Kernel,
    context: FunctionContext,
  ) {
    this.#functions = exprs.map((expr) => compileExpr(expr, context));
  }

  evaluate(batch: Batch): Column[] {
    const readers = batch.columns.map(cellReader);
    return this.exprs.map((expr, index) => {
      if (expr.kind === "column") return batch.columns[expr.index];
      return buildColumn(expr.type, batch.length, (row) => this.#functions[index](readers.map((read) => read(row))));
    });
  }

  /** The rows where the one expression is TRUE. */
  select(batch: Batch): Int32Array {
    const read = cellReader(this.evaluate(batch)[0]);
    return Int32Array.from({ length: batch.length }, (_, row) => row).filter((row) => read(row) === true);
  }
}
