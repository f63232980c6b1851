import type { Lowered } from "../../physical/operators/registry.ts";
import { withFittedSums } from "../aggregate/fitted-sums.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { RunningOver } from "./running-over.ts";
import { SortedOver } from "./sorted-over.ts";

export function createOver(node: Lowered<"over">, context: OperatorContext): Operator {
  const exact = node.variant === "running" ? new RunningOver(node, context) : new SortedOver(node, context);
  return withFittedSums(node.fitting, exact, context);
}
