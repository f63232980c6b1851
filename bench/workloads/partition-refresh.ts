import { join } from "node:path";
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { eventColumns, events } from "../events.ts";
import { fileOptions, quoted } from "../input.ts";
import { repeated, seconds, type Workload } from "../workload.ts";

const DAYS = 100;
const DAILY = "SELECT ds, account, COUNT(*) AS n, SUM(amount) AS total FROM events GROUP BY ds, account";

export const partitionRefresh: Workload = {
  name: "partition-refresh",
  summary: "REFRESH PARTITION of one day against REFRESH of all 100, over 10 million Parquet rows in daily folders",
  async run({ folder, duckDb, scale, repeats }) {
    const rows = 10_000_000 * scale;
    const path = join(folder, `days-${rows}`);
    await duckDb.generate(
      path,
      `SELECT *, strftime(ts, '%Y-%m-%d') AS ds FROM (${events({ rows, keys: 1000, days: DAYS })})`,
      "FORMAT parquet, PARTITION_BY (ds)",
    );
    await using server = await Server.start(folder);
    await server.sql(`
      CREATE TABLE events (${eventColumns()}, ds STRING) PARTITIONED BY (ds)
        WITH (${fileOptions(path, "parquet")});
      CREATE MATERIALIZED TABLE daily PARTITIONED BY (ds) FRESHNESS = INTERVAL '1' DAY AS ${DAILY};
      FLUSH`);
    const refresh = (scope: string): Promise<number> =>
      seconds(() => server.sql(`ALTER MATERIALIZED TABLE daily REFRESH ${scope}; FLUSH`));
    const runs = await repeated(repeats, async (run) => ({
      all: await refresh(""),
      one: await refresh(`PARTITION (ds = '2025-02-${10 + run}')`),
    }));
    const expected = await duckDb.rows(
      `WITH events AS (FROM read_parquet(${quoted(`${path}/*/*`)}, hive_types = {ds: 'VARCHAR'})) ${DAILY}`,
    );
    checkSameRows(await server.sql("SELECT * FROM daily"), expected);
    return [
      { name: "all partitions", unit: "s", samples: runs.map(({ all }) => all) },
      { name: "one partition", unit: "s", samples: runs.map(({ one }) => one) },
      { name: "one against all", unit: "×", samples: runs.map(({ one, all }) => one / all), target: { atMost: 0.1 } },
    ];
  },
};
