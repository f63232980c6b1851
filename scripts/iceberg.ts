/** A local REST catalog for the examples: `bun scripts/iceberg.ts start [port] [key=value…]`, and `stop [port]`. */
import { restCatalog, startRestCatalog, uriOf } from "./iceberg-catalog.ts";
import { stopService } from "./java.ts";

const [command, port = "8181", ...properties] = process.argv.slice(2);
const catalog = restCatalog(Number(port));

if (command === "start") {
  await startRestCatalog(catalog, Object.fromEntries(properties.map((pair) => pair.split(/=(.*)/s))));
  console.log(`Iceberg's REST catalog listens on ${uriOf(catalog)}. Its names and log are in ${catalog.directory}.`);
} else if (command === "stop") {
  await stopService(catalog);
} else {
  console.error("Usage: bun scripts/iceberg.ts start [port] [key=value…] | stop [port]");
  process.exit(2);
}
