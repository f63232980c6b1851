import { availableParallelism } from "node:os";
import { KEY_GROUPS } from "../../../core/kernel/key-groups.ts";
import { shardedFragmentsOf } from "../../../core/physical/fragments.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import type { Shards } from "../../execution/shards/widening.ts";

export const ONE_SHARD: Shards = { count: 1, most: 1 };

/** How many shards a continuous job runs in, as of its last commit. */
export function shardsOf({ program, progress }: Job): Shards {
  const { physical, mostShards, leastShards = 1 } = program;
  // Only one thread can tell which row fails first.
  if (!physical || progress.skipsFailed || progress.excusedRows || progress.lacksState) return ONE_SHARD;
  const most = Math.min(KEY_GROUPS, mostShards ?? Math.max(leastShards, availableParallelism()));
  const count = Math.min(most, Math.max(leastShards, progress.shards ?? 1));
  return count > 1 && shardedFragmentsOf(physical, count).length === 0 ? ONE_SHARD : { count, most };
}
