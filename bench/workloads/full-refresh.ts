import { linkSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { quoted } from "../duckdb.ts";
import { EVENT_COLUMNS, events, TOTALS } from "../events.ts";
import { Server } from "../server.ts";
import { checkSameRows, MB, repeated, seconds, type Workload, warm } from "../workload.ts";

export const fullRefresh: Workload = {
  name: "full-refresh",
  summary: "A FULL refresh of a GROUP BY over 10 million Parquet rows with 100,000 keys, from file to committed table",
  async run({ folder, duckDb, scale, repeats }) {
    const rows = 10_000_000 * scale;
    // The inputs take turns, or a refresh would find its table unchanged and write nothing.
    const inputs = [100_000, 99_999].map((keys) => ({ keys, path: join(folder, `events-${rows}-${keys}.parquet`) }));
    for (const { keys, path } of inputs) await duckDb.generate(path, events(rows, keys), "FORMAT parquet");
    const source = mkdtempSync(join(folder, "source-"));
    await using server = await Server.start(folder);
    await server.sql(
      `CREATE TABLE events (${EVENT_COLUMNS}) WITH ('connector' = 'filesystem', 'path' = ${quoted(source)}, 'format' = 'parquet')`,
    );

    const [first, ...runs] = await repeated(repeats + 1, async (run) => {
      const { path } = inputs[run % inputs.length];
      for (const name of readdirSync(source)) rmSync(join(source, name));
      linkSync(path, join(source, `${run}.parquet`));
      await warm(path);
      const peer = await seconds(() =>
        duckDb.run(`CREATE OR REPLACE TABLE answer AS WITH events AS (FROM ${quoted(path)}) ${TOTALS}`),
      );
      const refresh =
        run === 0
          ? `CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' DAY AS ${TOTALS}`
          : "ALTER MATERIALIZED TABLE totals REFRESH";
      const own = await seconds(() => server.sql(`${refresh}; FLUSH`));
      checkSameRows(await server.sql("SELECT * FROM totals"), await duckDb.rows("FROM answer"));
      return { own, peer };
    });
    rmSync(source, { recursive: true });
    return [
      { name: "mtbin", unit: "s", samples: runs.map(({ own }) => own) },
      { name: "native DuckDB, one thread", unit: "s", samples: runs.map(({ peer }) => peer) },
      {
        name: "time against DuckDB",
        unit: "×",
        samples: runs.map(({ own, peer }) => own / peer),
        target: { atMost: 3 },
      },
      { name: "the same for a first load, which starts DuckDB-WASM", unit: "×", samples: [first.own / first.peer] },
      { name: "peak memory", unit: "MB", samples: [server.peakMemoryBytes / MB] },
    ];
  },
};
