import { expect, onTestFinished, test } from "bun:test";
import { allLimits, setLimits } from "../../../core/limits.ts";
import { TestEngine } from "../../support/engine.ts";

const KEYS_PER_FILE = 3000;

/** Each file adds about 3 MB of state. */
async function growingTable() {
  const before = allLimits();
  onTestFinished(() => setLimits(before));
  const t = await TestEngine.open({ limits: { "state-size": "32 MB" } });
  let files = 0;
  const addFile = () => {
    const keys = Array.from({ length: KEYS_PER_FILE }, (_, key) => ({ k: `${files}.${key}`.padEnd(900, "x") }));
    t.addFile(`in/${files++}.json`, keys);
  };
  addFile();
  await t.sql(`CREATE TABLE src (k STRING)
      WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'source.monitor-interval' = '1h');
    CREATE MATERIALIZED TABLE keys FRESHNESS = INTERVAL '1' SECOND AS
      SELECT COUNT(*) AS n FROM (SELECT k, COUNT(*) AS c FROM src GROUP BY k) WHERE c = 1;
    CREATE MATERIALIZED TABLE total FRESHNESS = INTERVAL '1' SECOND AS SELECT COUNT(*) AS n FROM src;
    FLUSH`);
  const warnings = () => t.logged.filter((line) => line.startsWith("warning") && line.includes("state-size"));
  return { t, addFile, warnings, rows: () => files * KEYS_PER_FILE };
}

test("state near its limit warns, then fails its own table, which keeps its rows and goes on under a higher limit", async () => {
  const { t, addFile, warnings, rows } = await growingTable();
  expect(await t.status("keys", "last_error")).toBeNull();
  while (warnings().length === 0) {
    addFile();
    await t.sql("FLUSH");
  }
  expect(await t.status("keys")).toBe("RUNNING");
  expect(await t.status("keys", "last_error")).toMatch(/60% of the limit state-size, 32 MB.*Aggregate\(group by k;/);

  while ((await t.status("keys")) !== "FAILED") {
    addFile();
    await t.sql("FLUSH").catch(() => {});
  }
  expect(await t.status("keys", "last_error")).toMatch(
    /no longer fits.*state-size is 32 MB.*Aggregate\(group by k;.*TTL.*window.*FULL.*Flink engine/,
  );
  expect(warnings()).toHaveLength(1);
  expect(await t.value("SELECT n FROM keys")).toBe(rows() - KEYS_PER_FILE);
  expect(await t.value("FLUSH total; SELECT n FROM total")).toBe(rows());

  t.options.limits = { "state-size": "128 MB" };
  await t.restart();
  expect(await t.value("ALTER MATERIALIZED TABLE keys RESUME; FLUSH; SELECT n FROM keys")).toBe(rows());
});

test("the warning comes even if a single step takes the state past the limit", async () => {
  const { t, addFile, warnings } = await growingTable();
  await t.sql("ALTER MATERIALIZED TABLE keys SUSPEND");
  for (let file = 0; file < 12; file++) addFile();
  expect((await t.refusal("ALTER MATERIALIZED TABLE keys RESUME; FLUSH")).message).toContain("no longer fits");
  expect(warnings()).toHaveLength(1);
});
