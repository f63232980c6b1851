/** Turns expressions into steps. Equal expressions get one step, which a scope then runs only once. */

import { charge } from "../allowance.ts";
import type { Column } from "../batch/batch.ts";
import { columnOf, constantColumn } from "../batch/values.ts";
import { isCallOf, volatilityOf, volatilityOfCall } from "../functions/calls/call.ts";
import type { FunctionContext } from "../functions/definition.ts";
import { bindingNumber } from "../functions/operators/binding.ts";
import { keepsBytes } from "../functions/operators/cast.ts";
import type { Call, Expr } from "../types/expression.ts";
import { typeName } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";
import { branchingOf } from "./branches.ts";
import { expand } from "./expansions.ts";
import { partwise } from "./partwise.ts";
import { kernelCallFor } from "./primitives/index.ts";
import { constantVector, vectorTypeOf } from "./primitives/vector-type.ts";
import { compileExpr } from "./row-function.ts";
import { rowPath } from "./row-path.ts";
import { type Step, Values } from "./scope.ts";

interface Compiled {
  readonly id: number;
  /** Whether it has one value for the whole batch. */
  readonly isConstant: boolean;
  readonly step: Step;
}

export class Compiler {
  readonly #byIdentity = new Map<Expr, Compiled>();
  readonly #byStructure = new Map<string, Compiled>();
  readonly #bound = new Map<number, Compiled>();

  /** What the columns stand for, if not for the batch's own. */
  #columns: readonly Compiled[] | undefined;

  constructor(private readonly context: FunctionContext) {}

  /** Compiles a projection, whose results are the columns of all that is compiled later. */
  project(exprs: readonly Expr[]): Step[] {
    this.#columns = exprs.map((expr) => ({ ...this.#intern(expr), isConstant: false }));
    this.#byIdentity.clear();
    return this.#columns.map(({ step }) => step);
  }

  compile(expr: Expr): Step {
    return this.#intern(expr).step;
  }

  #intern(expr: Expr): Compiled {
    if (expr.kind === "column" && this.#columns) return this.#columns[expr.index];
    if (isCallOf(expr, "$BOUND")) return this.#bound.get(bindingNumber(expr)) as Compiled;
    let compiled = this.#byIdentity.get(expr);
    if (compiled) return compiled;
    if (isCallOf(expr, "$LET")) this.#bound.set(bindingNumber(expr), this.#intern(expr.args[1]));
    const args = expr.kind === "call" ? expr.args.map((arg) => this.#intern(arg)) : [];
    const isRandom = expr.kind === "call" && volatilityOfCall(expr) === "random";
    const key = isRandom ? `random ${this.#byStructure.size}` : structureOf(expr, args);
    const isConstant = expr.kind !== "column" && !isRandom && args.every((arg) => arg.isConstant);
    compiled = this.#byStructure.get(key);
    // A call on a projected constant shares the step of that call on the constant itself, but it still reads a column.
    if (compiled) compiled = { ...compiled, isConstant };
    else {
      const operands = args.map((arg) => arg.step);
      let step: Step;
      if (expr.kind === "column") step = columnStep(expr.index);
      else step = expr.kind === "call" && !isConstant ? this.#callStep(expr, operands) : this.#constantStep(expr);
      compiled = { id: this.#byStructure.size, isConstant, step };
      this.#byStructure.set(key, compiled);
    }
    this.#byIdentity.set(expr, compiled);
    return compiled;
  }

  /** The value is computed when a row first reaches it, since that may fail, and again only if the clock counts. */
  #constantStep(expr: Expr): Step {
    const { type } = expr;
    const compute = compileExpr(expr, this.context);
    const readsClock = volatilityOf(expr) === "clock";
    let latest: { value: Value; encoded: Column; repeated?: WeakRef<Column> } | undefined;
    return ({ kernel, batch }) => {
      if (!latest || readsClock) {
        const value = compute([]);
        latest = { value, encoded: columnOf(type, [value]) };
      }
      const known = latest;
      const { value, encoded } = known;
      return new Values(
        () => constantVector(kernel, encoded),
        () => {
          charge(encoded.values.length * batch.length);
          // Most batches are as long as the one before.
          const before = known.repeated?.deref();
          if (before?.length === batch.length) return before;
          const column = constantColumn(type, value, batch.length);
          known.repeated = new WeakRef(column);
          return column;
        },
      );
    };
  }

  #callStep(call: Call, operands: readonly Step[]): Step {
    const { name, args, type } = call;
    if (name === "$LET") {
      // The branches of the body find the value in this scope, and do not draw their own.
      return (scope) => operands.slice(1).map((operand) => scope.valuesOf(operand))[1];
    }
    const branching = branchingOf(call);
    if (branching) return (scope) => branching(scope, operands, call);
    if ((name === "CAST" || name === "TRY_CAST") && keepsBytes(args[0].type, type)) {
      return (scope) => {
        const values = scope.valuesOf(operands[0]);
        return new Values(
          () => values.vector,
          () => ({ ...values.column, type }),
        );
      };
    }

    const inKernel = kernelCallFor(call, this.context);
    const expansion = inKernel ? undefined : expand(call);
    if (expansion) return this.compile(expansion);
    const byRows = rowPath(call, operands, this.context);
    if (!inKernel)
      return partwise(call, operands[0], (part) => new Compiler(this.context).compile(part), byRows) ?? byRows;

    // The items of an IN are part of its primitive.
    const used = name === "IN" ? operands.slice(0, 1) : operands;
    return (scope) => {
      const { kernel, rows } = scope;
      const { wasm } = kernel;
      const vectors = used.map((operand) => scope.valuesOf(operand).vector);
      const { vector, declined } = inKernel(kernel, rows, vectors);
      const rest = declined && scope.narrow(declined);
      if (!rest) return scope.fromVector(vector, type);
      const computed = wasm.withRowsFrom(
        wasm.blankVector(vectorTypeOf(type)),
        vector,
        wasm.rowsExcept(rows, rest.rows),
      );
      return scope.fromVector(wasm.withRowsFrom(computed, byRows(rest).vector, rest.rows), type);
    };
  }
}

/** A column is right on every row, so all branches share one copy of it. */
function columnStep(index: number): Step {
  const read: Step = (scope) => scope.fromColumn(scope.batch.columns[index]);
  return (scope) => scope.root.valuesOf(read);
}

function structureOf(expr: Expr, args: readonly Compiled[]): string {
  const type = typeName(expr.type);
  if (expr.kind === "column") return `column ${expr.index} ${type}`;
  if (expr.kind === "call") return `call ${expr.name} ${args.map((arg) => arg.id)} ${type}`;
  return `literal ${Buffer.from(columnOf(expr.type, [expr.value]).values).toString("base64")} ${expr.value === null} ${type}`;
}
