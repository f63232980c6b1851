/** Computes a row from each row, with the same weight. No state. */
import type { Project } from "../plan/nodes.ts";
import { isAppendOnly } from "../plan/properties.ts";
import { GuardedEvaluator } from "./guarded-evaluator.ts";
import type { Operator, OperatorContext } from "./operator.ts";

export function createProject(node: Pick<Project, "input" | "exprs">, context: OperatorContext): Operator {
  const evaluator = new GuardedEvaluator(node.exprs, isAppendOnly(node.input), context, node.input.fields);
  return {
    *push(_port, batch) {
      const { input, columns } = evaluator.evaluate(batch);
      if (input.length > 0) yield { ...input, columns };
    },
    flush: () => evaluator.check(),
  };
}
