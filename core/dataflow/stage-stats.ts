/** What a dataflow's stages have done, and how much they hold. */

import type { OperatorWork } from "./operator/meter.ts";
import { type StateSize, sizeOf } from "./operator/operator.ts";
import type { Stage } from "./stage.ts";

export interface OperatorStats extends Readonly<OperatorWork> {
  /** The part of its time that was spent outside this dataflow. */
  readonly addedMs: number;
  /** In memory. */
  readonly state: StateSize;
  /** The names of its state tables in a checkpoint. */
  readonly tables: readonly string[];
}

/** The operator that holds the most bytes. */
export interface LargestState {
  readonly origin: number;
  readonly rows: number;
}

export function statsOf({ operator, meter, tables }: Stage): OperatorStats {
  return { ...meter.work, addedMs: meter.addedMs, state: sizeOf(operator), tables };
}

export function sizeOfAll(stages: readonly Stage[]): StateSize {
  const total = { rows: 0, bytes: 0 };
  for (const { operator } of stages) {
    const { rows, bytes } = sizeOf(operator);
    total.rows += rows;
    total.bytes += bytes;
  }
  return total;
}

export function largestOf(stages: readonly Stage[]): LargestState | undefined {
  const sizes = stages.map(({ operator }) => sizeOf(operator));
  const position = sizes.reduce((best, { bytes }, at) => (bytes > sizes[best].bytes ? at : best), 0);
  return sizes[position].rows > 0 ? { origin: stages[position].node.origin, rows: sizes[position].rows } : undefined;
}
