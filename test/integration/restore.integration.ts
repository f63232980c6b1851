import { expect, test } from "bun:test";
import { backup, restore } from "../../runtime/integrity/backup.ts";
import { TestEngine } from "../support/engine.ts";
import { createTopic, EXACTLY_ONCE, newName, onTopic, sendValues, UPSERT } from "./peers.ts";

test("after a restore, tables read a topic on from the backup, and an INSERT job repeats rows only if it is told to", async () => {
  const t = await TestEngine.open();
  const orders = await createTopic();
  const [totals, copies, inserts, levels, fresh] = Array.from({ length: 5 }, newName);
  const key = "PRIMARY KEY (k) NOT ENFORCED";
  await t.sql(`CREATE TABLE orders (k STRING NOT NULL, n INT) ${onTopic(orders, { "properties.group.id": newName() })};
    CREATE MATERIALIZED TABLE totals (${key}) ${onTopic(totals, { ...UPSERT, ...EXACTLY_ONCE })}
      AS SELECT k, SUM(n) AS n FROM orders GROUP BY k;
    CREATE MATERIALIZED TABLE copies ${onTopic(copies, EXACTLY_ONCE)} AS SELECT n FROM orders;
    CREATE TABLE sent_totals (k STRING, n INT, ${key}) ${onTopic(totals, UPSERT)};
    CREATE TABLE sent_copies (n INT) ${onTopic(copies)};
    CREATE TABLE sent_inserts (n INT) ${onTopic(inserts, EXACTLY_ONCE)};
    INSERT INTO sent_inserts SELECT n FROM orders;
    CREATE TABLE stock (k STRING, n INT, ${key}); INSERT INTO stock VALUES ('a', 1);
    CREATE MATERIALIZED TABLE levels (${key}) ${onTopic(levels, { ...UPSERT, ...EXACTLY_ONCE })} AS TABLE stock;
    CREATE TABLE sent_levels (k STRING, n INT, ${key}) ${onTopic(levels, UPSERT)}`);
  const order = async (k, n) => {
    await sendValues(orders, { k, n });
    await t.sql("FLUSH");
  };
  const numbers = async (table) => (await t.sorted(`SELECT n FROM ${table}`)).flat();
  const expectRows = async ({ sums, stored, sent }) => {
    expect([await numbers("totals"), await numbers("sent_totals")]).toEqual([sums, sums]);
    expect(await numbers("copies")).toEqual(stored);
    expect([await numbers("sent_copies"), await numbers("sent_inserts")]).toEqual([sent, sent]);
  };
  const restoreInto = async (dataDirectory) => {
    await t.engine.close();
    await restore(t.path("saved"), t.path(dataDirectory));
    t.options.dataDirectory = dataDirectory;
    await t.restart();
    const refusal = await t.refusal("FLUSH");
    await t.sql(`${/RESUME JOB .*\)/.exec(refusal)?.[0]}; FLUSH`);
  };

  await order("a", 1);
  backup(t.path("data"), t.path("saved"));
  await t.sql("INSERT INTO stock VALUES ('a', 2), ('b', 3)");
  await order("a", 2);
  await order("b", 4);
  await restoreInto("restored");
  await expectRows({ sums: [3, 4], stored: [1, 2, 4], sent: [1, 2, 2, 4, 4] });

  // Nothing gives these rows again, so the topic stays ahead of its table. A new topic gets the table as it is.
  expect([await numbers("levels"), await numbers("sent_levels")]).toEqual([[1], [2, 3]]);
  await t.sql(`ALTER MATERIALIZED TABLE levels SET ('topic' = '${fresh}'); FLUSH;
    ALTER TABLE sent_levels SET ('topic' = '${fresh}')`);
  expect(await numbers("sent_levels")).toEqual([1]);

  // From here on each row is sent once, also across a restart.
  await order("b", 8);
  await t.restart();
  await order("c", 16);
  await expectRows({ sums: [3, 12, 16], stored: [1, 2, 4, 8, 16], sent: [1, 2, 2, 4, 4, 8, 16] });

  // The topics now have versions from after the first restore.
  await restoreInto("restored again");
  await expectRows({ sums: [3, 12, 16], stored: [1, 2, 4, 8, 16], sent: [1, 2, 2, 2, 4, 4, 4, 8, 8, 16, 16] });
  expect(t.logged.filter((line) => /^(error|warning)(?!.*after the backup)/.test(line))).toEqual([]);
});
