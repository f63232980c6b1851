import { expect, onTestFinished, spyOn, test } from "bun:test";
import { appendFileSync, rmSync } from "node:fs";
import { FileReader } from "../../../runtime/connectors/filesystem/source/reader.ts";
import { JobRunner } from "../../../runtime/execution/stream/job-runner.ts";
import { until } from "../../support/binary.ts";
import { TestEngine } from "../../support/engine.ts";

async function watchedTotal(interval, freshness) {
  const t = await TestEngine.open();
  t.addFile("in/a", ["1"]);
  await t.sql(`CREATE TABLE numbers (n INT)
      WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'csv', 'source.monitor-interval' = '${interval}');
    CREATE MATERIALIZED TABLE total FRESHNESS = INTERVAL ${freshness} REFRESH_MODE = CONTINUOUS
      AS SELECT SUM(n) AS n FROM numbers; FLUSH`);
  return { t, reaches: (sum) => until(async () => (await t.value("SELECT n FROM total")) === sum) };
}

test("a job takes no step while its files stay as they are, and one when any is added, grows or goes", async () => {
  const { t, reaches } = await watchedTotal("10ms", "'1' MINUTE");
  const [steps, probes] = [spyOn(JobRunner.prototype, "step"), spyOn(FileReader.prototype, "probe")];
  onTestFinished(() => [steps.mockRestore(), probes.mockRestore()]);
  await until(() => probes.mock.calls.length >= 5);
  steps.mockClear();
  await until(() => probes.mock.calls.length >= 15);
  expect(steps).not.toHaveBeenCalled();

  t.addFile("in/b", ["2"]);
  await reaches(3);
  appendFileSync(t.path("in/a"), "4\n");
  await reaches(7);
  rmSync(t.path("in"), { recursive: true });
  expect(await until(() => t.status("total", "last_error"))).toContain("does not exist");
});

test("a shorter freshness applies without waiting out the longer one", async () => {
  const { t, reaches } = await watchedTotal("1d", "'1' DAY");
  await t.sql("ALTER MATERIALIZED TABLE total SET FRESHNESS = INTERVAL '1' SECOND; FLUSH");
  t.addFile("in/b", ["2"]);
  expect(await reaches(3)).toBe(true);
});
