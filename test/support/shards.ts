/** The settings under which a job runs in exactly so many shards, however small it is. */
export function shardSettings(shards) {
  return { "parallelism.min": String(shards), "parallelism.default": String(shards) };
}

export function setShards(shards) {
  return Object.entries(shardSettings(shards))
    .map(([key, value]) => `SET '${key}' = '${value}';`)
    .join(" ");
}
