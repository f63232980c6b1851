/** Multiplies each row's weight by its count. No state. */

import { weightAt } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";

export function createRepeat(node: Lowered<"repeat">, { kernel }: OperatorContext): Operator {
  return {
    push(_port, batch) {
      const counts = integersOf(batch.columns[node.count]);
      const weights = counts.map((count, row) => (count > 0 ? count * weightAt(batch, row) : 0));
      return weighted(kernel, batch.columns, weights);
    },
  };
}
