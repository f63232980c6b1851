/** One MySQL server on loopback, from conda-forge. It makes its own certificate, and so offers TLS. */
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { condaEnvironment } from "./conda.ts";
import { accepts, freePortRange, HOST, run } from "./java.ts";

/** The superuser and its first database. */
export const ACCOUNT = { username: "root", password: "mysql", database: "mtbin" } as const;

export interface MySql {
  /** Holds its databases, its log and its certificate. */
  readonly directory: string;
  readonly port: number;
}

/** It lies in the temporary folder, as the path of its socket must be short. */
export function localMySql(port = freePortRange(1)): MySql {
  return { directory: join(tmpdir(), `mtbin-mysql-${port}`), port };
}

export function urlOf({ port }: MySql, database: string = ACCOUNT.database): string {
  return `mysql://${ACCOUNT.username}:${ACCOUNT.password}@${HOST}:${port}/${database}`;
}

/** That of the authority which signed the server's certificate. */
export function certificateOf({ directory }: MySql): string {
  return join(directory, "data", "ca.pem");
}

/** The path of one of MySQL's own programs, such as `mysql`. */
export function programOf(name: string): string {
  return join(condaEnvironment("mysql", ["mysql-server=9", "mysql-client=9"]), name);
}

/** Keeps the databases that the directory already holds. */
export async function startMySql(server: MySql): Promise<void> {
  if (processIdOf(server) !== undefined) return;
  if (await accepts(server.port)) throw new Error(`Something else listens on ${HOST}:${server.port}.`);
  if (!existsSync(settingsOf(server))) initialize(server);
  const child = Bun.spawn([...commandOf(server), "--daemonize"], { stdout: "ignore", stderr: "ignore" });
  if ((await child.exited) !== 0) throw new Error(`MySQL did not start. The log is in ${server.directory}.`);
}

/** SIGKILL is a crash: the next start recovers from the redo log. */
export async function stopMySql(server: MySql, signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> {
  const id = processIdOf(server);
  if (id === undefined) return;
  process.kill(id, signal);
  while (processIdOf(server) !== undefined || (await accepts(server.port))) await Bun.sleep(100);
  // A killed server's id may still be taken when the next one looks at its lock.
  rmSync(join(server.directory, "socket.lock"), { force: true });
}

export async function removeMySql(server: MySql): Promise<void> {
  await stopMySql(server, "SIGKILL");
  rmSync(server.directory, { recursive: true, force: true });
}

function settingsOf({ directory }: MySql): string {
  return join(directory, "my.cnf");
}

function commandOf(server: MySql): string[] {
  return [programOf("mysqld"), `--defaults-file=${settingsOf(server)}`];
}

/** Undefined unless it runs: the id on file may since have gone to another program. */
function processIdOf(server: MySql): number | undefined {
  const file = join(server.directory, "pid");
  if (!existsSync(file)) return undefined;
  const id = readFileSync(file, "utf8").trim();
  const command = Bun.spawnSync(["ps", "-ww", "-o", "args=", "-p", id]).stdout.toString();
  return command.includes(settingsOf(server)) ? Number(id) : undefined;
}

function initialize(server: MySql): void {
  const { directory, port } = server;
  mkdirSync(directory, { recursive: true });
  const settings = `[mysqld]
${process.getuid?.() === 0 ? "user=root" : ""}
port=${port}
bind-address=${HOST}
datadir=${join(directory, "data")}
socket=${join(directory, "socket")}
pid-file=${join(directory, "pid")}
log-error=${join(directory, "mysql.log")}
loose-mysqlx=off
performance-schema=off
skip-log-bin
`;
  const firstStatements = join(directory, "first.sql");
  const user = `'${ACCOUNT.username}'@'localhost'`;
  writeFileSync(settingsOf(server), settings);
  writeFileSync(
    firstStatements,
    `ALTER USER ${user} IDENTIFIED BY '${ACCOUNT.password}';\nCREATE DATABASE ${ACCOUNT.database};\n`,
  );
  run([...commandOf(server), "--initialize-insecure", `--init-file=${firstStatements}`]);
}
