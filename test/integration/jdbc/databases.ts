/** Postgres and MySQL behind one face, so that a test of the jdbc connector runs on both. */
import { afterAll, beforeAll, onTestFinished } from "bun:test";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { SQL } from "bun";
import * as my from "../../../scripts/mysql-server.ts";
import * as pg from "../../../scripts/postgres-server.ts";
import { usePostgres } from "../postgres.ts";

/** Call it at the top of a test file. */
export function useDatabases() {
  const postgresServer = usePostgres();
  const mysqlServer = my.localMySql();
  beforeAll(() => my.startMySql(mysqlServer), 600_000);
  afterAll(() => my.removeMySql(mysqlServer), 60_000);
  const postgres = {
    name: "Postgres",
    certificate: pg.certificateOf(postgresServer),
    create: (script) => createDatabase("postgresql", postgresServer, pg, script),
    crash: () => pg.stopPostgres(postgresServer, "immediate"),
    start: () => pg.startPostgres(postgresServer),
  };
  const mysql = {
    name: "MySQL",
    certificate: my.certificateOf(mysqlServer),
    create: (script) => createDatabase("mysql", mysqlServer, my, script),
    crash: () => my.stopMySql(mysqlServer, "SIGKILL"),
    start: () => my.startMySql(mysqlServer),
  };
  return { postgres, mysql };
}

async function createDatabase(scheme, server, { ACCOUNT, urlOf }, script) {
  const name = `test_${crypto.randomUUID().slice(0, 8)}`;
  await using admin = new SQL(urlOf(server), { max: 1, tls: "require" });
  await admin.unsafe(`CREATE DATABASE ${name}`).simple();
  const client = new SQL(urlOf(server, name), { max: 1, tls: "require" });
  onTestFinished(() => client.close({ timeout: 0 }));
  const url = `jdbc:${scheme}://127.0.0.1:${server.port}/${name}`;
  const database = {
    name,
    url,
    port: server.port,
    password: ACCOUNT.password,
    run: async (statements) => void (await client.unsafe(statements).simple()),
    /** Each row as the server's own texts, joined by `|`. */
    lines: async (query) =>
      [...(await client.unsafe(query).simple().raw())].map((row) => row.map((cell) => cell ?? "NULL").join("|")),
    optionsOf(table) {
      return { connector: "jdbc", url, "table-name": table, username: ACCOUNT.username, password: ACCOUNT.password };
    },
    /** The WITH clause for one of its tables. */
    on(table, others = {}) {
      const options = Object.entries({ ...database.optionsOf(table), ...others });
      const given = options.filter(([, value]) => value !== undefined);
      return `WITH (${given.map(([key, value]) => `'${key}' = '${value.replaceAll("'", "''")}'`).join(", ")})`;
    },
  };
  if (script) await database.run(script);
  return database;
}

/** A way to the database that can fall silent, as a network does. A connection that has lost a packet stays silent. */
export async function unsteadyLink(database) {
  const link = { isSilent: false };
  const sockets = [];
  const proxy = createServer((near) => {
    const far = connect(database.port, "127.0.0.1");
    let isCut = false;
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.push(from);
      from.on("data", (bytes) => {
        isCut ||= link.isSilent;
        if (!isCut) to.write(bytes);
      });
      from.on("error", () => {}).on("close", () => to.destroy());
    }
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    proxy.close();
  });
  return Object.assign(link, { url: database.url.replace(`:${database.port}/`, `:${proxy.address().port}/`) });
}
