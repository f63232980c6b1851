/** A local Flink cluster and a Kafka broker: `bun scripts/flink.ts start [Flink's port] [Kafka's port]`, and `stop`. */
import { localCluster, startCluster, stopCluster, urlOf } from "./flink-cluster.ts";
import { addressOf, localBroker, startBroker, stopBroker } from "./kafka-broker.ts";

const [command, flinkPort = "8082", kafkaPort = "9092"] = process.argv.slice(2);
const cluster = localCluster(Number(flinkPort));
const broker = localBroker(Number(kafkaPort));

if (command === "start") {
  await Promise.all([startBroker(broker), startCluster(cluster)]);
  console.log(`Flink's SQL Gateway, for 'engine.url': ${urlOf(cluster, "gateway")}`);
  console.log(`Flink's dashboard: ${urlOf(cluster, "jobManager")}`);
  console.log(`Kafka: ${addressOf(broker)}`);
  console.log(`The logs are in ${cluster.directory} and ${broker.directory}.`);
} else if (command === "stop") {
  await Promise.all([stopCluster(cluster), stopBroker(broker)]);
} else {
  console.error("Usage: bun scripts/flink.ts start [Flink's port] [Kafka's port] | stop");
  process.exit(2);
}
