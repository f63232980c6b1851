/** One PostgreSQL server on loopback, with logical replication and TLS. It needs the server's package, and `openssl`. */
import { appendFileSync, chmodSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { accepts, freePortRange, HOST, run } from "./java.ts";

/** The superuser and its first database. Every connection over TCP logs in with SCRAM. */
export const ACCOUNT = { username: "postgres", password: "postgres", database: "postgres" } as const;

/** PostgreSQL refuses to run as root, so root has this user run it. */
const UNPRIVILEGED_USER = process.getuid?.() === 0 ? "nobody" : undefined;

export interface Postgres {
  /** Holds its databases, its log and its certificate. */
  readonly directory: string;
  readonly port: number;
}

/** Lines of `postgresql.conf`, such as `{ wal_level: "replica" }`. */
export type Settings = Readonly<Record<string, string | number>>;

/** It lies in the temporary folder, which the unprivileged user can reach wherever the project is. */
export function localPostgres(port = freePortRange(1)): Postgres {
  return { directory: join(tmpdir(), `mtbin-postgres-${port}`), port };
}

export function dataOf({ directory }: Postgres): string {
  return join(directory, "data");
}

/** The server's own certificate, for 127.0.0.1 and localhost. */
export function certificateOf(server: Postgres): string {
  return join(dataOf(server), "server.crt");
}

export function urlOf({ port }: Postgres, database: string = ACCOUNT.database): string {
  return `postgresql://${ACCOUNT.username}:${ACCOUNT.password}@${HOST}:${port}/${database}`;
}

/** The path of one of PostgreSQL's own programs, such as `psql` or `pgbench`. */
export function programOf(name: string): string {
  return join(Bun.spawnSync(["pg_config", "--bindir"]).stdout.toString().trim(), name);
}

/** Keeps the databases that the directory already holds, and the settings of its earlier starts. */
export async function startPostgres(server: Postgres, settings: Settings = {}): Promise<void> {
  if (isRunning(server)) return;
  if (await accepts(server.port)) throw new Error(`Something else listens on ${HOST}:${server.port}.`);
  if (!existsSync(dataOf(server))) initialize(server);
  configure(server, settings);
  await control(server, "start", "--log", join(server.directory, "postgres.log"));
}

/** `immediate` is a crash: the next start recovers from the WAL. */
export async function stopPostgres(server: Postgres, mode: "fast" | "immediate" = "fast"): Promise<void> {
  if (isRunning(server)) await control(server, "stop", "--mode", mode);
}

export async function restartPostgres(
  server: Postgres,
  mode?: "fast" | "immediate",
  settings?: Settings,
): Promise<void> {
  await stopPostgres(server, mode);
  await startPostgres(server, settings);
}

export async function removePostgres(server: Postgres): Promise<void> {
  await stopPostgres(server, "immediate");
  rmSync(server.directory, { recursive: true, force: true });
}

/** The command line that runs `command` as the owner of the server's files. */
export function asOwner(...command: string[]): string[] {
  return UNPRIVILEGED_USER ? ["runuser", "-u", UNPRIVILEGED_USER, "--", ...command] : command;
}

function isRunning(server: Postgres): boolean {
  return Bun.spawnSync(asOwner(programOf("pg_ctl"), "status", "-D", dataOf(server))).success;
}

async function control(server: Postgres, ...args: string[]): Promise<void> {
  const command = asOwner(programOf("pg_ctl"), ...args, "-D", dataOf(server), "--wait", "--timeout", "180");
  const child = Bun.spawn(command, { cwd: server.directory, stdout: "ignore", stderr: "pipe" });
  if ((await child.exited) !== 0) throw new Error(`${await child.stderr.text()}The log is in ${server.directory}.`);
}

function initialize(server: Postgres): void {
  const { directory, port } = server;
  mkdirSync(directory, { recursive: true });
  const passwordFile = join(directory, "password");
  writeFileSync(passwordFile, ACCOUNT.password);
  if (UNPRIVILEGED_USER) run(["chown", "-R", UNPRIVILEGED_USER, directory]);
  const login = ["-U", ACCOUNT.username, "--pwfile", passwordFile, "--auth", "scram-sha-256"];
  run(asOwner(programOf("initdb"), "-D", dataOf(server), ...login, "-E", "UTF8", "--locale", "C", "--no-sync"));

  const key = join(dataOf(server), "server.key");
  const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", key];
  const subject = ["-subj", "/CN=localhost", "-addext", `subjectAltName=IP:${HOST},DNS:localhost`, "-days", "3650"];
  run(asOwner("openssl", "req", "-x509", ...newKey, ...subject, "-out", certificateOf(server)));
  chmodSync(key, 0o600);

  configure(server, {
    port,
    listen_addresses: HOST,
    unix_socket_directories: "",
    ssl: "on",
    timezone: "UTC",
    wal_level: "logical",
    max_replication_slots: 64,
    max_wal_senders: 64,
  });
}

function configure(server: Postgres, settings: Settings): void {
  const lines = Object.entries(settings).map(([name, value]) => `${name} = '${value}'\n`);
  appendFileSync(join(dataOf(server), "postgresql.conf"), lines.join(""));
}
