import { hasParameters } from "../../functions/operators/parameter.ts";
import type { Literal } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import type { Plan } from "../nodes/plan.ts";
import { withValues } from "../parameters.ts";
import { mapExprs, rewriteUp } from "../traverse.ts";
import { simplify } from "./simplify.ts";

/** Puts one execution's values into an optimized generic plan, and folds the constants that they complete. */
export function instantiate(plan: Plan, values: readonly Literal[], semantics: Semantics): Plan {
  if (values.length === 0) return plan;
  return rewriteUp(plan, (node) =>
    mapExprs(node, (expr) => (hasParameters(expr) ? simplify(withValues(expr, values), semantics) : expr)),
  );
}
