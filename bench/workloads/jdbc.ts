/** The jdbc connector against the databases' own clients. Each database runs on loopback, and shares the same cores. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { HOST } from "../../scripts/java.ts";
import * as my from "../../scripts/mysql-server.ts";
import * as pg from "../../scripts/postgres-server.ts";
import { Server } from "../engines/mtbin.ts";
import { figuresFrom, MB, repeated, type Setting, scaled, seconds, type Workload } from "../workload.ts";

const COLUMNS = "id BIGINT NOT NULL, customer INT, name VARCHAR(40), amount DECIMAL(10, 2), placed TIMESTAMP(3)";
const KEY = "PRIMARY KEY (id) NOT ENFORCED";
const UPDATED = ["customer", "name", "amount", "placed"];
/** It reads every column, and means the same everywhere. */
const CHECKSUM = "COUNT(*), SUM(id + customer + CHAR_LENGTH(name) + amount + EXTRACT(MINUTE FROM placed))";

interface Database extends AsyncDisposable {
  /** The WITH clause for one of its tables. */
  on(table: string, more?: string): string;
  /** Runs statements through its own client, and returns the rows' text unless it goes to a file. */
  client(statements: string, outputFile?: string): Promise<string>;
  /** The statement that gives a table's rows as fast as that client can. */
  dump(table: string): string;
  /** The statements that upsert a file of such rows as fast as it can. */
  upsert(table: string, file: string): string;
}

async function output(command: string[], input: string, file?: string): Promise<string> {
  const child = Bun.spawn(command, {
    stdin: new Blob([input]),
    stdout: file ? Bun.file(file) : "pipe",
    stderr: "pipe",
  });
  const text = file ? "" : await new Response(child.stdout as ReadableStream).text();
  if ((await child.exited) !== 0) throw new Error(`${command[0]} failed: ${await child.stderr.text()}`);
  return text.trim();
}

function options(
  scheme: string,
  port: number,
  { username, password, database }: typeof pg.ACCOUNT | typeof my.ACCOUNT,
) {
  return (table: string, more = ""): string =>
    `WITH ('connector' = 'jdbc', 'url' = 'jdbc:${scheme}://${HOST}:${port}/${database}', 'table-name' = '${table}',
      'username' = '${username}', 'password' = '${password}'${more})`;
}

async function postgres(): Promise<Database> {
  const server = pg.localPostgres();
  await pg.startPostgres(server, { max_wal_size: "4GB", autovacuum: "off" });
  const psql = [pg.programOf("psql"), pg.urlOf(server), "-XqAt", "-F", "\t", "-v", "ON_ERROR_STOP=1"];
  return {
    on: options("postgresql", server.port, pg.ACCOUNT),
    client: (statements, file) => output(psql, statements, file),
    dump: (table) => `COPY ${table} TO STDOUT`,
    upsert: (table, file) => `BEGIN; CREATE TEMPORARY TABLE staged (LIKE ${table}) ON COMMIT DROP;
      \\copy staged FROM '${file}'
      INSERT INTO ${table} TABLE staged ON CONFLICT (id) DO UPDATE SET ${UPDATED.map((name) => `${name} = excluded.${name}`)}; COMMIT`,
    [Symbol.asyncDispose]: () => pg.removePostgres(server),
  };
}

async function mysql(): Promise<Database> {
  const server = my.localMySql();
  await my.startMySql(server);
  const { username, password, database } = my.ACCOUNT;
  const login = [`-h${HOST}`, `-P${server.port}`, `-u${username}`, `-p${password}`, database];
  const command = [my.programOf("mysql"), "--no-defaults", "--quick", "--local-infile", "-BN", ...login];
  await output(command, "SET GLOBAL local_infile = ON, GLOBAL time_zone = '+00:00'");
  return {
    on: options("mysql", server.port, my.ACCOUNT),
    client: (statements, file) => output(command, statements, file),
    dump: (table) => `SELECT * FROM ${table}`,
    upsert: (table, file) => `LOAD DATA LOCAL INFILE '${file}' REPLACE INTO TABLE ${table}`,
    [Symbol.asyncDispose]: () => my.removeMySql(server),
  };
}

const createTable = (name: string): string =>
  `DROP TABLE IF EXISTS ${name}; CREATE TABLE ${name} (${COLUMNS}, PRIMARY KEY (id));`;

/** A file of tab-separated orders. Each `version` has other amounts. */
function ordersFile({ folder }: Setting, rows: number, version: number): { readonly path: string } & Disposable {
  const path = join(folder, `jdbc-orders-${version}.tsv`);
  const line = (_: unknown, id: number): string => {
    const placed = new Date(Date.UTC(2026, 0, 1) + id * 1237).toISOString().slice(0, -1).replace("T", " ");
    return `${id}\t${(id * 7919) % 100_003}\tcustomer number ${id % 9973}\t${(id % 1000) + version}.25\t${placed}\n`;
  };
  writeFileSync(path, Array.from({ length: rows }, line).join(""));
  return { path, [Symbol.dispose]: () => rmSync(path) };
}

const fileTable = (name: string, path: string): string =>
  `CREATE TABLE ${name} (${COLUMNS}, pt AS PROCTIME()) WITH ('connector' = 'filesystem', 'path' = '${path}',
    'format' = 'csv', 'csv.field-delimiter' = '\\t', 'csv.header' = 'false')`;

function checkSame(ours: readonly unknown[], theirs: string): void {
  const [found, expected] = [ours, theirs.split("\t")].map((cells) => cells.map(Number).join());
  if (found !== expected) throw new Error(`The answer is ${found}, and should be ${expected}`);
}

