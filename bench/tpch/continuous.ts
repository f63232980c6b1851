import { join } from "node:path";
import { Server } from "../engines/mtbin.ts";
import { quoted, warm } from "../input.ts";
import { suite } from "../wide/suite.ts";
import { checkAnswer } from "./answers.ts";
import { tpchQueries } from "./queries.ts";
import { tpchInput, tpchTables, tpchViews } from "./tables.ts";

export const tpchContinuous = suite({
  name: "tpch-continuous",
  summary: "TPC-H at scale 1 as the first load of CONTINUOUS tables over watched Parquet files",
  targets: { mean: 5, worst: 12 },
  async *cases(setting) {
    const { duckDb, folder, scale } = setting;
    const input = await tpchInput(setting);
    await warm(input);
    await duckDb.run(tpchViews(input).join(";"));
    await using server = await Server.start(folder);
    await server.sql(tpchTables(input, true).join(";"));
    for (const [index, { sql }] of tpchQueries(scale).entries()) {
      yield {
        name: `q${index + 1}`,
        async own() {
          await server.sql("DROP MATERIALIZED TABLE IF EXISTS answer");
          const cost = await server.usage.costOf(() => server.sql(`${continuousTable("answer", sql)}; FLUSH`));
          return { ...cost, stateBytes: await server.stateBytes() };
        },
        peer: () => duckDb.run(`COPY (${sql}) TO ${quoted(join(folder, "tpch-answer.parquet"))} (FORMAT parquet)`),
        check: () => checkAnswer(server, "answer", duckDb, sql),
      };
    }
  },
});

export function continuousTable(name: string, query: string): string {
  return `CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '1' SECOND REFRESH_MODE = CONTINUOUS AS ${query}`;
}
