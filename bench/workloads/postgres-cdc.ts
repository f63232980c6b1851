/** `postgres-cdc` against Postgres's own clients. The server runs on loopback, and shares the same cores. */
import { HOST } from "../../scripts/java.ts";
import * as pg from "../../scripts/postgres-server.ts";
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { paced } from "../paced.ts";
import { figuresFrom, MB, quantile, repeated, scaled, seconds, type Workload } from "../workload.ts";

const ORDERS = `CREATE TABLE orders (
  id bigint PRIMARY KEY, customer int, name varchar(40), amount numeric(10, 2), placed timestamptz, paid boolean)`;
const ORDER =
  "n, n % 1000, 'item ' || n * 7919 % 100000, n % 10000 / 100.0, timestamptz '2026-01-01' + n * interval '1.5 s', n % 3 = 0";
const BY_CUSTOMER = "SELECT customer, COUNT(*) AS orders, SUM(amount) AS total FROM orders GROUP BY customer";
const CHECKSUM = "SELECT CAST(SUM(customer * orders + total) * 100 AS BIGINT)";

/** Each has five inserts, four updates and a delete. */
const CHANGES_PER_TRANSACTION = 10;
const TRANSACTIONS_PER_SECOND = 500;
const PROBES_PER_SECOND = 47;

