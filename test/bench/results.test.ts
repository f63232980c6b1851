import { afterAll, expect, test } from "bun:test";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SPEED_AGAINST_FLINK } from "../../bench/race.ts";
import { Results } from "../../bench/report/results.ts";
import { nexmark } from "../../bench/workloads/nexmark.ts";

const folder = mkdtempSync(join(tmpdir(), "mtbin-results-"));
afterAll(() => rmSync(folder, { recursive: true }));

/** As a run of its own. Returns the report. */
function record(scale, query, samples) {
  const figures = [{ name: SPEED_AGAINST_FLINK, unit: "×", samples, target: { atLeast: 1 } }];
  new Results(folder, { machine: "m", peers: "p", scale }, nexmark).add({ ...nexmark[query], figures });
  return readFileSync(join(folder, "report.md"), "utf8");
}

test("runs under the same conditions share a report, which shows the losses", () => {
  record(1, 2, [0.5]);
  const report = record(1, 0, [9, 32, 40]);
  expect(report).toContain(
    "| nexmark-q2, the worst of 2 | speed against Flink | 0.5 × | at least 1: MISSED by 1 of them |",
  );
  expect(report).toContain("| speed against Flink, geometric mean | 4 × | at least 10: MISSED |");
  expect(report).toContain("| nexmark-q0: Every bid | 32 (9–40) |");
  expect(readFileSync(join(folder, "chart.svg"), "utf8")).toContain(">nexmark-q2<");
  expect(record(0.5, 0, [8])).not.toContain("nexmark-q2");
});
