/** Expressions that read no column. */
import { allowing, Overrun, sizeOf } from "../allowance.ts";
import { spend } from "../effort.ts";
import type { FunctionContext } from "../functions/definition.ts";
import { hasParameters } from "../functions/operators/parameter.ts";
import { type Call, type Expr, type Literal, literal, subexpressions } from "../types/expression.ts";
import type { Semantics } from "../types/semantics.ts";
import type { Row, Value } from "../types/value.ts";
import { compileExpr } from "./row-function.ts";

/** A constant may take this much, and besides a few times as much as its literals. */
const GROWN_BYTES = 16 * 1024;
const COPIES = 4;
const BYTES_PER_STEP = 16;

/** These may compare each part of one argument with each part of another. */
const SEARCHES = /^(LIKE|[LRB]?TRIM|TRANSLATE|POSITION|LOCATE|INSTR|JSON_(EXISTS|VALUE|QUERY))$/;
const MOST_COMPARISONS = 16 * 1024;
/** These may go over their text once for each match. */
const MATCHES = /^(REGEXP.*|SIMILAR TO|STR_TO_MAP)$/;
const LONGEST_MATCHED = 128;

export function evaluateConstant(expr: Expr, context: FunctionContext): Value {
  return compileExpr(expr, context)([]);
}

/**
 * For a caller that cannot be stopped, such as the planner. Undefined if the expression is costly, so that it is left
 * to the dataflow, or has a parameter. It must not read the clock or a random number.
 */
export function foldConstant(expr: Expr, semantics: Semantics): Literal | undefined {
  if (expr.kind === "literal") return expr;
  if (hasParameters(expr)) return undefined;
  const compute = compileExpr(expr, { ...semantics, nowMs: unreachable, random: unreachable }, checkSearch);
  let bytes = GROWN_BYTES;
  for (const part of subexpressions(expr)) if (part.kind === "literal") bytes += COPIES * sizeOf(part.value);
  try {
    const value = allowing(bytes, () => compute([]));
    spend(sizeOf(value) / BYTES_PER_STEP);
    return literal(value, expr.type);
  } catch (error) {
    if (error instanceof Overrun) return undefined;
    throw error;
  }
}

function checkSearch({ name }: Call, values: Row): void {
  if (MATCHES.test(name) && sizeOf(values[0]) > LONGEST_MATCHED) throw new Overrun();
  if (!SEARCHES.test(name)) return;
  const [longest, next = 1] = values.map(sizeOf).sort((a, b) => b - a);
  if (longest * next > MOST_COMPARISONS) throw new Overrun();
}

function unreachable(): never {
  throw new Error("A function that reads the clock or a random value must declare its volatility");
}
