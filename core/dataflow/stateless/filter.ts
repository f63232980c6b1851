/** Passes the rows where the predicate is TRUE, inserts and deletes alike. No state. */

import type { Batch } from "../../batch/batch.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Unary } from "../../physical/operators/definition.ts";
import type { Filter } from "../../plan/nodes/plan.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Slicer } from "../operator/slicer.ts";

export function createFilter(node: Unary<Filter>, context: OperatorContext): Operator {
  const predicate = GuardedEvaluator.over(node.input, [node.predicate], context);
  const slicer = new Slicer(context);
  const filter = (batch: Batch): Batch[] => {
    const rows = predicate.select(batch);
    if (rows.length === 0) return [];
    return [rows.length === batch.length ? batch : gatherBatch(context.kernel, batch, rows)];
  };
  return {
    push: (_port, batch) => slicer.each(batch, filter),
    flush: () => predicate.check(),
  };
}
