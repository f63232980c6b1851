/**
 * Evaluates expressions a column at a time. A call runs as a primitive of the kernel where there is one, and
 * otherwise as its row function. Intermediate results stay in the arena.
 */
import type { Batch, Column } from "../batch/batch.ts";
import { columnOf } from "../batch/values.ts";
import type { FunctionContext } from "../functions/definition.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { Expr } from "../plan/expression.ts";
import { Compiler } from "./compiler.ts";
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
    return this.kernel.call(() => {
      const scope = Scope.of(this.kernel, batch);
      return this.#steps.map((step, index) => ({ ...scope.valuesOf(step).column, type: this.exprs[index].type }));
    });
  }

  /** The rows where the one expression is TRUE, ascending. */
  select(batch: Batch): Int32Array {
    const { kernel } = this;
    if (batch.length === 0 || this.exprs[0].type.kind === "NULL") return new Int32Array(0);
    return kernel.call(() => {
      const rows = Scope.of(kernel, batch).rowsWhere(this.#steps[0], true);
      return kernel.intsAt(kernel.wasm.listRows(rows), kernel.wasm.countRows(rows)).slice();
    });
  }
}
