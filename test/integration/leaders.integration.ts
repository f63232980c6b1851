/** A cluster of three brokers, whose leaders move. */
import { expect, test } from "bun:test";
import { Kafka, logLevel } from "kafkajs";
import { addressOf, freePorts, startBroker, stopBroker } from "../../scripts/kafka-broker.ts";
import { scratchFolder, TestEngine } from "../support/engine.ts";
import { EXACTLY_ONCE, eventually, newName, onTopic } from "./peers.ts";

const ROWS = 300;

test("every row is read and written once while one broker stops and another is killed", async () => {
  await using running = new AsyncDisposableStack();
  const brokers = [];
  for (const nodeId of [1, 2, 3]) {
    const broker = {
      directory: scratchFolder(),
      firstPort: freePorts(),
      replicas: 3,
      joins: brokers[0] && { controller: brokers[0], nodeId },
    };
    running.defer(() => stopBroker(broker, "SIGKILL"));
    brokers.push(broker);
    await startBroker(broker);
  }
  const admin = new Kafka({ brokers: [addressOf(brokers[0])], logLevel: logLevel.NOTHING }).admin();
  running.defer(() => admin.disconnect());
  await eventually(async () => (await admin.connect().then(() => admin.describeCluster())).brokers.length === 3);
  const [input, output] = [newName(), newName()];
  const replicaAssignment = [
    [1, 2, 3],
    [2, 3, 1],
    [3, 2, 1],
  ].map((replicas, partition) => ({ partition, replicas }));
  await admin.createTopics({
    waitForLeaders: false,
    topics: [input, output].map((topic) => ({ topic, replicaAssignment })),
  });
  const leaders = async () => {
    const [{ partitions }] = (await admin.fetchTopicMetadata({ topics: [input] })).topics;
    return partitions
      .toSorted((a, b) => a.partitionId - b.partitionId)
      .map(({ leader }) => leader)
      .join();
  };
  await eventually(async () => (await leaders()) === "1,2,3");

  const engine = await TestEngine.open();
  const servers = { "properties.bootstrap.servers": brokers.map((broker) => addressOf(broker)).join() };
  await engine.sql(`CREATE TABLE t (n INT) ${onTopic(input, { ...servers, "sink.partitioner": "round-robin" })};
    CREATE MATERIALIZED TABLE m ${onTopic(output, { ...servers, ...EXACTLY_ONCE })} FRESHNESS = INTERVAL '1' SECOND AS SELECT n FROM t;
    CREATE TABLE copy (n INT) ${onTopic(output, servers)}`);
  let rounds = 0;
  /** No statement may fail, although each starts while the cluster still names a leader that has gone. */
  const round = async () => {
    const values = Array.from({ length: ROWS }, (_, index) => `(${rounds * ROWS + index})`);
    const rows = ++rounds * ROWS;
    await engine.sql(`INSERT INTO t VALUES ${values}; FLUSH`);
    expect(await engine.sql("SELECT COUNT(*), COUNT(DISTINCT n) FROM m")).toEqual([[rows, rows]]);
    await eventually(async () =>
      expect(await engine.sql("SELECT COUNT(*), COUNT(DISTINCT n) FROM copy")).toEqual([[rows, rows]]),
    );
  };
  await round();
  await Promise.all([stopBroker(brokers[1], "SIGTERM"), eventually(async () => (await leaders()) === "1,3,3")]);
  await round();
  await stopBroker(brokers[2], "SIGKILL");
  await round();
  expect(await leaders()).toBe("1,1,1");
});
