import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";

const files = (name, columns) =>
  `CREATE TABLE ${name} (${columns}) WITH ('connector' = 'filesystem', 'path' = '${name}', 'format' = 'csv')`;
const numbers = (count) => Array.from({ length: count }, (_, index) => index);

/** Closes the engine, which lets its merges end, and returns the current segments. */
async function segmentsOf(t) {
  await t.engine.close();
  using sqlite = new Database(t.path("data/catalog.sqlite"));
  const records = sqlite
    .query(
      "SELECT json_set(json, '$.stored', length(blob)) FROM segments LEFT JOIN segment_blobs USING (id) WHERE removed_at IS NULL",
    )
    .values();
  return records.map(([json]) => JSON.parse(json));
}

test("a commit that lies in the catalog is compressed, and is read after a restart", async () => {
  const t = await TestEngine.open();
  t.addFile("s/a", numbers(3000).map(String));
  await t.sql(
    `${files("s", "k BIGINT")}; CREATE MATERIALIZED TABLE m AS SELECT k, COUNT(*) AS n FROM s GROUP BY k; FLUSH`,
  );
  const [segment] = await segmentsOf(t);
  expect(segment.stored).toBeLessThan(segment.rowBytes / 4);
  await t.restart();
  t.addFile("s/b", [7]);
  expect(await t.sql("FLUSH; SELECT COUNT(*), SUM(k * n) FROM m")).toEqual([[3000, 2999 * 1500 + 7]]);
});

test.each([
  ["l LEFT JOIN r ON l.k = r.k", 20_001],
  ["r RIGHT JOIN l ON l.k = r.k", 20_001],
  ["l WHERE NOT EXISTS (SELECT 1 FROM r WHERE r.k = l.k)", 1],
])("a first load of %s writes no row that it takes back", async (from, rows) => {
  const t = await TestEngine.open();
  t.addFile("l/a", numbers(20_001).reverse());
  for (const part of [0, 1])
    t.addFile(
      `r/${part}`,
      numbers(20_000).filter((k) => k % 2 === part),
    );
  await t.sql(`${files("l", "k INT")}; ${files("r", "k INT")};
    CREATE MATERIALIZED TABLE m AS SELECT l.k FROM ${from}; FLUSH`);
  expect(await segmentsOf(t)).toMatchObject([{ rows, hasDeletes: false, hasRowtimes: false }]);
});

test("a single commit that mostly cancels itself is merged", async () => {
  const t = await TestEngine.open();
  t.addFile(
    "s/a",
    numbers(40_000).map((n) => ({ op: "c", after: { k: n % 10, v: n } })),
  );
  await t.sql(`CREATE TABLE s (k INT PRIMARY KEY NOT ENFORCED, v INT)
      WITH ('connector' = 'filesystem', 'path' = 's', 'format' = 'debezium-json');
    CREATE MATERIALIZED TABLE m AS SELECT * FROM s; FLUSH`);
  expect(await segmentsOf(t)).toMatchObject([{ rows: 10, hasDeletes: false }]);
  await t.restart();
  expect(await t.sorted("SELECT * FROM m")).toEqual(numbers(10).map((k) => [k, 39_990 + k]));
});