function sink(name: string, start: () => Promise<Database>, peer: string, atMost?: number): Workload {
  return {
    name: `jdbc-sink-${name.toLowerCase()}`,
    summary: "A materialized table upserts a million new rows into a database, and then a change to each",
    variant: `${name}, against ${peer}`,
    needsPeer: true,
    async run(setting) {
      await using db = await start();
      using first = ordersFile(setting, scaled(1_000_000, setting), 0);
      using second = ordersFile(setting, scaled(1_000_000, setting), 1);
      const runs = await repeated(setting.repeats, async () => {
        await using server = await Server.start(setting.folder);
        await db.client(createTable("ours") + createTable("theirs"));
        await server.sql(`CREATE TABLE orders (${COLUMNS}, ${KEY});
          CREATE MATERIALIZED TABLE published (${KEY}) ${db.on("ours")} AS TABLE orders; FLUSH`);
        return await repeated(2, async (turn) => {
          const { path } = [first, second][turn];
          await server.sql(`ALTER MATERIALIZED TABLE published SUSPEND; SET 'execution.runtime-mode' = 'batch';
            ${fileTable(`file${turn}`, path)}; INSERT INTO orders SELECT id, ${UPDATED} FROM file${turn}`);
          const ours = await server.usage.costOf(() => server.sql("ALTER MATERIALIZED TABLE published RESUME; FLUSH"));
          const theirs = await seconds(() => db.client(db.upsert("theirs", path)));
          const [found, expected] = await Promise.all(
            ["ours", "theirs"].map((table) => db.client(`SELECT ${CHECKSUM} FROM ${table}`)),
          );
          checkSame(found.split("\t"), expected);
          return { ...ours, theirs };
        });
      });
      const against = ["new rows, time against the client", "changes, time against the client"];
      return figuresFrom(
        runs,
        ["new rows", "changes"].flatMap((what, turn) => [
          [what, "s", (run) => run[turn].seconds],
          [`${what}, mtbin's CPU`, "s", (run) => run[turn].cpuSeconds],
          [against[turn], "×", (run) => run[turn].seconds / run[turn].theirs],
        ]),
        Object.fromEntries(against.map((figure) => [figure, atMost === undefined ? undefined : { atMost }])),
      );
    },
  };
}

function scan(name: string, start: () => Promise<Database>, peer: string): Workload {
  return {
    name: `jdbc-scan-${name.toLowerCase()}`,
    summary: "A query reads all five columns of a database's table of a million rows",
    variant: `${name}, against ${peer}`,
    needsPeer: true,
    async run(setting) {
      await using db = await start();
      using file = ordersFile(setting, scaled(1_000_000, setting), 0);
      await db.client(createTable("orders") + db.upsert("orders", file.path));
      const expected = await db.client(`SELECT ${CHECKSUM} FROM orders`);
      await using server = await Server.start(setting.folder);
      await server.sql(`CREATE TABLE orders ${db.on("orders")}`);
      const runs = await repeated(setting.repeats, async () => ({
        ...(await server.usage.costOf(async () =>
          checkSame((await server.sql(`SELECT ${CHECKSUM} FROM orders`))[0], expected),
        )),
        theirs: await seconds(() => db.client(db.dump("orders"), "/dev/null")),
      }));
      return figuresFrom(runs, [
        ["time", "s", (run) => run.seconds],
        ["mtbin's CPU", "s", (run) => run.cpuSeconds],
        ["peak memory", "MB", (run) => run.peakBytes / MB],
        ["time against the client", "×", (run) => run.seconds / run.theirs],
      ]);
    },
  };
}

function lookup(name: string, start: () => Promise<Database>): Workload {
  return {
    name: `jdbc-lookup-${name.toLowerCase()}`,
    summary: "A CONTINUOUS table looks a million rows up among 100,000 keys of a database, and sums what it finds",
    variant: name,
    needsPeer: true,
    async run(setting) {
      const rows = scaled(1_000_000, setting);
      await using db = await start();
      using file = ordersFile(setting, rows, 0);
      await db.client(createTable("orders") + db.upsert("orders", file.path));
      const sums = "SELECT COUNT(*) AS n, SUM(c.amount + CHAR_LENGTH(c.name)) AS total";
      const expected = await db.client(`${sums} FROM orders o JOIN orders c ON o.customer = c.id`);
      const timeWith = async (cache: string): Promise<number> => {
        await using server = await Server.start(setting.folder);
        await server.sql(`${fileTable("o", file.path)}; CREATE TABLE customers ${db.on("orders", cache)}`);
        const query = `${sums} FROM o JOIN customers FOR SYSTEM_TIME AS OF o.pt AS c ON o.customer = c.id`;
        const taken = await seconds(() => server.sql(`CREATE MATERIALIZED TABLE m AS ${query}; FLUSH`));
        checkSame((await server.sql("TABLE m"))[0], expected);
        return taken;
      };
      const runs = await repeated(setting.repeats, async () => ({
        plain: await timeWith(""),
        cached: await timeWith(", 'lookup.cache' = 'PARTIAL', 'lookup.partial-cache.max-rows' = '200000'"),
      }));
      return figuresFrom(runs, [
        ["with no cache", "M rows/s", (run) => rows / run.plain / 1e6],
        ["with a cache", "M rows/s", (run) => rows / run.cached / 1e6],
      ]);
    },
  };
}

export const jdbcWorkloads = [
  sink("Postgres", postgres, "COPY and one INSERT … ON CONFLICT", 2),
  sink("MySQL", mysql, "LOAD DATA … REPLACE"),
  scan("Postgres", postgres, "psql's COPY … TO STDOUT"),
  scan("MySQL", mysql, "mysql --quick"),
  lookup("Postgres", postgres),
  lookup("MySQL", mysql),
];
