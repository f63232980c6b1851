import { expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";

const SOURCE = `CREATE TABLE src (v INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json',
  'json.ignore-parse-errors' = 'true', 'source.monitor-interval' = '1 h')`;
const SAMPLES = "SELECT place, cause FROM information_schema.skipped_records WHERE table_name = 't'";
const sampleAt = (place) => [expect.stringContaining(place), expect.stringContaining("malformed JSON")];

test.each(["CONTINUOUS", "FULL"])("a %s table lists the place and the cause of what it skipped", async (mode) => {
  const db = await TestEngine.open();
  db.addFile("in/1", [{ v: 1 }, "{oops", { v: 2 }]);
  await db.sql(`${SOURCE}; CREATE MATERIALIZED TABLE t FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode}
    AS SELECT v FROM src; FLUSH`);
  await db.restart();
  expect(await db.sql(SAMPLES)).toEqual([sampleAt("in/1', line 2,")]);
});

test("the latest ten are kept across commits, and one far into a file is placed by its byte", async () => {
  const db = await TestEngine.open();
  db.addFile("in/1", Array(12).fill("{oops"));
  await db.sql(`${SOURCE}; CREATE MATERIALIZED TABLE t AS SELECT v FROM src; FLUSH`);
  db.addFile("in/2", [...Array(40_000).fill({ v: 1 }), "{oops"]);
  await db.sql("FLUSH");
  const lines = [4, 5, 6, 7, 8, 9, 10, 11, 12].map((line) => sampleAt(`in/1', line ${line},`));
  expect(await db.sql(SAMPLES)).toEqual([...lines, sampleAt("in/2', byte 320001")]);
  expect(await db.status("t", "skipped_rows")).toBe(13);
});
