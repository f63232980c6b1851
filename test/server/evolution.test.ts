import { expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { TestServer, until } from "../support/binary.ts";

const ROWS = 5_000_000;
const SUM = (ROWS * (ROWS + 1)) / 2;
const READ = "SELECT COUNT(*), SUM(v) FROM t";
const define = (factor) =>
  `CREATE OR ALTER MATERIALIZED TABLE t FRESHNESS = INTERVAL '1' SECOND AS SELECT n, n * ${factor} AS v FROM src`;

test("while 5 million rows are redefined, every read sees one whole version, through kill -9", async () => {
  await using server = await TestServer.start();
  await server.sql(`SET 'execution.checkpointing.interval' = '50ms';
    CREATE TABLE src (n BIGINT) WITH ('connector' = 'datagen', 'rows-per-second' = '1000000000',
      'fields.n.kind' = 'sequence', 'fields.n.start' = '1', 'fields.n.end' = '${ROWS}');
    ${define(1)}; FLUSH`);

  for (const [round, killAfterMs] of [0, 100, 250, 500].entries()) {
    const [before, after] = [round + 1, round + 2].map((factor) => [[ROWS, SUM * factor]]);
    await server.sql(`SET 'execution.checkpointing.interval' = '50ms'; ${define(round + 2)}`);
    await Bun.sleep(killAfterMs);
    await server.restart("SIGKILL");
    await until(async () => {
      const seen = await server.sql(READ);
      expect([before, after]).toContainEqual(seen);
      await Bun.sleep(100);
      return Bun.deepEquals(seen, after);
    });
  }
  expect(await server.status("t", "definition_version")).toBe(5);
});

test("a rollback that is killed leaves one whole version, and needs no file from before the evolution", async () => {
  await using server = await TestServer.start();
  const FILE_ROWS = 20_000;
  const deliver = (file) =>
    server.addFile(
      `in/${file}`,
      Array.from({ length: FILE_ROWS }, (_, row) => ({ k: file * FILE_ROWS + row })),
    );
  const declare = (sign) => `CREATE OR ALTER MATERIALIZED TABLE t WITH ('evolution.allow-data-loss' = 'true')
    AS SELECT k, ${sign} * COUNT(*) AS v FROM src GROUP BY k; FLUSH`;
  deliver(0);
  await server.sql(`CREATE TABLE src (k INT) WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json');
    ${declare(1)}`);

  for (const [round, killAfterMs] of [2, 15, 50].entries()) {
    await server.sql(declare(-1));
    rmSync(server.path("in", String(round)));
    deliver(round + 1);
    const rollback = server.sql("ALTER MATERIALIZED TABLE t ROLLBACK").catch(() => {});
    await Bun.sleep(killAfterMs);
    await server.restart("SIGKILL");
    await rollback;
    const [[least, most]] = await server.sql("SELECT MIN(v), MAX(v) FROM t");
    expect(least).toBe(most);
    const isBack = (await server.value("FLUSH; SELECT MIN(v) FROM t")) === 1;
    expect(await server.status("t", "definition_version")).toBe(2 * round + (isBack ? 3 : 2));
    if (!isBack) await server.sql("ALTER MATERIALIZED TABLE t ROLLBACK; FLUSH");
    expect(await server.sql(READ)).toEqual([[FILE_ROWS * (round + 2), FILE_ROWS * (round + 2)]]);
  }
});
