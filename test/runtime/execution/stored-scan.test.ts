import { expect, test } from "bun:test";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { refused, TestEngine } from "../../support/engine.ts";
import { withSideWorker } from "../../support/side-worker.ts";

const QUERIES = [
  "SELECT * FROM t",
  "SELECT 1 FROM t",
  "SELECT k, s FROM t WHERE v = 3 AND k > 9000",
  "SELECT v, COUNT(*), MAX(s) FROM t GROUP BY v",
  "SELECT COUNT(*) FROM t a JOIN t b ON a.k = b.v WHERE a.s LIKE 's1%'",
  "SELECT k FROM t WHERE v = 2 LIMIT 3 OFFSET 1500",
];

test.each(["fast", "slow"])(
  "a table that a %s side worker helps to scan gives the same rows, order and error",
  async (pace) => {
    const limits = { sliceRows: 2000, sortedGroupBytes: 0, inlineBytes: 1000, slicedScanMs: Infinity };
    const counts = withSideWorker(limits, { isSlow: pace === "slow" });
    const t = await TestEngine.open({ threads: false });
    await t.sql("CREATE TABLE t (k INT PRIMARY KEY NOT ENFORCED, v INT, s STRING)");
    // Two large files, and between them some rows that have to be merged.
    for (const [first, length] of [
      [0, 7000],
      [7000, 500],
      [7100, 10],
      [8000, 9000],
    ]) {
      const keys = Array.from({ length }, (_, row) => first + row);
      await t.engine.ingest(
        "t",
        keys.map((k) => ({ k, v: (k + first) % 7, s: `s${k}` })),
      );
    }
    const alone = await Array.fromAsync(QUERIES, (query) => t.sql(query));
    LIMITS.slicedScanMs = 0;
    for (const [index, query] of QUERIES.entries()) {
      counts.precomputed = 0;
      expect(await t.sql(query)).toEqual(alone[index]);
      expect(counts.precomputed).toBeGreaterThan(0);
    }
    await refused(t, "SELECT SUM(1 / (k - 15000)) FROM t", "ivision by zero");
  },
);
