import { expect, test } from "bun:test";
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
