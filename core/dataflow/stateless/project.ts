/** Computes a row from each row, with the same weight. No state. */

import type { Batch } from "../../batch/batch.ts";
import type { Unary } from "../../physical/operators/definition.ts";
import type { Project } from "../../plan/nodes/plan.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Slicer } from "../operator/slicer.ts";

export function createProject(node: Pick<Unary<Project>, "input" | "exprs">, context: OperatorContext): Operator {
  const evaluator = GuardedEvaluator.over(node.input, node.exprs, context);
  const slicer = new Slicer(context);
  const project = (batch: Batch): Batch[] => {
    const { input, columns } = evaluator.evaluate(batch);
    return input.length > 0 ? [{ ...input, columns }] : [];
  };
  return {
    push: (_port, batch) => slicer.each(batch, project),
    flush: () => evaluator.check(),
  };
}
