/** An operator in its place in a running dataflow. */

import type { Traits } from "../physical/operators/definition.ts";
import type { PhysicalOperator } from "../physical/plan.ts";
import type { Coalescer } from "./operator/coalescer.ts";
import type { OperatorMeter } from "./operator/meter.ts";
import { type Operator, sizeOf } from "./operator/operator.ts";
import type { Progress } from "./time/watermark.ts";

export interface Stage {
  readonly node: PhysicalOperator;
  readonly operator: Operator;
  readonly traits: Traits;
  readonly meter: OperatorMeter;
  /** Of a join, which may find few partners for each batch. It is emptied whenever time moves or a relation is drained. */
  readonly coalescer?: Coalescer;
  readonly tables: readonly string[];
  readonly inputs: readonly Stage[];
  readonly consumers: { readonly stage: Stage; readonly port: number }[];
  /** The watermark that the operator was last given. */
  advancedToMs?: number;
  output: Progress;
}

/** Tells the stages below this one of their consumers, which then get each batch in the order in which the query names them. */
export function connect(stage: Stage): void {
  for (const [port, input] of stage.inputs.entries()) {
    input.consumers.push({ stage, port });
    if (input.consumers.length === 1) connect(input);
  }
}

/** Whether a watermark that moved would make it emit a row, or free one. */
export function needsWatermark({ traits, operator }: Stage): boolean {
  if (traits.freesAtWatermark) return sizeOf(operator).rows > 0;
  return (operator.awaitedMs?.() ?? Infinity) < Infinity;
}
