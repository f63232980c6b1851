/** Calls that the kernel computes by way of simpler ones. An operand that appears twice still runs once. */
import { anyOf, call, nameOf } from "../functions/calls/call.ts";
import { type Call, type Expr, literal } from "../types/expression.ts";
import { BOOLEAN, isFloating, isNested } from "../types/sql-type.ts";

/** Past this many, GREATEST and LEAST are left to their row functions rather than nested ever deeper. */
const MAX_NESTED_OPERANDS = 16;

function areSame(a: Expr, b: Expr): Expr {
  const bothNull = call("AND", [call("IS NULL", [a]), call("IS NULL", [b])]);
  return call("OR", [call("IS TRUE", [call("=", [a, b])]), bothNull]);
}

function better(comparison: "<" | ">", a: Expr, b: Expr): Expr {
  const beats = call(comparison, [b, a]);
  // NaN, which differs from itself, is the greatest number here.
  const [greater, lesser] = comparison === ">" ? [b, a] : [a, b];
  const byNaN = (): Expr => call("AND", [call("<>", [greater, greater]), call("=", [lesser, lesser])]);
  const wins = isFloating(a.type) ? call("OR", [beats, byNaN()]) : beats;
  return call("CASE", [wins, b, call("NOT", [wins]), a, literal(null, a.type)]);
}

export function expand(expr: Call): Expr | undefined {
  const [name, args] = [nameOf(expr), expr.args];
  const [a, b] = args;
  switch (name) {
    case "IN": {
      const items = args.slice(1);
      // Without its NULLs, a list can be searched.
      const known = items.filter((item) => item.kind !== "literal" || item.value !== null);
      if (known.length === 0 || known.length === items.length) return anyOf(items.map((item) => call("=", [a, item])));
      return call("OR", [{ ...expr, args: [a, ...known] }, literal(null, BOOLEAN)]);
    }
    case "IS NOT DISTINCT FROM":
      return areSame(a, b);
    case "IS DISTINCT FROM":
      return call("NOT", [areSame(a, b)]);
    case "NULLIF":
      return call("CASE", [call("=", args), literal(null, a.type), a]);
    case "GREATEST":
    case "LEAST":
      if (isNested(a.type) || args.length > MAX_NESTED_OPERANDS) return undefined;
      return args.reduce((best, next) => better(name === "GREATEST" ? ">" : "<", best, next));
    default:
      return undefined;
  }
}
