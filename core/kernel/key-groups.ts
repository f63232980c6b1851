/** Keyed state is divided among shards in a fixed number of key groups. A key's group is part of the format on disk. */
import type { Kernel } from "./kernel.ts";
import type { Keys } from "./slots.ts";

export const KEY_GROUPS = 128;

/** The key group of each row. Keys that a store or a join takes to be equal share one. */
export function keyGroupsOf(kernel: Kernel, { columns, length }: Keys): Int32Array {
  return kernel.call(() => {
    const groups = kernel.wasm.keyGroupsOfRows(kernel.putColumns(columns), columns.length, length, KEY_GROUPS);
    return kernel.intsAt(groups, length).slice();
  });
}

/** It leaves `to` out. */
export interface KeyGroupRange {
  readonly from: number;
  readonly to: number;
}

export const ALL_KEY_GROUPS: KeyGroupRange = { from: 0, to: KEY_GROUPS };
