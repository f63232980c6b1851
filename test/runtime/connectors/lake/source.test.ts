/** A reader of a lake table, driven by hand: what it reads for a change, and that it can go on from any of its positions. */
import { expect, test } from "bun:test";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { rowsOf } from "../../../../core/batch/values.ts";
import { lakeSource } from "../../../../runtime/connectors/lake/source/source.ts";
import { paimon } from "../../../../runtime/connectors/paimon/format.ts";
import { until } from "../../../support/binary.ts";
import { refused, TestEngine } from "../../../support/engine.ts";
import { seeded } from "../../../support/random.ts";
import { contextOf, kernel, tableOf } from "../../../support/sources.ts";

const COLUMNS = "id INT NOT NULL, v INT";
const BATCH = "SET 'execution.runtime-mode' = 'batch'";
const numbers = (count) => `(SELECT CAST(n AS INT) AS n FROM numbers /*+ OPTIONS('fields.n.end' = '${count - 1}') */)`;

async function open(options) {
  const t = await TestEngine.open(options);
  await t.sql(`CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = '${t.path("lake")}'); CREATE DATABASE lake.db;
    CREATE TABLE numbers (n BIGINT) WITH ('connector' = 'datagen', 'rows-per-second' = '100000000', 'fields.n.kind' = 'sequence',
      'fields.n.start' = '0', 'fields.n.end' = '0'); ${BATCH}`);
  return t;
}

/** Applies what it reads of `lake.db.t` to `rows`. With a `stride`, a new reader takes over after so many pieces. */
function follower(t, { isKeyed, retracts = false }) {
  const address = { connector: "paimon", warehouse: t.path("lake"), "catalog-database": "db", "catalog-table": "t" };
  const table = tableOf(COLUMNS, address, { key: isKeyed ? ["id"] : undefined });
  const relation = { columns: table.schema.columns, key: isKeyed ? [0] : [], enforcesKey: isKeyed };
  const [positions, rows] = [new Map(), new Map()];
  const apply = ([id, v], weight) => {
    const exact = retracts || !isKeyed;
    if (exact && rows.get(id) !== (weight > 0 ? undefined : v)) throw new Error(`The change to ${id} does not fit`);
    if (weight > 0) rows.set(id, v);
    else rows.delete(id);
  };
  return {
    rows,
    /** Returns how many rows it has read. */
    async catchUp(stride = Infinity) {
      let count = 0;
      for (let isDone = false; !isDone; ) {
        const request = { table, read: { relation, columns: [0, 1], hints: [] }, kernel, snapshot: false, retracts };
        const reader = lakeSource(paimon).open(
          { ...request, positions: new Map(positions) },
          contextOf({ lossyValues: "error" }),
        );
        let pieces = 0;
        for await (const { split, position, batch } of reader.poll()) {
          const changes = batch ? rowsOf(batch).map((row, at) => [row, batch.weights?.[at] ?? 1]) : [];
          for (const [row, weight] of changes.sort((a, b) => a[1] - b[1])) apply(row, weight);
          count += changes.length;
          positions.set(split, JSON.parse(JSON.stringify(position)));
          if (++pieces >= stride) break;
        }
        isDone = pieces < stride;
        await reader.close();
      }
      return count;
    },
  };
}

const digest = (rows) => [rows.length, rows.reduce((sum, [id, v]) => sum + (id % 1009) * v, 0)];

test.each([
  ["upserts", "(PRIMARY KEY (id) NOT ENFORCED) WITH ('bucket' = '2')", { isKeyed: true }],
  ["exact changes of a key", "(PRIMARY KEY (id) NOT ENFORCED)", { isKeyed: true, retracts: true }],
  ["deletion vectors", "", { isKeyed: false }],
])("a reader of %s goes on from any position, and reads only what has changed", async (_, clauses, reading) => {
  const [t, { below }] = [await open(), seeded(3)];
  await t.sql(`CREATE TABLE src (${COLUMNS}, PRIMARY KEY (id) NOT ENFORCED); INSERT INTO src SELECT n, 1 FROM ${numbers(40_000)};
    CREATE MATERIALIZED TABLE lake.db.t ${clauses} FRESHNESS = INTERVAL '1' SECOND AS SELECT * FROM src; FLUSH`);
  const change = (turn) =>
    t.sql(`INSERT INTO src SELECT n * 4000 + ${below(4000)}, ${turn + 2} FROM ${numbers(12)}; FLUSH;
    DELETE FROM src WHERE id = ${below(40_000)}; FLUSH`);
  const expectCaughtUp = async ({ rows }) =>
    expect(digest([...rows])).toEqual(digest(await t.sql("SELECT * FROM src")));
  await change(0);
  const early = follower(t, reading);
  await early.catchUp(2);
  await expectCaughtUp(early);
  // These are enough commits for a compaction.
  for (let turn = 1; turn < 6; turn++) {
    await change(turn);
    expect(await early.catchUp(turn)).toBeLessThanOrEqual(2 * 12 + 1);
  }
  await expectCaughtUp(early);
  await t.sql("UPDATE src SET v = -v WHERE MOD(id, 3) > 0; FLUSH");
  const late = follower(t, reading);
  for (const one of [early, late]) {
    await one.catchUp(2);
    await expectCaughtUp(one);
  }
});

