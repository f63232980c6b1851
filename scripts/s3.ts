/** A local S3 for the examples, with the bucket `lake`: `bun scripts/s3.ts start [port]`, and `stop`. */
import { join } from "node:path";
import { CACHE } from "./java.ts";
import { createBucket, endpointOf, environmentOf, startS3, stopS3 } from "./s3-server.ts";

const [command, port = "9000"] = process.argv.slice(2);
const server = { directory: join(CACHE, "s3"), port: Number(port) };

if (command === "start") {
  await startS3(server);
  createBucket(server, "lake");
  console.log(`S3 listens at ${endpointOf(server)}, with the bucket 'lake'. Its files are in ${server.directory}.`);
  for (const [name, value] of Object.entries(environmentOf(server))) console.log(`export ${name}=${value}`);
} else if (command === "stop") {
  await stopS3(server);
} else {
  console.error("Usage: bun scripts/s3.ts start [port] | stop");
  process.exit(2);
}
