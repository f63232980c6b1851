/** What a job says as its state nears its limit, and when it gets there. */

import { KERNEL_BYTES, KernelMemoryError } from "../kernel/kernel.ts";
import { LimitError, limit, pastLimit } from "../limits.ts";
import { describeOperator } from "../plan/explain.ts";
import { nodesOf, type Plan } from "../plan/nodes/plan.ts";
import { printByteSize } from "../units.ts";
import type { Dataflow } from "./dataflow.ts";
import type { LargestState } from "./stage-stats.ts";

/** A hash index that doubles can add two thirds to the memory at once. */
const WARNING_SHARE = 0.6;

const WAYS_OUT =
  "To keep less, set a TTL ('table.exec.state.ttl') or use a window, whose state the watermark frees. " +
  "To keep none here, use REFRESH_MODE = FULL, or run the table on the Flink engine.";

/** Throws if the state, in the kernel and on disk, is past its limit. Returns a warning if it is near. */
export function checkStateSize(bytes: number, dataflow: Dataflow, plan: Plan): string | undefined {
  const largest = bytes >= WARNING_SHARE * limit("state-size") && dataflow.largestState();
  if (!largest) return undefined;
  if (bytes > limit("state-size")) throw pastStateSize(largest, plan);
  const room = `${WARNING_SHARE * 100}% of the limit state-size, ${printByteSize(limit("state-size"))}`;
  return `The state has passed ${room}, at which the job fails. ${adviceOn(largest, plan)}`;
}

/** Any other error is left as it is. */
export function blamingState(error: unknown, dataflow: Dataflow, plan: Plan): unknown {
  const largest = error instanceof KernelMemoryError && dataflow.largestState();
  if (!largest) return error;
  return limit("state-size") <= KERNEL_BYTES
    ? pastStateSize(largest, plan)
    : new LimitError(`${error.message} ${adviceOn(largest, plan)}`);
}

function pastStateSize(largest: LargestState, plan: Plan): LimitError {
  return pastLimit("state-size", "The state no longer fits", adviceOn(largest, plan));
}

function adviceOn({ origin, rows }: LargestState, plan: Plan): string {
  const { title, details } = describeOperator([...nodesOf(plan)][origin]);
  return `The most is held by ${title}${details && `(${details})`}: ${rows.toLocaleString("en")} rows. ${WAYS_OUT}`;
}
