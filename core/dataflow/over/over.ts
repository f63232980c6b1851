import type { Lowered } from "../../physical/operators/registry.ts";
import { withFittedSums } from "../aggregate/fitted-sums.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { RunningOver } from "./running-over.ts";
import { singleFlushOver } from "./single-flush.ts";
import { SortedOver } from "./sorted-over.ts";

export function createOver(node: Lowered<"over">, context: OperatorContext): Operator {
  return withFittedSums(node.fitting, exactOver(node, context), context);
}

function exactOver(node: Lowered<"over">, context: OperatorContext): Operator {
  if (node.variant === "singleFlush") return singleFlushOver(node, context);
  return node.variant === "running" ? new RunningOver(node, context) : new SortedOver(node, context);
}
