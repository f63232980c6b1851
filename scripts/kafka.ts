/** A local broker for the examples: `bun scripts/kafka.ts start [port]`, and `stop`. */
import { addressOf, localBroker, startBroker, stopBroker } from "./kafka-broker.ts";

const [command, port = "9092"] = process.argv.slice(2);
const broker = localBroker(Number(port));

if (command === "start") {
  await startBroker(broker);
  console.log(`Kafka listens on ${addressOf(broker)}. Its topics and log are in ${broker.directory}.`);
} else if (command === "stop") {
  await stopBroker(broker);
} else {
  console.error("Usage: bun scripts/kafka.ts start [port] | stop");
  process.exit(2);
}
