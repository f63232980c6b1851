import { linkSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Answer } from "../answers.ts";
import { duckDbCost } from "../engines/duckdb.ts";
import { Server } from "../engines/mtbin.ts";
import { eventFiles, TOTALS, totalsOver } from "../events.ts";
import { warm } from "../input.ts";
import { type Figure, MB, repeated, scaled, type Workload } from "../workload.ts";

const TARGET = { atMost: 2.5 };

export const fullRefresh: Workload = {
  name: "full-refresh",
  summary: "A FULL refresh of a GROUP BY over 10 million Parquet rows with 100,000 keys, from files to committed table",
  async run(setting): Promise<Figure[]> {
    const events = { rows: scaled(10_000_000, setting), keys: 100_000, format: "parquet" } as const;
    const source = mkdtempSync(join(setting.folder, "source-"));
    using cleanUp = new DisposableStack();
    cleanUp.defer(() => rmSync(source, { recursive: true }));
    const course = totalsOver(source, events);

    const runs = await repeated(setting.repeats, async () => {
      await using server = await Server.start(setting.folder);
      await server.sql(course.tables(false).join(";\n"));
      const [first, later] = await repeated(2, async (turn) => {
        // The input changes, or the second refresh would find its table unchanged and write nothing.
        const input = await eventFiles(setting, { ...events, keys: events.keys - turn });
        for (const name of readdirSync(source)) rmSync(join(source, name));
        for (const name of readdirSync(input)) linkSync(join(input, name), join(source, `${turn}-${name}`));
        await warm(source);
        const peer = await duckDbCost(course.oracle);
        const refresh =
          turn === 0
            ? `CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' DAY AS ${TOTALS}`
            : "ALTER MATERIALIZED TABLE totals REFRESH";
        const own = await server.usage.costOf(() => server.sql(`${refresh}; FLUSH`));
        await (await Answer.of(setting, course)).checkTable(server, "totals");
        return { own, peer, ratio: own.seconds / peer.seconds };
      });
      return { first, later };
    });
    return [
      { name: "mtbin, a process's first refresh", unit: "s", samples: runs.map(({ first }) => first.own.seconds) },
      { name: "mtbin, its second", unit: "s", samples: runs.map(({ later }) => later.own.seconds) },
      { name: "DuckDB", unit: "s", samples: runs.map(({ later }) => later.peer.seconds) },
      { name: "first, time against DuckDB", unit: "×", samples: runs.map(({ first }) => first.ratio), target: TARGET },
      { name: "second, time against DuckDB", unit: "×", samples: runs.map(({ later }) => later.ratio), target: TARGET },
      { name: "CPU time of the second", unit: "s", samples: runs.map(({ later }) => later.own.cpuSeconds) },
      { name: "peak memory", unit: "MB", samples: runs.map(({ later }) => later.own.peakBytes / MB) },
      { name: "DuckDB's peak memory", unit: "MB", samples: runs.map(({ later }) => later.peer.peakBytes / MB) },
    ];
  },
};