class Source implements AsyncDisposable {
  readonly #server = pg.localPostgres();
  readonly url = pg.urlOf(this.#server);
  readonly client = new Bun.SQL(this.url);

  static async start(): Promise<Source> {
    const source = new Source();
    await pg.startPostgres(source.#server, { max_wal_size: "4GB", autovacuum: "off" });
    return source;
  }

  on(table: string, slot: string): string {
    const { username, password, database } = pg.ACCOUNT;
    return `WITH ('connector' = 'postgres-cdc', 'hostname' = '${HOST}', 'port' = '${this.#server.port}', 'username' = '${username}',
      'password' = '${password}', 'database-name' = '${database}', 'table-name' = '${table}', 'slot.name' = '${slot}')`;
  }

  async value(query: string): Promise<string> {
    return String((await this.client.unsafe(query).values())[0]?.[0]);
  }

  async program(name: string, ...args: string[]): Promise<void> {
    const child = Bun.spawn([pg.programOf(name), ...args], { stdout: "ignore", stderr: "pipe" });
    if ((await child.exited) !== 0) throw new Error(`${name} failed: ${await child.stderr.text()}`);
  }

  async checkTotals(server: Server, totals: string): Promise<void> {
    const expected = Number(await this.value(`${CHECKSUM} FROM (${BY_CUSTOMER}) totals`));
    checkSameRows(await server.sql(`${CHECKSUM} FROM ${totals}`), [[expected]]);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.client.close({ timeout: 0 });
    await pg.removePostgres(this.#server);
  }
}

const snapshot: Workload = {
  name: "cdc-snapshot",
  summary: "From CREATE TABLE to a durable snapshot of 3 M rows of Postgres, against psql's COPY to /dev/null",
  needsPeer: true,
  async run(setting) {
    const rows = scaled(3_000_000, setting);
    await using source = await Source.start();
    await source.value(ORDERS);
    await source.value(`INSERT INTO orders SELECT ${ORDER} FROM generate_series(1::bigint, ${rows}) n`);
    for (const statement of ["VACUUM (FREEZE, ANALYZE)", "CHECKPOINT"]) await source.value(statement);
    const runs = await repeated(setting.repeats, async () => {
      const theirs = await seconds(() => source.program("psql", source.url, "-c", "COPY orders TO STDOUT"));
      await using server = await Server.start(setting.folder);
      const ours = await seconds(() => server.sql(`CREATE TABLE orders ${source.on("orders", "bench")}; FLUSH`));
      const peakBytes = server.usage.peakMemoryBytes;
      await source.checkTotals(server, `(${BY_CUSTOMER})`);
      await server.sql("DROP TABLE orders");
      return { ours, theirs, peakBytes };
    });
    return figuresFrom(
      runs,
      [
        ["mtbin", "s", ({ ours }) => ours],
        ["psql", "s", ({ theirs }) => theirs],
        ["time against psql", "×", ({ ours, theirs }) => ours / theirs],
        ["peak memory", "MB", ({ peakBytes }) => peakBytes / MB],
      ],
      { "time against psql": { atMost: 2 } },
    );
  },
};

const backlog: Workload = {
  name: "cdc-backlog",
  summary:
    "From the start of mtbin until 500,000 changes, in transactions of ten, are in an aggregate, against pg_recvlogical to /dev/null",
  needsPeer: true,
  async run(setting) {
    const transactions = scaled(500_000 / CHANGES_PER_TRANSACTION, setting);
    await using source = await Source.start();
    await source.value(ORDERS);
    await using server = await Server.start(setting.folder);
    await server.sql(
      `CREATE TABLE orders ${source.on("orders", "bench")}; CREATE MATERIALIZED TABLE totals AS ${BY_CUSTOMER}; FLUSH`,
    );
    const runs = await repeated(setting.repeats, async (repeat) => {
      await server.kill();
      await source.value("SELECT pg_create_logical_replication_slot('peer', 'pgoutput')");
      await source.value(`DO $$ DECLARE old bigint; BEGIN
        FOR t IN ${repeat * transactions} .. ${(repeat + 1) * transactions - 1} LOOP
          SET LOCAL synchronous_commit = off;
          SET LOCAL enable_seqscan = off;
          INSERT INTO orders SELECT ${ORDER} FROM generate_series(t * 5::bigint, t * 5 + 4) n;
          old := floor(random() * (t + 1)) * 5;
          UPDATE orders SET amount = amount + 1, paid = true WHERE id IN (old + 1, old + 2, old + 3, old + 4);
          DELETE FROM orders WHERE id = t * 5;
          COMMIT;
        END LOOP; END $$`);
      await source.value("CHECKPOINT");
      const end = await source.value("SELECT pg_current_wal_flush_lsn()::text");
      const options = [
        "-o",
        "proto_version=1",
        "-o",
        "publication_names=bench",
        "--endpos",
        end,
        "-f",
        "/dev/null",
        "-F",
        "0",
      ];
      const theirs = await seconds(() =>
        source.program("pg_recvlogical", "-d", source.url, "--slot", "peer", "--start", ...options),
      );
      const ours = await seconds(() => server.restart().then(() => server.sql("FLUSH")));
      await source.checkTotals(server, "totals");
      await source.value("SELECT pg_drop_replication_slot('peer')");
      return { ours, theirs };
    });
    return figuresFrom(
      runs,
      [
        ["mtbin", "M rows/s", ({ ours }) => (transactions * CHANGES_PER_TRANSACTION) / ours / 1e6],
        ["pg_recvlogical", "M rows/s", ({ theirs }) => (transactions * CHANGES_PER_TRANSACTION) / theirs / 1e6],
        ["speed against pg_recvlogical", "×", ({ ours, theirs }) => theirs / ours],
      ],
      { "speed against pg_recvlogical": { atLeast: 0.8 } },
    );
  },
};

const latency: Workload = {
  name: "cdc-latency",
  summary: `From a commit in Postgres until a subscriber has it in an aggregate, while pgbench makes ${TRANSACTIONS_PER_SECOND} transactions a second`,
  needsPeer: true,
  async run(setting) {
    const [warmUp, probes] = [scaled(150, setting), scaled(250 * setting.repeats, setting)];
    await using source = await Source.start();
    await source.program("pgbench", "-i", "-q", "-s", "4", source.url);
    await source.value("ALTER TABLE pgbench_history REPLICA IDENTITY FULL");
    await using server = await Server.start(setting.folder);
    // A probe is a line of history from no teller, so it takes the way of all the others.
    await server.sql(`CREATE DATABASE bank ${source.on("pgbench_.*", "bench")}; USE bank;
      CREATE MATERIALIZED TABLE balances AS SELECT bid, SUM(abalance) AS total FROM pgbench_accounts GROUP BY bid;
      CREATE MATERIALIZED TABLE turnover AS SELECT COUNT(*) FILTER (WHERE tid = 0) AS probes, SUM(delta) AS total FROM pgbench_history;
      FLUSH`);
    const rate = ["-R", String(TRANSACTIONS_PER_SECOND), "-T", "3600", "-M", "prepared"];
    await using _load = Bun.spawn([pg.programOf("pgbench"), "-n", "-c", "4", ...rate, source.url], {
      stdout: "ignore",
    });
    const seen = arrivals(server, warmUp + probes);
    const committedMs = await paced(PROBES_PER_SECOND, warmUp + probes, async () => {
      await source.value("INSERT INTO pgbench_history (tid, delta) VALUES (0, 0)");
      return performance.now();
    });
    const seenMs = await seen;
    const delays = committedMs
      .toSorted((a, b) => a - b)
      .map((ms, index) => seenMs[index] - ms)
      .slice(warmUp);
    return [
      { name: "commit to visible, median", unit: "ms", samples: [quantile(delays, 0.5)] },
      { name: "commit to visible, p99", unit: "ms", samples: [quantile(delays, 0.99)], target: { atMost: 50 } },
    ];
  },
};

/** When a subscriber first had each of so many probes. */
async function arrivals(server: Server, count: number): Promise<number[]> {
  const response = await fetch(`${server.url}/tables/bank.turnover/changes`);
  const times: number[] = [];
  for await (const bytes of response.body as ReadableStream<Uint8Array>) {
    for (const [, probes] of new TextDecoder().decode(bytes).matchAll(/"\+[IU]",(\d+),/g)) {
      while (times.length < Number(probes)) times.push(performance.now());
    }
    if (times.length >= count) return times;
  }
  throw new Error("The subscription has ended");
}

export const cdcWorkloads = [snapshot, backlog, latency];
