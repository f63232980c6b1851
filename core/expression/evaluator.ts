/**
 * Evaluates expressions a column at a time. A call runs as a primitive of the kernel where there is one, and
 * otherwise as its row function. Intermediate results stay in the arena.
 *
 * A primitive may **decline** a row, as for an overflow, an unusual spelling or a letter beyond ASCII. The row function then computes
 * that row and no other. A constant takes the same way, as a batch of one row, even while planning.
 */
import { charge } from "../allowance.ts";
import type { Batch, Column } from "../batch/batch.ts";
import { pick } from "../batch/selection.ts";
import { columnOf } from "../batch/values.ts";
import type { FunctionContext } from "../functions/definition.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { columnRef, type Expr } from "../types/expression.ts";
import type { SqlType } from "../types/sql-type.ts";
import { Compiler } from "./compiler.ts";
import { metered } from "./meter.ts";
import { Scope, type Step } from "./scope.ts";

export { EvaluationError } from "./row-function.ts";

export class Evaluator {
  readonly #steps: readonly Step[];

  constructor(
    private readonly exprs: readonly Expr[],
    private readonly kernel: Kernel,
    context: FunctionContext,
  ) {
    const compiler = new Compiler(context);
    this.#steps = exprs.map((expr) => compiler.compile(expr));
  }

  /** One column for each expression. A bare column reference is not copied. */
  evaluate(batch: Batch): Column[] {
    if (batch.length === 0) return this.exprs.map((expr) => columnOf(expr.type, []));
    return metered(this.kernel, batch, () => {
      const scope = Scope.of(this.kernel, batch);
      return this.#steps.map((step, index) => charged(scope.columnOf(step, this.exprs[index].type)));
    });
  }

  /** The rows where the one expression is TRUE, ascending. */
  select(batch: Batch): Int32Array {
    const { kernel } = this;
    if (batch.length === 0 || this.exprs[0].type.kind === "NULL") return new Int32Array(0);
    return metered(kernel, batch, () => {
      const rows = Scope.of(kernel, batch).rowsWhere(this.#steps[0], true);
      return kernel.intsAt(kernel.wasm.listRows(rows), kernel.wasm.countRows(rows)).slice();
    });
  }
}

/** A filter is its predicate, and a projection is its expressions. */
type Link = Expr | readonly Expr[];

/** Evaluates a run of filters and projections. A filter only narrows the scope, so no row is copied before the end. */
export class ChainEvaluator {
  readonly #links: readonly (Step | readonly Step[])[];
  readonly #outputs: readonly Step[];

  constructor(
    links: readonly Link[],
    private readonly outputTypes: readonly SqlType[],
    private readonly kernel: Kernel,
    context: FunctionContext,
  ) {
    const compiler = new Compiler(context);
    this.#links = links.map((link) => ("kind" in link ? compiler.compile(link) : compiler.project(link)));
    this.#outputs = outputTypes.map((type, index) => compiler.compile(columnRef(index, type)));
  }

  /** Undefined if no row passes. */
  evaluate(batch: Batch): Batch | undefined {
    if (batch.length === 0) return undefined;
    return metered(this.kernel, batch, () => {
      let scope: Scope | undefined = Scope.of(this.kernel, batch);
      for (const link of this.#links) {
        if (typeof link === "function") scope = scope.narrow(scope.rowsWhere(link, true));
        else for (const step of link) scope.valuesOf(step);
        if (!scope) return undefined;
      }
      return this.#output(scope);
    });
  }

  #output(scope: Scope): Batch {
    const { weights } = scope.batch;
    return {
      length: this.kernel.wasm.countRows(scope.rows),
      columns: this.#outputs.map((step, index) => charged(scope.columnOf(step, this.outputTypes[index]))),
      weights: weights && pick(weights, scope.listRows()),
    };
  }
}

/** Even a column that is only passed on counts, as whoever takes the result copies it as often as it comes. */
function charged(column: Column): Column {
  charge(column.values.length);
  return column;
}
