/** Passes the rows where the predicate is TRUE, inserts and deletes alike. No state. */
import { gatherBatch } from "../kernel/gather.ts";
import type { Filter } from "../plan/nodes.ts";
import { isAppendOnly } from "../plan/properties.ts";
import { GuardedEvaluator } from "./guarded-evaluator.ts";
import type { Operator, OperatorContext } from "./operator.ts";

export function createFilter(node: Filter, context: OperatorContext): Operator {
  const predicate = new GuardedEvaluator([node.predicate], isAppendOnly(node.input), context, node.input.fields);
  return {
    *push(_port, batch) {
      const rows = predicate.select(batch);
      if (rows.length > 0) yield rows.length === batch.length ? batch : gatherBatch(context.kernel, batch, rows);
    },
    flush: () => predicate.check(),
  };
}
