/** The pages of the manual that need more than the executable. Each gets new peers, as pages share names of topics and tables. */
import { onTestFinished, test } from "bun:test";
import { dirname } from "node:path";
import { freeClusterPorts, startCluster, stopCluster, urlOf } from "../../scripts/flink-cluster.ts";
import { restCatalog, startRestCatalog } from "../../scripts/iceberg-catalog.ts";
import { freePortRange, stopService } from "../../scripts/java.ts";
import { freePorts, startBroker, stopBroker } from "../../scripts/kafka-broker.ts";
import { localMySql, programOf, removeMySql, startMySql } from "../../scripts/mysql-server.ts";
import { localPostgres, removePostgres, startPostgres } from "../../scripts/postgres-server.ts";
import { createBucket, startS3, stopS3 } from "../../scripts/s3-server.ts";
import { OTHER_PAGES, peersOf } from "../support/docs.ts";
import { followPages } from "../support/docs-reader.ts";
import { scratchFolder } from "../support/engine.ts";
import { schemaRegistry } from "../support/schema-registry.ts";

const portOf = (url) => Number(new URL(url).port);

/** Each starts what `scripts/` starts for a reader, and leaves its stop to the stack. */
const START = {
  async kafka(stack) {
    const broker = { directory: scratchFolder(), firstPort: freePorts() };
    await startBroker(stack.adopt(broker, () => stopBroker(broker, "SIGKILL")));
    return { port: broker.firstPort };
  },
  async registry() {
    return { port: portOf((await schemaRegistry()).url) };
  },
  async postgres(stack) {
    const server = stack.adopt(localPostgres(), removePostgres);
    await startPostgres(server, { fsync: "off" });
    return server;
  },
  async mysql(stack) {
    const server = stack.adopt(localMySql(), removeMySql);
    await startMySql(server);
    return { ...server, programs: dirname(programOf("mysql")) };
  },
  async s3(stack) {
    const server = { directory: scratchFolder(), port: freePortRange(1) };
    await startS3(stack.adopt(server, () => stopS3(server, "SIGKILL")));
    createBucket(server, "lake");
    return server;
  },
  async iceberg(stack) {
    const catalog = restCatalog(freePortRange(1), scratchFolder());
    stack.defer(() => stopService(catalog, "SIGKILL"));
    await startRestCatalog(catalog);
    return catalog;
  },
  async flink(stack) {
    const cluster = stack.adopt({ directory: scratchFolder(), firstPort: freeClusterPorts() }, stopCluster);
    await startCluster(cluster, { taskManagers: 1 });
    return { port: portOf(urlOf(cluster, "gateway")) };
  },
};

test.each(OTHER_PAGES)(
  "%s runs, and gives what it shows",
  async (page) => {
    const stack = new AsyncDisposableStack();
    onTestFinished(() => stack.disposeAsync(), 60_000);
    const peers = {};
    for (const name of peersOf(page)) peers[name] = await START[name](stack);
    await followPages([page], peers);
  },
  600_000,
);
