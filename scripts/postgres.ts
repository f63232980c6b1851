/** A local PostgreSQL for the examples: `bun scripts/postgres.ts start [port]`, and `stop`, `restart` or `remove`. */
import {
  localPostgres,
  removePostgres,
  restartPostgres,
  startPostgres,
  stopPostgres,
  urlOf,
} from "./postgres-server.ts";

const [command, port = "5432"] = process.argv.slice(2);
const server = localPostgres(port === "free" ? undefined : Number(port));

if (command === "start" || command === "restart") {
  await (command === "start" ? startPostgres : restartPostgres)(server);
  console.log(`PostgreSQL listens at ${urlOf(server)}. Its databases and log are in ${server.directory}.`);
} else if (command === "stop") {
  await stopPostgres(server);
} else if (command === "remove") {
  await removePostgres(server);
} else {
  console.error("Usage: bun scripts/postgres.ts start|stop|restart|remove [port|free]");
  process.exit(2);
}
