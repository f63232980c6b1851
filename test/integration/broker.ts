/**
 * One broker for all the integration tests, on free ports and in a scratch folder.
 * With KAFKA_PORT set they use the one that `bun scripts/kafka.ts start PORT` has started.
 */
import { afterAll, beforeAll } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePorts, localBroker, startBroker, stopBroker } from "../../scripts/kafka-broker.ts";

const { KAFKA_PORT } = process.env;

export const broker = KAFKA_PORT
  ? localBroker(Number(KAFKA_PORT))
  : { directory: mkdtempSync(join(tmpdir(), "mtbin-kafka-")), firstPort: freePorts() };

beforeAll(() => startBroker(broker), 600_000);

afterAll(async () => {
  if (KAFKA_PORT) return;
  await stopBroker(broker, "SIGKILL");
  rmSync(broker.directory, { recursive: true, force: true });
}, 60_000);
