/** What a job says as its state nears the kernel's limit, and when it gets there. */

import { type Kernel, KernelMemoryError } from "../kernel/kernel.ts";
import { limit, pastLimit } from "../limits.ts";
import { describeOperator } from "../plan/explain.ts";
import { nodesOf, type Plan } from "../plan/nodes/plan.ts";
import { printByteSize } from "../units.ts";
import type { Dataflow, LargestState } from "./dataflow.ts";

/** A hash index that doubles can add two thirds to the memory at once. */
const WARNING_SHARE = 0.6;

const WAYS_OUT =
  "To keep less, set a TTL ('table.exec.state.ttl') or use a window, whose state the watermark frees. " +
  "To keep none here, use REFRESH_MODE = FULL, or run the table on the Flink engine.";

export function nearLimitWarning(kernel: Kernel, dataflow: Dataflow, plan: Plan): string | undefined {
  const largest = kernel.fullness >= WARNING_SHARE && dataflow.largestState();
  if (!largest) return undefined;
  const room = `${WARNING_SHARE * 100}% of the limit state-size, ${printByteSize(limit("state-size"))}`;
  return `The state has passed ${room}, at which the job fails. ${adviceOn(largest, plan)}`;
}

/** Any other error is left as it is. */
export function blamingState(error: unknown, dataflow: Dataflow, plan: Plan): unknown {
  const largest = error instanceof KernelMemoryError && dataflow.largestState();
  return largest
    ? pastLimit("state-size", "The state no longer fits the kernel's memory", adviceOn(largest, plan))
    : error;
}

function adviceOn({ origin, rows }: LargestState, plan: Plan): string {
  const { title, details } = describeOperator([...nodesOf(plan)][origin]);
  return `The most is held by ${title}${details && `(${details})`}: ${rows.toLocaleString("en")} rows. ${WAYS_OUT}`;
}
