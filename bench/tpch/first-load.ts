/** TPC-H's queries, each as a materialized table that is filled from nothing. */
import { join } from "node:path";
import type { RefreshMode } from "../../runtime/catalog/objects/definitions.ts";
import { Server } from "../engines/mtbin.ts";
import { quoted, warm } from "../input.ts";
import { type Case, suite } from "../wide/suite.ts";
import type { Setting } from "../workload.ts";
import { checkAnswer } from "./answers.ts";
import { tpchQueries } from "./queries.ts";
import { tpchInput, tpchTables, tpchViews } from "./tables.ts";

/** As a FULL table, a join starts DuckDB-WASM. */
const WARM_UP = "SELECT n_name, r_name FROM nation JOIN region ON n_regionkey = r_regionkey";

export const tpchFull = suite({
  name: "tpch-full",
  summary: "TPC-H at scale 1 from Parquet as FULL tables, DuckDB-WASM already started",
  targets: { mean: 3, worst: 6 },
  cases: (setting) => firstLoads(setting, "FULL"),
});

export const tpchContinuous = suite({
  name: "tpch-continuous",
  summary: "TPC-H at scale 1 as the first load of CONTINUOUS tables over watched Parquet files",
  targets: { mean: 5, worst: 12 },
  cases: (setting) => firstLoads(setting, "CONTINUOUS"),
});

export function materializedTable(name: string, mode: RefreshMode, query: string): string {
  const freshness = mode === "FULL" ? "DAY" : "SECOND";
  return `CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '1' ${freshness} REFRESH_MODE = ${mode} AS ${query}`;
}

async function* firstLoads(setting: Setting, mode: RefreshMode): AsyncIterable<Case> {
  const { duckDb, folder, scale } = setting;
  const isContinuous = mode === "CONTINUOUS";
  const input = await tpchInput(setting);
  await warm(input);
  await duckDb.run(tpchViews(input).join(";"));
  await using server = await Server.start(folder);
  const fill = (sql: string): Promise<unknown> => server.sql(`${materializedTable("answer", mode, sql)}; FLUSH`);
  await server.sql(tpchTables(input, isContinuous).join(";"));
  if (!isContinuous) await fill(WARM_UP);
  for (const [index, { sql }] of tpchQueries(scale).entries()) {
    yield {
      name: `q${index + 1}`,
      async own() {
        await server.sql("DROP MATERIALIZED TABLE IF EXISTS answer");
        const cost = await server.usage.costOf(() => fill(sql));
        return isContinuous ? { ...cost, stateBytes: await server.stateBytes() } : cost;
      },
      peer: () => duckDb.run(`COPY (${sql}) TO ${quoted(join(folder, "tpch-answer.parquet"))} (FORMAT parquet)`),
      check: () => checkAnswer(server, "answer", duckDb, sql),
    };
  }
}
