import { expect, test } from "bun:test";
import { backup, restore } from "../../runtime/integrity/backup.ts";
import { refused, TestEngine } from "../support/engine.ts";
import { createTopic, EXACTLY_ONCE, newName, onTopic, sendValues, UPSERT } from "./peers.ts";

test("after a restore, tables read a topic on from the backup, and a job repeats rows only if it is told to", async () => {
  const t = await TestEngine.open();
  const orders = await createTopic();
  const [totals, copies, inserts, levels, fresh, firsts] = Array.from({ length: 6 }, newName);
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
    CREATE MATERIALIZED TABLE levels (${key}) ${onTopic(levels, UPSERT)} AS TABLE stock;
    CREATE MATERIALIZED TABLE firsts (${key}) ${onTopic(firsts, UPSERT)} AS SELECT * FROM stock WHERE k <> 'b';
    CREATE TABLE sent_firsts (k STRING, n INT, ${key}) ${onTopic(firsts, UPSERT)};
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
    for (const table of ["sent_inserts", "copies"]) {
      const refusal = await t.refusal(`FLUSH ${table}`);
      await t.sql(`${/To accept the repeats, (.*\))/.exec(refusal)?.[1]}; FLUSH ${table}`);
    }
    await t.sql("FLUSH totals; FLUSH firsts");
    expect(await numbers("sent_firsts")).toEqual([1]);
    await refused(t, "FLUSH levels", "1 key that the table lacks");
  };

  await order("a", 1);
  backup(t.path("data"), t.path("saved"));
  await t.sql("INSERT INTO stock VALUES ('a', 2), ('b', 3), ('c', 4); FLUSH; DELETE FROM stock WHERE k = 'c'");
  await order("a", 2);
  await order("b", 4);
  await restoreInto("restored");
  await expectRows({ sums: [3, 4], stored: [1, 2, 4], sent: [1, 2, 2, 4, 4] });

  // Nothing shows that the stray key is ours, so it stays. A new topic gets the table as it is.
  expect([await numbers("levels"), await numbers("sent_levels")]).toEqual([[1], [1, 3]]);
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
  await t.sql("ALTER MATERIALIZED TABLE levels RESUME WITH ('sink.repeat-rows' = 'true'); FLUSH");
  await expectRows({ sums: [3, 12, 16], stored: [1, 2, 4, 8, 16], sent: [1, 2, 2, 2, 4, 4, 4, 8, 8, 16, 16] });
  expect(t.logged.filter((line) => /^(error|warning)(?!.*after the backup)/.test(line))).toEqual([]);
});
