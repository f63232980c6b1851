import { join } from "node:path";
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { fileOptions } from "../input.ts";
import { MB, repeated, scaled, type Workload } from "../workload.ts";

const IDLE_SECONDS = 10;
const ROWS = 1000;
const KEYS = 100;

export const idleTables: Workload = {
  name: "idle-tables",
  summary:
    "100 CONTINUOUS aggregates with nothing to do, half over stored tables and half over files watched every second",
  async run(setting) {
    const { folder, duckDb, scale, repeats } = setting;
    const path = join(folder, "idle.csv");
    await duckDb.generate(path, `SELECT i % ${KEYS}, 1 FROM range(${ROWS}) AS numbers (i)`, "HEADER false");
    const tables = scaled(100, setting);
    await using server = await Server.start(folder);
    for (let table = 0; table < tables; table++) {
      const isStored = table % 2 === 0;
      await server.sql(`CREATE TABLE source${table} (account BIGINT, amount BIGINT) ${isStored ? "" : `WITH (${fileOptions(path, "csv", true)})`};
        CREATE MATERIALIZED TABLE totals${table} FRESHNESS = INTERVAL '1' SECOND AS
          SELECT account, SUM(amount) AS total FROM source${table} GROUP BY account`);
      if (isStored) await server.post(`source${table}`, "text/csv", await Bun.file(path).text());
    }
    await server.sql("FLUSH");
    const runs = await repeated(repeats, async () => ({
      share: await server.usage.idleShare(IDLE_SECONDS * scale),
      bytes: server.usage.memoryBytes,
    }));
    for (let table = 0; table < tables; table++) {
      checkSameRows(await server.sql(`SELECT COUNT(*), SUM(total) FROM totals${table}`), [[KEYS, ROWS]]);
    }
    return [
      { name: "share of a core", unit: "%", samples: runs.map(({ share }) => share * 100), target: { atMost: 0.8 } },
      { name: "memory", unit: "MB", samples: runs.map(({ bytes }) => bytes / MB), target: { atMost: 171 } },
    ];
  },
};
