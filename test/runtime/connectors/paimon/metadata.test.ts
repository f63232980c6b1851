/** What can be checked of Paimon's metadata without its library, which `paimon.integration.ts` has. */
import { expect, test } from "bun:test";
import { existsSync, readdirSync, utimesSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { decodeRow, encodeRow } from "../../../../runtime/connectors/paimon/metadata/binary-row.ts";
import { HashIndex } from "../../../../runtime/connectors/paimon/table/hash-index.ts";
import { refused, TestEngine } from "../../../support/engine.ts";
import { fieldsOf } from "../../../support/sources.ts";

async function open() {
  const t = await TestEngine.open();
  await t.sql("CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = 'lake'); USE CATALOG lake");
  return t;
}

test("a binary row gives back its values, also where its NULLs take a second word", () => {
  const types = fieldsOf("a STRING, b DECIMAL(38, 2), c TIMESTAMP(9), d SMALLINT, e BYTES").map(({ type }) => type);
  const wide = fc.bigInt(-(10n ** 19n), 10n ** 20n);
  const cells = [fc.string({ unit: "grapheme" }), wide, wide, fc.integer({ min: -99, max: 99 }), fc.uint8Array()];
  const twelveOf = (items) => Array.from({ length: 12 }, () => items).flat();
  fc.assert(
    fc.property(fc.tuple(...twelveOf(cells.map((cell) => fc.option(cell)))), (row) => {
      expect(decodeRow(encodeRow(row, twelveOf(types)), twelveOf(types))).toEqual(row);
    }),
    { seed: 1, numRuns: 30 },
  );
});

test("a key keeps its dynamic bucket when the index is read again", () => {
  const [index, again] = [new HashIndex([], 3000, 9), new HashIndex([], 3000, 9)];
  const hashes = Array.from({ length: 7000 }, (_, at) => Math.imul(at, 0x9e3779b1));
  const buckets = hashes.map((hash) => index.assign(hash));
  expect([0, 1, 2].map((bucket) => index.fileOf(bucket).rows)).toEqual([3000, 3000, 1000]);
  for (const bucket of index.changed) again.load(bucket, index.fileOf(bucket).bytes);
  expect(hashes.toReversed().map((hash) => again.assign(hash))).toEqual(buckets.toReversed());
  expect(again.changed.size).toBe(0);
});

test.each([
  ["(a INT) WITH ('bucket' = '2')", "needs a 'bucket-key' or a primary key"],
  ["(a INT, b INT, PRIMARY KEY (a) NOT ENFORCED) WITH ('bucket-key' = 'b')", "only columns of the primary key"],
  ["(a INT) WITH ('file.format' = 'orc')", "is stored as ORC"],
  ["(a INT) WITH ('primary-key' = 'a')", "only a clause of the statement"],
  ["(a INT) WITH ('write-only' = 'yes')", "must be 'true' or 'false'"],
  ["(_SEQUENCE_NUMBER INT)", "uses that name itself"],
  ["(a INT, b BYTES) PARTITIONED BY (b)", "in its key or its partitions"],
])("a table that Paimon could not open is refused: %s", async (definition, message) => {
  const t = await open();
  await refused(t, `CREATE TABLE t ${definition}`, message);
  expect(existsSync(t.path("lake/default.db/t"))).toBe(false);
});

test("a damaged file is named, and a stale hint is passed over", async () => {
  const t = await open();
  await t.sql("CREATE TABLE t (a INT); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)");
  const path = (...parts) => t.path("lake/default.db/t", ...parts);
  for (const hint of ["1", "9", "x"]) {
    writeFileSync(path("snapshot/LATEST"), hint);
    expect(await t.value("SELECT SUM(a) FROM t")).toBe(3);
  }
  for (const name of readdirSync(path("manifest"))) writeFileSync(path("manifest", name), "Obj\x01\x02");
  await refused(t, "SELECT * FROM t", "Cannot read the file");
  writeFileSync(path("snapshot/snapshot-2"), "{}");
  await refused(t, "SELECT * FROM t", "snapshot-2' is no snapshot");
});

test("upkeep removes our old files that no snapshot has, and no stranger's", async () => {
  const t = await open();
  await t.sql("CREATE TABLE t (a INT) WITH ('snapshot.num-retained.max' = '1'); INSERT INTO t VALUES (1)");
  const bucket = t.path("lake/default.db/t/bucket-0");
  const [live] = readdirSync(bucket);
  const [stray, young, stranger] = [`${live}.stray`, `${live}.young`, "data-theirs.parquet"];
  for (const name of [stray, young, stranger]) writeFileSync(`${bucket}/${name}`, "");
  for (const name of [live, stray, stranger]) utimesSync(`${bucket}/${name}`, 1, 1);
  await t.sql("INSERT INTO t VALUES (2)");
  expect([live, stray, young, stranger].map((name) => existsSync(`${bucket}/${name}`))).toEqual([
    true,
    false,
    true,
    true,
  ]);
});
