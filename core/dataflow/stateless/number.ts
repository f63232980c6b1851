/** Numbers the rows as they arrive. State: the next number. */

import { integerColumn } from "../../batch/integers.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Operator } from "../operator/operator.ts";
import { Registers } from "../operator/registers.ts";

export function createNumber(node: Lowered<"number">): Operator {
  const registers = new Registers();
  const { type } = node.fields[node.fields.length - 1];
  return {
    state: { registers },
    *push(_port, batch) {
      const first = registers.get("next", 0);
      registers.raise("next", first + batch.length, 0);
      yield { ...batch, columns: [...batch.columns, integerColumn(type, batch.length, (row) => first + row)] };
    },
  };
}
