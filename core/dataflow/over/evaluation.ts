/** All the calls of an OVER, on the stored rows of some partitions. */

import type { Column } from "../../batch/batch.ts";
import { cellReader } from "../../batch/values.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { resultsOf } from "./calls.ts";
import type { Evaluated } from "./difference.ts";
import type { Setting } from "./fold.ts";
import type { RangeKey } from "./frames.ts";
import { type StoredRows, tailsOf } from "./tails.ts";

export interface Evaluation {
  /** Of each call. */
  readonly settings: readonly Setting[];
  /** With so many copies of each stored row. */
  evaluate(counts: Float64Array): Evaluated;
}

export function rangeKeyOf({ input, order: [first] }: Lowered<"over">): RangeKey | undefined {
  return first && { ...first, type: input.fields[first.column].type };
}

/** `carries` is empty if every tail starts where its partition does. Otherwise it has a column for each call. */
export function evaluationOf(
  node: Lowered<"over">,
  context: OperatorContext,
  stored: StoredRows,
  carries: readonly Column[],
): Evaluation {
  const types = typesOf(node.fitting?.input ?? node).slice(node.input.fields.length);
  const settings = types.map((type, call): Setting => {
    const carryOf = carries.length > 0 ? cellReader(carries[call]) : () => null;
    return { kernel: context.kernel, context, stored, type, carryAt: (row) => carryOf(stored.partitions[row]) };
  });
  return {
    settings,
    evaluate(counts) {
      const tails = tailsOf(stored, counts);
      return { tails, results: node.calls.map((call, at) => resultsOf(call, tails, settings[at], rangeKeyOf(node))) };
    },
  };
}
