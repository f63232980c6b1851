/**
 * Flink as a remote engine. Nothing outside this folder imports any other file of it.
 *
 * - `cluster` has the REST clients of the SQL Gateway and the JobManager.
 * - `sql` prints a table as a script in Flink's dialect.
 * - `sinks` looks into the topics, folders and Paimon tables that Flink reads and writes.
 * - `controllers` keep the cluster's jobs as the catalog wants them.
 */

import { engineOptionsOf } from "../../options/engine.ts";
import type { RemoteEngine } from "../../services/remote-engine.ts";
import { newId } from "../../system/ids.ts";
import type { ControllerKind } from "../controller/controller.ts";
import { isTeardown } from "../transitions/handover.ts";
import { Cluster, checkpointDirectoryOf } from "./cluster/cluster.ts";
import { withSecrets } from "./cluster/secrets.ts";
import { BatchController } from "./controllers/batch.ts";
import { StreamingController } from "./controllers/streaming.ts";
import { TeardownController } from "./controllers/teardown.ts";
import { checkFolderIsEmpty, startingNow } from "./sinks/output.ts";
import { exportScript } from "./sql/export.ts";
import { currentScript, scriptOf } from "./sql/script.ts";

export const flink: RemoteEngine<ControllerKind> = {
  checkDefinition({ table, program }, query, resolver) {
    // Printing the job finds all that Flink cannot run.
    scriptOf({ table, program, query, resolver, resolvePath: String });
  },

  async checkOnCluster(host, version, signal) {
    const { settings, objects, explain } = currentScript(host, version, { spell: withSecrets });
    const cluster = new Cluster(host, engineOptionsOf(version.table), signal, version);
    await using session = await cluster.gateway.open(settings);
    await cluster.jobManager(session.jobManagerUrl, newId()).state();
    if (version.table.materialization.mode === "CONTINUOUS") checkpointDirectoryOf(session);
    for (const { create } of objects) await session.run(create);
    await session.run(explain);
  },

  async pinSink(host, { table, program }) {
    await checkFolderIsEmpty(host, table, program.timeZone);
    // A later version finds the start of its sink when it takes that over.
    return table.materialization.version === 1 ? startingNow(host, table) : table;
  },

  exportScript,

  controllerOf(job) {
    if (isTeardown(job)) return TeardownController;
    return job.mode === "FULL" ? BatchController : StreamingController;
  },
};
