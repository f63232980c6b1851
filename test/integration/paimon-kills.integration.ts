/** The built executable is killed again and again while it follows Paimon's library and writes for it. */
import { expect, test } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { seeded } from "../support/random.ts";
import { expectSameRows, usePaimon } from "./paimon.ts";

const KILLS = Number(process.env.KILLS ?? 20);
const library = usePaimon();

test("each table has every row once after each kind of change, and many kills", async () => {
  await using server = await TestServer.start();
  const { below } = seeded(Number(process.env.SEED ?? 1));
  const table = (name) => library(server.path("lake"), `db.${name}`);
  const [orders, events] = [table("orders"), table("events")];
  await orders.create({ id: "INT", shop: "STRING NOT NULL", amount: "INT" }, { key: ["id"], options: { bucket: 2 } });
  await events.create({ turn: "INT", n: "INT" }, { options: { "compaction.min.file-num": 2 } });
  const totals = (columns) =>
    `CREATE OR ALTER MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS SELECT shop, ${columns} FROM orders GROUP BY shop`;
  const USE = "USE lake.db;";
  await server.sql(`CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = '${server.path("lake")}'); ${USE}
    CREATE MATERIALIZED TABLE copy (PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket' = '-1', 'snapshot.num-retained.max' = '10')
    FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM orders;
    ${totals("SUM(amount) AS total")};
    CREATE TABLE log (turn INT, n INT); INSERT INTO log SELECT * FROM events`);

  for (let turn = 0; turn < KILLS; turn++) {
    const changes = Array.from({ length: 300 }, () => [
      below(5) === 0 ? "-D" : "+I",
      below(1000),
      `shop ${below(40)}`,
      below(100),
    ]);
    await orders.ask("write", { rows: changes });
    await events.insert([
      [turn, 1],
      [turn, 2],
      [turn, 2],
    ]);
    if (turn % 6 === 5) for (const source of [orders, events]) await source.ask("compact");
    if (turn === KILLS >> 1) await server.sql(USE + totals("SUM(amount) AS total, COUNT(*) AS n"));
    // The kill comes at some moment of the work that a FLUSH sets off.
    server.sql("FLUSH").catch(() => {});
    await Bun.sleep(below(250));
    await server.restart("SIGKILL");
  }

  await server.sql("FLUSH");
  const rows = await orders.read();
  expect(rows.length).toBeGreaterThan(500);
  expectSameRows(await table("copy").read(), rows);
  expectSameRows(await table("log").read(), await events.read());
  const shops = [...Map.groupBy(rows, ([, shop]) => shop)];
  expectSameRows(
    await table("totals").read(),
    shops.map(([shop, own]) => [shop, own.reduce((sum, row) => sum + row[2], 0), own.length]),
  );
});
