/** Nothing may grow while the data does not: 20 tables and 50 clients, for 20 minutes. */
import { setTimeout as sleep } from "node:timers/promises";
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { type Figure, MB, quantile, repeated, type Workload } from "../workload.ts";

const MINUTES = 20;
const SAMPLES = 400;
const CLIENTS = 50;
const KEYS = 2000;
const ROWS_PER_POST = 50;

const GROUPED = "SELECT shop, COUNT(*) AS n, SUM(amount) AS total FROM orders GROUP BY shop";
const CONTINUOUS = [
  GROUPED,
  "SELECT shop, MIN(amount) AS least, MAX(note) AS note FROM orders GROUP BY shop",
  "SELECT shop, COUNT(DISTINCT amount) AS amounts FROM orders GROUP BY shop",
  "SELECT id, UPPER(note) AS note FROM orders WHERE amount > 500",
  "SELECT id, region FROM orders JOIN shops USING (shop)",
  "SELECT region, SUM(amount) AS total FROM orders LEFT JOIN shops USING (shop) GROUP BY region",
  "SELECT shop FROM shops WHERE shop NOT IN (SELECT shop FROM orders WHERE amount < 5)",
  "SELECT shop, id FROM orders QUALIFY ROW_NUMBER() OVER (PARTITION BY shop ORDER BY amount DESC, id) <= 3",
  "SELECT id, amount FROM orders ORDER BY amount, id LIMIT 10",
  "SELECT DISTINCT amount FROM orders",
  "SELECT shop, RANK() OVER (ORDER BY total DESC) AS place FROM t0",
  "SELECT SUM(n) AS orders, MAX(least) AS least FROM t0 JOIN t1 USING (shop)",
  "SELECT shop, amount % 2 AS odd, COUNT(*) AS n FROM orders GROUP BY ROLLUP (shop, amount % 2)",
  "SELECT shop FROM orders WHERE amount < 10 EXCEPT SELECT shop FROM orders WHERE amount > 990",
];
const FULL = [GROUPED, CONTINUOUS[4], "SELECT shop, MAX(amount) AS most FROM log GROUP BY shop"];
const QUERIES = [...CONTINUOUS, ...FULL];

const TABLES = `
  CREATE TABLE orders (id INT PRIMARY KEY NOT ENFORCED, shop INT, amount INT, note STRING);
  CREATE TABLE shops (shop INT PRIMARY KEY NOT ENFORCED, region INT);
  CREATE TABLE log (id INT, shop INT, amount INT, note STRING) WITH ('retention.time' = '1 min');
  INSERT INTO shops VALUES ${Array.from({ length: 50 }, (_, shop) => `(${shop}, ${shop % 5})`).join(", ")};
  ${QUERIES.map((query, index) => {
    const clauses = `FRESHNESS = INTERVAL '30' SECOND REFRESH_MODE = ${index < CONTINUOUS.length ? "CONTINUOUS" : "FULL"}`;
    return `CREATE MATERIALIZED TABLE t${index} ${clauses} AS ${query};`;
  }).join("\n")}`;

export const soak: Workload = {
  name: "soak",
  summary: `20 tables and ${CLIENTS} clients for ${MINUTES} minutes, with a trickle of updates to ${KEYS} keys`,
  async run({ folder, scale }) {
    // At its default, the changelog that is kept for subscribers would still be filling at the end.
    await using server = await Server.start(folder, { flags: ["--limit", "changelog-size=256KB"] });
    await server.sql(TABLES);
    const stop = new AbortController();
    const clients = Promise.all(clientsOf(server).map((client) => repeatUntil(stop.signal, client)));
    clients.catch(() => stop.abort());
    const samples = await repeated(SAMPLES, async () => {
      if (!stop.signal.aborted) await Bun.sleep((MINUTES * 60_000 * scale) / SAMPLES);
      const { memoryBytes, descriptors } = server.usage;
      const { files, bytes } = server.stored;
      return {
        memory: memoryBytes / MB,
        "open files": descriptors.files,
        sockets: descriptors.sockets,
        files,
        disk: bytes / MB,
      };
    });
    stop.abort();
    await clients;

    await server.sql("FLUSH");
    for (const [index, query] of CONTINUOUS.entries()) {
      // The empty row keeps an empty answer from passing for no check.
      checkSameRows([[], ...(await server.sql(`SELECT * FROM t${index}`))], [[], ...(await server.sql(query))]);
    }
    const levels = (["memory", "open files", "files", "disk"] as const).flatMap((name): Figure[] => {
      const values = samples.map((sample) => sample[name]);
      const [early, late] = [values.slice(SAMPLES / 4, SAMPLES / 2), values.slice(-SAMPLES / 4)].map((part) =>
        quantile(part, 0.5),
      );
      const unit = name === "memory" || name === "disk" ? "MB" : "";
      return [
        { name: `${name} in the second quarter`, unit, samples: [early] },
        { name: `${name} in the last quarter`, unit, samples: [late] },
        { name: `${name}, last against second`, unit: "×", samples: [late / early], target: { atMost: 1.1 } },
      ];
    });
    // The clients' pool grows to the most requests that were ever in hand at once. A leak would add one for each subscription.
    const sockets = [Math.max(...samples.map((sample) => sample.sockets))];
    return [...levels, { name: "most sockets", unit: "", samples: sockets }];
  },
};

interface Client {
  readonly pauseMs: number;
  act(signal: AbortSignal): Promise<unknown>;
}

function clientsOf(server: Server): Client[] {
  let [rows, turn] = [0, 0];
  const row = (): string => {
    const n = Number(Bun.hash.xxHash32(String(rows++)));
    return JSON.stringify({ id: rows % KEYS, shop: n % 50, amount: (n >>> 8) % 1000, note: `order ${n}` });
  };
  const post = (table: string) => () =>
    server.post(table, "application/x-ndjson", Array.from({ length: ROWS_PER_POST }, row).join("\n"));
  const many = (count: number, pauseMs: number, act: Client["act"]): Client[] => Array(count).fill({ pauseMs, act });
  return [
    ...many(8, 8000, post("orders")),
    ...many(2, 2000, post("log")),
    ...many(15, 3000, () => server.sql(`SELECT * FROM orders WHERE id = ${(turn++ * 7) % KEYS}`)),
    ...many(15, 5000, () => server.sql(`SELECT * FROM t${turn++ % QUERIES.length} LIMIT 100`)),
    ...many(5, 20_000, () => server.sql(`${GROUPED}; SELECT * FROM information_schema.materialized_tables`)),
    ...many(5, 1000, (signal) =>
      server.subscribe(`t${turn++ % 3}`, AbortSignal.any([signal, AbortSignal.timeout(15_000)])),
    ),
  ];
}

async function repeatUntil(signal: AbortSignal, { pauseMs, act }: Client): Promise<void> {
  const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal }).catch(() => {});
  await pause(Math.random() * pauseMs);
  for (; !signal.aborted; await pause(pauseMs)) await act(signal);
}
