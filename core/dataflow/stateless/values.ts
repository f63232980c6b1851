/** VALUES: its rows, once in the life of a job. State: whether they have been emitted. */

import { splitBatch } from "../../batch/reshape.ts";
import { batchOf } from "../../batch/values.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import type { Operator } from "../operator/operator.ts";
import { Registers } from "../operator/registers.ts";

export function createValues(node: Lowered<"values">): Operator {
  const registers = new Registers();
  return {
    state: { registers },
    push: () => [],
    *advance() {
      if (registers.get("emitted", 0) > 0) return;
      registers.raise("emitted", 1, 0);
      yield* splitBatch(batchOf(typesOf(node), node.rows));
    },
  };
}
