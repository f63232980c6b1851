/** A local MySQL for the examples: `bun scripts/mysql.ts start [port]`, and `stop`, `restart` or `remove`. */
import { localMySql, removeMySql, startMySql, stopMySql, urlOf } from "./mysql-server.ts";

const [command, port = "3306"] = process.argv.slice(2);
const server = localMySql(port === "free" ? undefined : Number(port));

if (command === "start" || command === "restart") {
  if (command === "restart") await stopMySql(server);
  await startMySql(server);
  console.log(`MySQL listens at ${urlOf(server)}. Its databases and log are in ${server.directory}.`);
} else if (command === "stop") {
  await stopMySql(server);
} else if (command === "remove") {
  await removeMySql(server);
} else {
  console.error("Usage: bun scripts/mysql.ts start|stop|restart|remove [port|free]");
  process.exit(2);
}
