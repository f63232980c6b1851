import { expect, test } from "bun:test";
import { until } from "../../../support/binary.ts";
import { setUp } from "./set-up.ts";

const ROLLBACK = "ALTER MATERIALIZED TABLE t ROLLBACK";

test("a version that ran on Flink is built there again", async () => {
  const { flink, db, define } = await setUp();
  const ran = async (count) => {
    await until(() => flink.jobs.size === count);
    flink.lastJob.state = "FINISHED";
    await db.sql("FLUSH");
  };
  await db.sql(define({ mode: "FULL" }));
  await ran(1);
  await db.sql(`${define({ mode: "FULL" })} WHERE n > 77`);
  await ran(2);
  await db.sql(ROLLBACK);
  expect(db.warnings).toEqual([expect.stringContaining("so it is built again")]);
  await ran(3);
  expect(flink.lastJob.statements.at(-1)).not.toContain("77");
  expect([await db.status("t", "definition_version"), await db.status("t", "rollback_version")]).toEqual([3, null]);
});

test("a table that has moved to Flink comes back with the rows that it had here", async () => {
  const { flink, db, define } = await setUp();
  await db.sql(`CREATE MATERIALIZED TABLE t AS SELECT n FROM input; FLUSH; ${define()}`);
  await until(() => db.status("t", "engine_job_url"));
  db.addFile("in/2.json", [{ n: 2 }]);
  expect(await db.sorted(`${ROLLBACK}; FLUSH; TABLE t`)).toEqual([[1], [2]]);
  expect(await db.value("SELECT rows_read FROM information_schema.refresh_history WHERE kind = 'ROLLBACK'")).toBe(1);
  await until(() => flink.states[0] === "CANCELED");
});
