/** A local Kafka broker, and as much of a Schema Registry as writing and reading a topic needs. */
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { addressOf, freePorts, startBroker, stopBroker } from "../../scripts/kafka-broker.ts";

/** With its optimizing compiler, so that neither the broker nor a peer is held back. */
export const FULL_JVM = ["-Xmx512m"];

export interface Kafka extends AsyncDisposable {
  readonly address: string;
  readonly registryUrl: string;
}

export async function startKafka(folder: string): Promise<Kafka> {
  const broker = { directory: mkdtempSync(join(folder, "kafka-")), firstPort: freePorts() };
  await using starting = new AsyncDisposableStack();
  starting.defer(() => rmSync(broker.directory, { recursive: true, force: true }));
  starting.defer(() => stopBroker(broker, "SIGKILL"));
  await startBroker(broker, FULL_JVM);
  const schemas: string[] = [];
  const registry = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    routes: {
      "/schemas/types": Response.json(["AVRO"]),
      "/schemas/ids/:id": ({ params }) => new Response(schemas[Number(params.id) - 1]),
      "/subjects/:subject/versions/latest": new Response(null, { status: 404 }),
      "/subjects/:subject/versions": async (request) => Response.json({ id: schemas.push(await request.text()) }),
    },
  });
  starting.defer(() => registry.stop(true));
  const running = starting.move();
  return {
    address: addressOf(broker),
    registryUrl: registry.url.origin,
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}
