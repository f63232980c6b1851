/** Folds constants and tidies logic. What fails is left for a row to reach, as none may. */

import { UserError } from "../../errors.ts";
import { foldConstant } from "../../expression/constant.ts";
import { allOf, call, isCallOf, nameOf, volatilityOf } from "../../functions/calls/call.ts";
import { type Call, conjuncts, type Expr, exprKey, literal } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import type { Plan } from "../nodes/plan.ts";
import { mapExprs } from "../traverse.ts";
import { isMovable } from "./terms.ts";

/** A relation's event time is recognized by its form, so it must change as the projections over it do. */
export function simplifyNode(node: Plan, semantics: Semantics): Plan {
  if (node.kind !== "scan" || !node.relation.eventTime) return mapExprs(node, (expr) => simplify(expr, semantics));
  return { ...node, relation: { ...node.relation, eventTime: simplify(node.relation.eventTime, semantics) } };
}

export function simplify(expr: Expr, semantics: Semantics): Expr {
  if (expr.kind !== "call") return expr;
  const simpler = { ...expr, args: expr.args.map((arg) => simplify(arg, semantics)) };
  if (simpler.args.every((arg) => arg.kind === "literal") && !volatilityOf(simpler)) return fold(simpler, semantics);
  switch (nameOf(simpler)) {
    case "AND":
      return connective(simpler, false);
    case "OR":
      return factorOut(connective(simpler, true), semantics);
    case "CASE":
      return reachableBranches(simpler);
    default:
      return simpler;
  }
}

function fold(expr: Call, semantics: Semantics): Expr {
  try {
    return foldConstant(expr, semantics) ?? expr;
  } catch (error) {
    if (error instanceof UserError) return expr;
    throw error;
  }
}

/** One term that is `decisive` settles an AND or an OR, and its opposite counts for nothing. */
function connective(expr: Call, decisive: boolean): Expr {
  const args = expr.args
    .flatMap((arg) => (arg.kind === "call" && arg.name === expr.name ? arg.args : [arg]))
    .filter((arg) => arg.kind !== "literal" || arg.value !== !decisive);
  if (args.some((arg) => arg.kind === "literal" && arg.value === decisive)) return literal(decisive, BOOLEAN);
  return args.length > 1 ? { ...expr, args } : (args[0] ?? literal(!decisive, BOOLEAN));
}

/** `(a AND b) OR (a AND c)` is `a AND (b OR c)`, where `a` may be a join's key. */
function factorOut(expr: Expr, { lossyValues }: Semantics): Expr {
  if (!isCallOf(expr, "OR")) return expr;
  // Every row reaches the first term as it is, so that one may fail.
  let common = conjuncts(expr.args[0]).filter((term, index) =>
    index === 0 ? volatilityOf(term) !== "random" : isMovable(term, lossyValues),
  );
  for (const alternative of expr.args) {
    const keys = new Set(conjuncts(alternative).map(exprKey));
    common = common.filter((term) => keys.has(exprKey(term)));
    if (common.length === 0) return expr;
  }
  const commonKeys = new Set(common.map(exprKey));
  const rests = expr.args.map((alternative) => conjuncts(alternative).filter((term) => !commonKeys.has(exprKey(term))));
  return allOf(rests.some((rest) => rest.length === 0) ? common : [...common, call("OR", rests.map(allOf))]);
}

function reachableBranches(expr: Call): Expr {
  const args: Expr[] = [];
  let otherwise = expr.args[expr.args.length - 1];
  for (let index = 0; index + 1 < expr.args.length; index += 2) {
    const [when, result] = [expr.args[index], expr.args[index + 1]];
    if (when.kind !== "literal") args.push(when, result);
    else if (when.value === true) {
      otherwise = result;
      break;
    }
  }
  return args.length === 0 ? otherwise : { ...expr, args: [...args, otherwise] };
}
