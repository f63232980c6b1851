/** A real PostgreSQL for the tests of one file, on a free port, with a database for each test. */
import { afterAll, beforeAll, onTestFinished } from "bun:test";
import { SQL } from "bun";
import { HOST } from "../../scripts/java.ts";
import {
  ACCOUNT,
  localPostgres,
  programOf,
  removePostgres,
  startPostgres,
  urlOf,
} from "../../scripts/postgres-server.ts";

/** Call it at the top of a test file. `settings` are lines of `postgresql.conf`. */
export function usePostgres(settings = {}) {
  const server = localPostgres();
  beforeAll(() => startPostgres(server, { fsync: "off", ...settings }), 240_000);
  afterAll(() => removePostgres(server), 60_000);
  return server;
}

/** Runs one of PostgreSQL's own programs, such as `psql` or `pgbench`, and returns what it printed. */
export async function runProgram(name, args, input = "") {
  const child = Bun.spawn([programOf(name), ...args], { stdin: new Blob([input]), stderr: "pipe" });
  const [output, errors, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0) throw new Error(`${name} failed: ${errors}`);
  return output;
}

/** A new database, in which `script` has run. Its connection closes when the test ends. */
export async function createDatabase(server, script) {
  const name = `test_${crypto.randomUUID().slice(0, 8)}`;
  await runProgram("psql", [urlOf(server), "-c", `CREATE DATABASE ${name}`]);
  const url = urlOf(server, name);
  const client = new SQL(url, { max: 1 });
  onTestFinished(() => client.close({ timeout: 0 }));
  const database = {
    name,
    url,
    host: HOST,
    port: server.port,
    username: ACCOUNT.username,
    password: ACCOUNT.password,
    /** Runs statements, as one transaction unless they say otherwise. */
    run: async (statements) => void (await client.unsafe(statements).simple()),
    /** Each row is an array of values. */
    rows: async (query) => [...(await client.unsafe(query).values())],
  };
  if (script) await database.run(script);
  return database;
}
