import { join } from "node:path";
import { quoted } from "../duckdb.ts";
import { EVENT_COLUMNS, events, TOTALS } from "../events.ts";
import { Server } from "../server.ts";
import { checkSameRows, MB, repeated, seconds, type Workload, warm } from "../workload.ts";

const DUCKDB_COLUMNS = "{account: 'BIGINT', amount: 'BIGINT'}";

export const jsonAggregate: Workload = {
  name: "json-aggregate",
  summary: "CONTINUOUS COUNT, SUM and MAX over 5 million JSON lines with 100,000 keys, from file to committed table",
  async run({ folder, duckDb, scale, repeats }) {
    const rows = 5_000_000 * scale;
    const path = join(folder, `events-${rows}.json`);
    await duckDb.generate(path, events(rows, 100_000), "FORMAT json");
    const source = `read_json(${quoted(path)}, format = 'newline_delimited', columns = ${DUCKDB_COLUMNS})`;

    const runs = await repeated(repeats, async () => {
      await warm(path);
      const peer = await seconds(() =>
        duckDb.run(`CREATE OR REPLACE TABLE answer AS WITH events AS (FROM ${source}) ${TOTALS}`),
      );
      await using server = await Server.start(folder);
      // Watched, so that the job has to save its state as well as its rows.
      await server.sql(`CREATE TABLE events (${EVENT_COLUMNS})
        WITH ('connector' = 'filesystem', 'path' = ${quoted(path)}, 'format' = 'json', 'source.monitor-interval' = '1s')`);
      const cpuBefore = server.cpuSeconds;
      const own = await seconds(() =>
        server.sql(`CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS ${TOTALS}; FLUSH`),
      );
      const used = { cpu: server.cpuSeconds - cpuBefore, memory: server.peakMemoryBytes / MB };
      checkSameRows(await server.sql("SELECT * FROM totals"), await duckDb.rows("FROM answer"));
      return { own, peer, ...used };
    });
    return [
      { name: "mtbin", unit: "M rows/s", samples: runs.map(({ own }) => rows / 1e6 / own) },
      { name: "native DuckDB, one thread", unit: "M rows/s", samples: runs.map(({ peer }) => rows / 1e6 / peer) },
      {
        name: "speed against DuckDB",
        unit: "×",
        samples: runs.map(({ own, peer }) => peer / own),
        target: { atLeast: 1 },
      },
      { name: "CPU time", unit: "s", samples: runs.map(({ cpu }) => cpu) },
      { name: "peak memory", unit: "MB", samples: runs.map(({ memory }) => memory), target: { atMost: 1000 } },
    ];
  },
};
