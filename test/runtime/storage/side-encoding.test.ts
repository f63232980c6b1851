import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { BATCH_ROWS } from "../../../core/batch/batch.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { TestEngine } from "../../support/engine.ts";

test.skipIf(navigator.hardwareConcurrency < 2)(
  "a large commit is encoded on several threads, and keeps its order",
  async () => {
    const t = await TestEngine.open({ threads: true });
    // A file ends with the batch that fills it, so only rows beyond a further batch are sure to make a second.
    const rows = Math.ceil(LIMITS.encodedApartBytes / 4000) + BATCH_ROWS + 1;
    const numbers = Array.from({ length: rows }, (_, index) => rows - index);
    t.addFile("in/a", numbers.map(String));
    await t.sql(`CREATE TABLE numbers (n INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv');
    CREATE MATERIALIZED TABLE log AS SELECT n, REPEAT('x', 4000) AS padding FROM numbers;
    CREATE MATERIALIZED TABLE keyed AS SELECT n, REPEAT('x', 3999 + CAST(COUNT(*) AS INT)) AS padding FROM numbers GROUP BY n;
    FLUSH`);
    for (const table of ["log", "keyed"]) {
      expect(readdirSync(t.path("data/tables/default_catalog/default_database", table))).toHaveLength(2);
    }
    expect((await t.sql("SELECT n FROM log")).flat()).toEqual(numbers);
    expect((await t.sql("SELECT n FROM keyed ORDER BY n")).flat()).toEqual(numbers.toReversed());
    expect(await t.sorted(`SELECT n, CHAR_LENGTH(padding) FROM keyed WHERE n IN (1, ${rows})`)).toEqual([
      [1, 4000],
      [rows, 4000],
    ]);
  },
);