test("a filter opens no file that its partitions or its statistics rule out", async () => {
  const t = await open();
  await t.sql(
    `CREATE TABLE lake.db.t (${COLUMNS}, p STRING) PARTITIONED BY (p); INSERT INTO lake.db.t VALUES (1, 10, 'a'), (2, NULL, 'b')`,
  );
  const folder = t.path("lake/db.db/t/p=b/bucket-0");
  const [gone] = readdirSync(folder);
  await t.sql("INSERT INTO lake.db.t VALUES (3, 30, 'b')");
  rmSync(`${folder}/${gone}`);
  for (const [filter, ids] of [
    ["UPPER(p) = 'A'", [[1]]],
    ["id >= 3", [[3]]],
    ["v > 0", [[1], [3]]],
    ["id IN (1, 7)", [[1]]],
  ]) {
    expect(await t.sorted(`SELECT id FROM lake.db.t WHERE ${filter}`)).toEqual(ids);
  }
  await refused(t, "SELECT id FROM lake.db.t WHERE v IS NULL", `${gone}' is missing`);
});

test("side workers read a large table, whose older versions stay hidden under a filter", async () => {
  const t = await open({ threads: true });
  await t.sql(`CREATE TABLE lake.db.t (${COLUMNS}, PRIMARY KEY (id) NOT ENFORCED);
    INSERT INTO lake.db.t SELECT n, 1 FROM ${numbers(1_000_000)}; INSERT INTO lake.db.t SELECT n * 50, 2 FROM ${numbers(20_000)};
    INSERT INTO lake.db.t SELECT n * 1000, 3 FROM ${numbers(1000)}`);
  expect(await t.sorted("SELECT v, COUNT(*) FROM lake.db.t GROUP BY v")).toEqual([
    [1, 980_000],
    [2, 19_000],
    [3, 1000],
  ]);
  expect(await t.value("SELECT COUNT(*) FROM lake.db.t WHERE v = 1 AND id < 100")).toBe(98);
});

test("a dated table refreshes the date that a row leaves, as well as the one that it moves to", async () => {
  const t = await open();
  await t.sql(`CREATE TABLE lake.db.t (id INT, ds STRING, PRIMARY KEY (id) NOT ENFORCED);
    INSERT INTO lake.db.t VALUES (1, '2020-01-01'), (2, '2020-01-02'), (3, '2020-01-03');
    CREATE MATERIALIZED TABLE daily PARTITIONED BY (ds) WITH ('partition.fields.ds.date-formatter' = 'yyyy-MM-dd')
    FRESHNESS = INTERVAL '1' SECOND REFRESH_MODE = FULL AS SELECT ds, COUNT(*) AS n FROM lake.db.t GROUP BY ds; FLUSH;
    INSERT INTO lake.db.t VALUES (1, '2020-01-02')`);
  await until(async () => (await t.value("SELECT MAX(n) FROM daily")) === 2);
  expect(await t.sorted("SELECT * FROM daily")).toEqual([
    ["2020-01-02", 2],
    ["2020-01-03", 1],
  ]);
});

test("an INSERT job, which cannot be rebuilt, outlives the snapshot that it has read", async () => {
  const t = await open();
  await t.sql(`CREATE TABLE lake.db.t (a INT) WITH ('snapshot.num-retained.max' = '1'); INSERT INTO lake.db.t VALUES (1);
    CREATE TABLE copy (a INT); SET 'execution.runtime-mode' = 'streaming'; INSERT INTO copy SELECT * FROM lake.db.t; FLUSH;
    INSERT INTO lake.db.t VALUES (2); INSERT INTO lake.db.t VALUES (3); FLUSH`);
  expect(await t.sorted("SELECT * FROM copy")).toEqual([[1], [2], [3]]);
});

test("a new table does not inherit the tag of a dropped one", async () => {
  const t = await open();
  await t.sql("CREATE TABLE lake.db.t AS SELECT 1 AS n");
  cpSync(t.path("lake/db.db/t/snapshot/snapshot-1"), t.path("lake/db.db/t/tag/tag-monday"));
  await t.sql("DROP TABLE lake.db.t");
  await refused(t, "CREATE TABLE lake.db.t (n INT)", "still has snapshots, tags or branches");
  rmSync(t.path("lake/db.db/t"), { recursive: true });
  await t.sql("CREATE TABLE lake.db.t (n INT)");
});
