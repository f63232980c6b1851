import { join } from "node:path";
import { Server } from "../engines/mtbin.ts";
import { quoted, warm } from "../input.ts";
import { suite } from "../wide/suite.ts";
import { checkAnswer } from "./answers.ts";
import { tpchQueries } from "./queries.ts";
import { tpchInput, tpchTables, tpchViews } from "./tables.ts";

/** A join starts DuckDB-WASM. */
const WARM_UP = "SELECT n_name, r_name FROM nation JOIN region ON n_regionkey = r_regionkey";

export const tpchFull = suite({
  name: "tpch-full",
  summary: "TPC-H at scale 1 from Parquet as FULL tables, DuckDB-WASM already started",
  targets: { mean: 3, worst: 6 },
  async *cases(setting) {
    const { duckDb, folder, scale } = setting;
    const input = await tpchInput(setting);
    await warm(input);
    await duckDb.run(tpchViews(input).join(";"));
    await using server = await Server.start(folder);
    const fill = (sql: string): Promise<unknown> =>
      server.sql(`CREATE MATERIALIZED TABLE answer FRESHNESS = INTERVAL '1' DAY REFRESH_MODE = FULL AS ${sql}; FLUSH`);
    await server.sql(tpchTables(input).join(";"));
    await fill(WARM_UP);
    for (const [index, { sql }] of tpchQueries(scale).entries()) {
      yield {
        name: `q${index + 1}`,
        async own() {
          await server.sql("DROP MATERIALIZED TABLE answer");
          return await server.usage.costOf(() => fill(sql));
        },
        peer: () => duckDb.run(`COPY (${sql}) TO ${quoted(join(folder, "tpch-answer.parquet"))} (FORMAT parquet)`),
        check: () => checkAnswer(server, "answer", duckDb, sql),
      };
    }
  },
});
