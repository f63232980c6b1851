/**
 * A real Flink cluster for the tests of one file, on free ports and in a scratch folder.
 * With FLINK_PORT set they use the one that `bun scripts/flink.ts start PORT` has started.
 */
import { afterAll, beforeAll } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freeClusterPorts, localCluster, startCluster, stopCluster, urlOf } from "../../scripts/flink-cluster.ts";

const { FLINK_PORT } = process.env;

export function useCluster(options) {
  const cluster = FLINK_PORT
    ? localCluster(Number(FLINK_PORT))
    : { directory: mkdtempSync(join(tmpdir(), "mtbin-flink-")), firstPort: freeClusterPorts() };
  beforeAll(() => startCluster(cluster, options), 600_000);
  afterAll(async () => {
    if (FLINK_PORT) return;
    await stopCluster(cluster);
    rmSync(cluster.directory, { recursive: true, force: true });
  }, 60_000);

  const ask = async (path, init) => (await fetch(urlOf(cluster, "jobManager") + path, init)).json();
  return {
    cluster,
    ask,
    onFlink: { engine: "flink", "engine.url": urlOf(cluster, "gateway") },
    /** The states of the jobs that have been sent for a table, oldest first, as Flink itself has them. */
    async jobsOf(table) {
      const { jobs } = await ask("/jobs/overview");
      const own = jobs.filter(({ name }) => name.includes(`\`${table}\``));
      return own.sort((a, b) => a["start-time"] - b["start-time"]).map(({ state }) => state);
    },
  };
}
