/**
 * Keeps every comparison with the clock true as time passes. A term of a filter becomes a ClockFilter. Anywhere else, a
 * ClockFilter below the node marks each row with the comparison's value, and the node reads that mark.
 */

import { UserError } from "../../errors.ts";
import { allOf, anyOf, call, canFail, castTo, functionOf, nameOf, volatilityOf } from "../../functions/calls/call.ts";
import { type Call, columnsRead, type Expr, literal, subexpressions } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { exprText } from "../column-text.ts";
import { inputsOf, nodesOf, type Plan } from "../nodes/plan.ts";
import { exprsOf, mapExprs, mapInputs, rewriteUp } from "../traverse.ts";
import { extractClockFilter, periodOf } from "./clock-filters.ts";
import { clockInputs, compares, isClock } from "./clock-values.ts";
import { simplify } from "./simplify.ts";
import { conditionOf, filtered, readsOnly, split, termsOf } from "./terms.ts";
import { WiderInputs } from "./wider-inputs.ts";

/** What cannot be kept true is left as it was, for `checkClock`. */
export function followClock(plan: Plan, semantics: Semantics): Plan {
  const follow = (node: Plan): Plan => {
    // The right side is a history of versions, to which the clock must add none.
    if (node.kind === "temporalJoin") return { ...node, left: follow(node.left) };
    if (node.kind === "lookupJoin") return mapInputs(node, follow);
    return markComparisons(extractClockFilter(mapInputs(node, follow)));
  };
  const simplifyBounds = (node: Plan): Plan =>
    node.kind === "clockFilter" ? mapExprs(node, (bound) => simplify(bound, semantics)) : node;
  return rewriteUp(follow(rewriteUp(plan, liftFromTemporalJoin)), simplifyBounds);
}

export function checkClock(plan: Plan): void {
  for (const node of nodesOf(plan)) {
    const comparison = staleComparison(node);
    if (!comparison) continue;
    const tested = node.kind === "lookupJoin" ? [node] : inputsOf(node);
    throw new UserError(
      `A CONTINUOUS job cannot keep ${exprText(comparison, ...tested)} true as time passes. Compare the columns of one ` +
        "table with the clock itself, as in ts > NOW() - INTERVAL '1' HOUR, or use REFRESH_MODE = FULL.",
    );
  }
}

/** A comparison that the node makes only once for each row, although its answer depends on the clock. */
export function staleComparison(node: Plan): Expr | undefined {
  const isClockInput = clockInputs(node);
  const isSource = (leaf: Expr): boolean => (leaf.kind === "column" ? isClockInput[leaf.index] : isClock(leaf));
  const keys =
    "left" in node
      ? node.keys.map(({ left, right }): Expr => {
          const other = { ...build.columnOf(node.right, right), index: node.left.fields.length + right };
          return { kind: "call", name: "=", args: [build.columnOf(node.left, left), other], type: BOOLEAN };
        })
      : [];
  return [...keys, ...exprsOf(node)]
    .flatMap((expr) => [...subexpressions(expr)])
    .find((expr) => compares(expr, isSource));
}

/** As `extractJoinKeys` does for an ordinary inner join. */
function liftFromTemporalJoin(node: Plan): Plan {
  if (node.kind !== "temporalJoin" || node.type !== "inner") return node;
  const [lifted, terms] = split(termsOf(node.condition), (term) => subexpressions(term).some(isClock));
  return lifted.length > 0 ? filtered({ ...node, condition: conditionOf(terms) }, lifted) : node;
}

function markComparisons(node: Plan): Plan {
  if (!exprsOf(node).some((expr) => subexpressions(expr).some(isClock))) return node;
  const inputs = new WiderInputs(node);

  function mark(comparison: Expr, guards: readonly Expr[]): Expr | null {
    const [port = 0, ...others] = columnsRead(comparison).map((column) => inputs.portOf(column));
    if (others.some((other) => other !== port)) return null;
    const own = guards.filter(
      (guard) => !volatilityOf(guard) && readsOnly(guard, (read) => inputs.portOf(read) === port),
    );
    return inputs.widen(port, allOf([comparison, ...own]), (input, all) => {
      const [local, ...localGuards] = own.length > 0 ? (all as Call).args : [all];
      const period = periodOf(local);
      if (!period) return null;
      const [from, until] = [period.from, period.until].map((bound) => bound && guarded(bound, localGuards));
      const plan = build.clockFilter(input, { from, until, marks: true });
      return { plan, expr: build.columnOf(plan, input.fields.length) };
    });
  }

  /** `guards` are what holds of the rows for which the expression is computed. */
  function rewrite(expr: Expr, guards: readonly Expr[]): Expr {
    if (expr.kind !== "call" || !subexpressions(expr).some(isClock)) return expr;
    if (expr.name === "NULLIF") {
      const [value] = expr.args;
      return rewrite(call("CASE", [call("=", expr.args), literal(null, expr.type), castTo(value, expr.type)]), guards);
    }
    const args: Expr[] = [];
    for (const arg of expr.args) args.push(rewrite(arg, canFail(arg) ? [...guards, ...guardsAfter(expr, args)] : []));
    const rewritten = { ...expr, args };
    if (!compares(rewritten, isClock)) return rewritten;
    const plain = asEqualities(rewritten);
    return plain ? rewrite(plain, guards) : (mark(rewritten, guards) ?? rewritten);
  }

  const marked = mapExprs(node, (expr) => rewrite(expr, []));
  return inputs.rebuild(marked);
}

/** A bound is computed for every row, but must not fail for one that would never have reached its comparison. */
function guarded(bound: Expr, guards: readonly Expr[]): Expr {
  return guards.length > 0 && canFail(bound) ? call("CASE", [allOf(guards), bound, literal(null, bound.type)]) : bound;
}

/** What the `earlier` arguments of a call must have given for its next one to be computed. */
function guardsAfter(expr: Call, earlier: readonly Expr[]): Expr[] {
  switch (functionOf(expr).shortCircuit) {
    case undefined:
      return [];
    case "atFalse":
      return earlier.map((term) => call("IS NOT FALSE", [term]));
    case "atTrue":
      return earlier.map((term) => call("IS NOT TRUE", [term]));
    case "atValue":
      return earlier.map((value) => call("IS NULL", [value]));
    case "byCondition": {
      const taken = earlier.length % 2 === 1 ? earlier.length - 1 : -1;
      return earlier.flatMap((when, index) =>
        index % 2 === 1 ? [] : call(index === taken ? "IS TRUE" : "IS NOT TRUE", [when]),
      );
    }
  }
}

/** The same comparison in terms of `=`, which holds for one span of time. */
function asEqualities(comparison: Call): Expr | undefined {
  const [operand, ...others] = comparison.args;
  const equalities = (): Expr[] => others.map((other) => call("=", [operand, other]));
  const areBothNull = (): Expr => allOf([operand, ...others].map((side) => call("IS NULL", [side])));
  switch (nameOf(comparison)) {
    case "IN":
      return anyOf(equalities());
    case "<>":
      return call("NOT", equalities());
    case "IS NOT DISTINCT FROM":
      return call("COALESCE", [...equalities(), areBothNull()]);
    case "IS DISTINCT FROM":
      return call("NOT", [call("COALESCE", [...equalities(), areBothNull()])]);
    default:
      return undefined;
  }
}
