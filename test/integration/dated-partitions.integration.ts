import { expect, test } from "bun:test";
import { TestEngine } from "../support/engine.ts";
import { administer, createTopic, onTopic, sendValues } from "./peers.ts";

test("a table of dated partitions takes a topic's late records, and keeps the rows of those that expired", async () => {
  const topic = await createTopic();
  const add = (...days) => sendValues(topic, ...days.map((day) => ({ ds: `2025-03-0${day}` })));
  const expire = (offset) =>
    administer(async (admin) => {
      await admin.fetchTopicOffsets(topic);
      await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] });
    });
  const t = await TestEngine.open();
  const days = async () => (await t.sorted("FLUSH; SELECT ds FROM m")).map(([ds]) => ds.at(-1)).join("");
  const tick = () => t.engine.refresh("m", { scheduleTime: "2025-03-09 00:00:00" }).then(days);
  await add(1, 1, 2, 3);
  await t.sql(`CREATE TABLE t (ds STRING) ${onTopic(topic)};
    CREATE MATERIALIZED TABLE m PARTITIONED BY (ds) WITH ('partition.fields.ds.date-formatter' = 'yyyy-MM-dd')
    FRESHNESS = INTERVAL '1' DAY AS SELECT * FROM t`);
  expect(await days()).toBe("1123");

  await expire(1);
  await add(1, 1, 2);
  expect(await tick()).toBe("11223");
  expect(await t.status("m", "last_error")).toContain("ds=2025-03-01.");

  // This time it also loses a record that no run has seen.
  await add(4, 3, 5);
  await expire(8);
  expect(await tick()).toBe("112235");
});
