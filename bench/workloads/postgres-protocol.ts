/** Postgres's own clients against `--pg-port`, and against Postgres with the same rows. All share the same cores. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePortRange, HOST } from "../../scripts/java.ts";
import * as pg from "../../scripts/postgres-server.ts";
import { Server } from "../engines/mtbin.ts";
import { figuresFrom, type Measure, repeated, type Setting, scaled, seconds, type Workload } from "../workload.ts";

const COLUMNS = "id INT NOT NULL, customer BIGINT, name VARCHAR(40), amount DECIMAL(10, 2), placed TIMESTAMP(3)";
const CLIENT_COUNTS = [1, 8];
const READING_SECONDS = 4;

/** Something of mtbin's, and the same of Postgres's. */
type Both<T> = readonly [ours: T, theirs: T];

async function output(program: string, args: readonly string[]): Promise<string> {
  const child = Bun.spawn([pg.programOf(program), ...args], { stderr: "pipe" });
  const [text, errors, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0) throw new Error(`${program} failed: ${errors}`);
  return text;
}

const psql = (url: string, statement: string, ...flags: string[]): Promise<string> =>
  output("psql", ["-XqAt", ...flags, "-c", statement, url]);

async function ofBoth<T>([ours, theirs]: Both<string>, work: (url: string) => Promise<T>): Promise<Both<T>> {
  return [await work(ours), await work(theirs)];
}

/** Starts both with the same table `orders`, and gives their URLs. Neither encrypts. */
async function startBoth(stack: AsyncDisposableStack, setting: Setting, rows: number): Promise<Both<string>> {
  const port = freePortRange(1);
  stack.use(await Server.start(setting.folder, { flags: ["--pg-port", String(port)] }));
  const postgres = stack.adopt(pg.localPostgres(), pg.removePostgres);
  await pg.startPostgres(postgres, { shared_buffers: "512MB", fsync: "off" });
  const urls = [`postgresql://${HOST}:${port}/default_catalog`, `${pg.urlOf(postgres)}?sslmode=disable`] as const;
  const file = stack.adopt(join(setting.folder, "protocol-orders.tsv"), rmSync);
  await psql(urls[0], `CREATE TABLE orders (${COLUMNS}, PRIMARY KEY (id) NOT ENFORCED)`);
  await psql(
    urls[1],
    `CREATE TABLE orders (${COLUMNS}, PRIMARY KEY (id));
     INSERT INTO orders SELECT n, n * 7919::BIGINT % 100003, 'customer number ' || n % 9973, n % 1000 + 0.25,
       TIMESTAMP '2026-01-01' + n * INTERVAL '1237 ms' FROM generate_series(1, ${rows}) n`,
  );
  await psql(urls[1], "VACUUM ANALYZE orders");
  await psql(urls[1], `\\copy orders TO '${file}'`);
  await psql(urls[0], `\\copy orders FROM '${file}'`);
  return urls;
}

function checkSame([ours, theirs]: Both<string>): void {
  const [found, expected] = [ours, theirs].map((text) => text.split("\n").sort().join("\n"));
  if (ours === "" || found !== expected) throw new Error("The rows are not those that Postgres gives");
}

const readsByKey: Workload = {
  name: "postgres-reads",
  summary: "pgbench reads random rows of a million by their key, with a prepared statement",
  needsPeer: true,
  async run(setting) {
    await using stack = new AsyncDisposableStack();
    const rows = scaled(1_000_000, setting);
    const urls = await startBoth(stack, setting, rows);
    const query = "SELECT customer, name, amount FROM orders WHERE id =";
    checkSame(await ofBoth(urls, (url) => psql(url, `${query} ${rows / 2}`)));
    const script = stack.adopt(join(setting.folder, "read-by-key.sql"), rmSync);
    writeFileSync(script, `\\set id random(1, ${rows})\n${query} :id;\n`);
    const rateOf = async (url: string, clients: number): Promise<number> => {
      const flags = ["-n", "-M", "prepared", "-f", script, "-T", String(READING_SECONDS), "-c", String(clients)];
      return Number(/tps = ([\d.]+)/.exec(await output("pgbench", [...flags, url]))?.[1]);
    };
    // This decodes the table, and compiles the code on the way.
    await rateOf(urls[0], Math.max(...CLIENT_COUNTS));
    const figures = await Array.fromAsync(CLIENT_COUNTS, async (clients) => {
      const runs = await repeated(setting.repeats, () => ofBoth(urls, (url) => rateOf(url, clients)));
      const measures: Measure<Both<number>>[] = [
        ["reads", "/s", ([ours]) => ours],
        ["Postgres's reads", "/s", ([, theirs]) => theirs],
        ["rate against Postgres", "×", ([ours, theirs]) => ours / theirs],
      ];
      const name = clients === 1 ? "1 client" : `${clients} clients`;
      return figuresFrom(runs, measures, { "rate against Postgres": { atLeast: 0.5 } }).map((figure) => ({
        ...figure,
        case: name,
      }));
    });
    return figures.flat();
  },
};

const millionRows: Workload = {
  name: "postgres-rows",
  summary: "psql takes a million rows of five columns",
  needsPeer: true,
  async run(setting) {
    await using stack = new AsyncDisposableStack();
    const urls = await startBoth(stack, setting, scaled(1_000_000, setting));
    const statements = { SELECT: "SELECT * FROM orders", COPY: "COPY orders TO STDOUT CSV" };
    const figures = await Array.fromAsync(Object.entries(statements), async ([name, statement]) => {
      checkSame(await ofBoth(urls, (url) => psql(url, statement)));
      const timeOf = (url: string): Promise<number> => seconds(() => psql(url, statement, "-o", "/dev/null"));
      const runs = await repeated(setting.repeats, () => ofBoth(urls, timeOf));
      const measures: Measure<Both<number>>[] = [
        ["time", "s", ([ours]) => ours],
        ["Postgres's time", "s", ([, theirs]) => theirs],
        ["time against Postgres", "×", ([ours, theirs]) => ours / theirs],
      ];
      return figuresFrom(runs, measures, { "time against Postgres": { atMost: 1 } }).map((figure) => ({
        ...figure,
        case: name,
      }));
    });
    return figures.flat();
  },
};

export const postgresProtocolWorkloads = [readsByKey, millionRows];
