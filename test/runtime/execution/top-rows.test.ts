import { afterEach, expect, spyOn, test } from "bun:test";
import * as topBound from "../../../core/plan/rewrite/top-bound.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { TestEngine } from "../../support/engine.ts";

const usual = { ...LIMITS };
afterEach(() => Object.assign(LIMITS, usual));

const ROWS = `SELECT i, NULLIF(MOD(i * 37, 101), 3) AS n, CASE WHEN MOD(i, 250) = 0 THEN CAST('NaN' AS DOUBLE)
    WHEN MOD(i, 90) = 1 THEN NULL ELSE (MOD(i * 7, 200) - 197) * -0.5e0 END AS d,
  NULLIF('é' || CAST(MOD(i * 13, 300) AS STRING), 'é7') AS s, TIMESTAMPADD(SECOND, i, TIMESTAMP '2026-01-01 00:00:00') AS ts, -i AS other FROM g`;

test("ORDER BY with a LIMIT gives the first rows of the whole order, whatever bounds it", async () => {
  Object.assign(LIMITS, { boundedSortBytes: 0, inlineBytes: 4096 });
  const t = await TestEngine.open();
  await t.sql(`CREATE TABLE g (i INT) WITH ('connector' = 'datagen', 'fields.i.kind' = 'sequence',
      'fields.i.start' = '0', 'fields.i.end' = '999', 'rows-per-second' = '1000000000');
    CREATE TABLE t AS ${ROWS}; FLUSH`);
  using finding = spyOn(topBound, "topBoundOf");
  for (const column of ["n", "d", "s", "ts"]) {
    for (const direction of ["ASC NULLS FIRST", "ASC NULLS LAST", "DESC NULLS FIRST", "DESC NULLS LAST"]) {
      const query = `SELECT * FROM t WHERE other < -5 ORDER BY ${column} ${direction}, i`;
      const all = await t.sql(query);
      for (const [limit, offset] of [
        [2, 0],
        [20, 7],
        [990, 0],
        [999, 0],
      ]) {
        expect(await t.sql(`${query} LIMIT ${limit} OFFSET ${offset}`)).toEqual(all.slice(offset, offset + limit));
        expect(finding.mock.results.at(-1).value).toBeDefined();
      }
    }
  }
});
