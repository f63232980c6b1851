/** How a job's state is divided: a share for each fragment in each shard, and one for all that stays on the job's thread. */
import { keyGroupsOfShard } from "../../../core/dataflow/shards/exchange.ts";
import { type Fragment, planOf, type ShardedFragment, shardKeysOf } from "../../../core/physical/fragments.ts";
import type { PhysicalPlan } from "../../../core/physical/plan.ts";
import { ONLY_SHARE } from "../../storage/state/checkpoint.ts";
import type { StateShare } from "../../storage/state/inheritance.ts";

/** With one shard there are no fragments. */
export interface Arrangement {
  readonly shards: number;
  readonly fragments: readonly ShardedFragment[];
}

export function shareOfJob(arrangement: Arrangement, plan: PhysicalPlan): StateShare {
  const keys = shardKeysOf(plan);
  const sharded = new Set(arrangement.fragments.flatMap((fragment) => [...shardKeysOf(planOf(fragment)).keys()]));
  return {
    ...ONLY_SHARE,
    arrangement: nameOf(arrangement),
    holds: (table) => !sharded.has(table),
    keyColumns: (table) => keys.get(table) ?? [],
  };
}

export function shareOfShard(arrangement: Arrangement, fragment: Fragment, shard: number): StateShare {
  const keys = shardKeysOf(planOf(fragment));
  return {
    name: `${idOf(fragment)}/${shard}`,
    arrangement: nameOf(arrangement),
    keyGroups: keyGroupsOfShard(shard, arrangement.shards),
    holds: (table) => keys.has(table),
    keyColumns: (table) => keys.get(table) ?? [],
  };
}

/** An evolution that resumes, or another release, may shard other operators of a job. */
function nameOf({ shards, fragments }: Arrangement): string {
  return fragments.length === 0
    ? ONLY_SHARE.arrangement
    : `${shards} × ${Bun.hash.crc32(fragments.map(idOf).sort().join())}`;
}

function idOf({ operators }: Fragment): string {
  return operators[0].id;
}
