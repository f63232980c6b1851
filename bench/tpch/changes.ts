/** As in TPC-H's refresh functions, each round deletes a thousandth of the orders with their items, and inserts as many. */
import { join } from "node:path";
import { Server } from "../engines/mtbin.ts";
import { fileOptions, quoted } from "../input.ts";
import { suite } from "../wide/suite.ts";
import { checkAnswer } from "./answers.ts";
import { materializedTable } from "./first-load.ts";
import { tpchQueries } from "./queries.ts";
import { COLUMNS, tpchInput, tpchTables, tpchViews } from "./tables.ts";

/** Below this, some answers are empty. */
const LEAST_SCALE = 0.01;
const ROUNDS = 10;
/** At scale 1. */
const ORDER_KEYS_IN_A_ROUND = 6000;
const CHANGING = [
  { table: "orders", orderKey: "o_orderkey", key: "o_orderkey" },
  { table: "lineitem", orderKey: "l_orderkey", key: "l_orderkey, l_linenumber" },
] as const;

export const tpchChanges = suite({
  name: "tpch-changes",
  summary: "TPC-H at scale 0.1 through 10 rounds of deletes and inserts, against DuckDB answering again after each",
  async *cases({ duckDb, folder, scale: share }) {
    const scale = Math.max(LEAST_SCALE, share / 10);
    const rounds = Math.ceil(ROUNDS * share);
    const input = await tpchInput({ folder, scale });
    await duckDb.run(tpchViews(input).join(";"));
    await using server = await Server.start(folder);
    const stored = CHANGING.map(
      ({ table, key }) => `DROP TABLE ${table};
        CREATE TABLE ${table} (${COLUMNS[table]}, PRIMARY KEY (${key}) NOT ENFORCED);
        CREATE TABLE all_${table} (${COLUMNS[table]}) WITH (${fileOptions(join(input, table), "parquet")});
        INSERT INTO ${table} SELECT * FROM all_${table}`,
    );
    await server.sql([...tpchTables(input, true), "SET 'execution.runtime-mode' = 'batch'", ...stored].join(";"));

    // The orders that one round deletes are those that the next inserts.
    let round = 0;
    const inRound = (orderKey: string, number: number): string => {
      const keys = Math.round(ORDER_KEYS_IN_A_ROUND * scale);
      return `${orderKey} > ${(number - 1) * keys} AND ${orderKey} <= ${number * keys}`;
    };
    async function change(): Promise<void> {
      round++;
      const statements = CHANGING.flatMap(({ table, orderKey }) => [
        `DELETE FROM ${table} WHERE ${inRound(orderKey, round)}`,
        `INSERT INTO ${table} SELECT * FROM all_${table} WHERE ${inRound(orderKey, round - 1)}`,
      ]);
      await server.sql(["SET 'execution.runtime-mode' = 'batch'", ...statements, "FLUSH"].join(";"));
    }
    async function inEachRound(work: () => Promise<unknown>): Promise<void> {
      for (let done = 0; done < rounds; done++) await work();
    }

    for (const [index, { sql }] of tpchQueries(scale).entries()) {
      if (!CHANGING.some(({ table }) => sql.includes(table))) continue;
      yield {
        name: `q${index + 1}`,
        async own() {
          await server.sql(
            `DROP MATERIALIZED TABLE IF EXISTS answer; ${materializedTable("answer", "CONTINUOUS", sql)}; FLUSH`,
          );
          const cost = await server.usage.costOf(() => inEachRound(change));
          for (const { table, orderKey } of CHANGING) {
            await duckDb.run(`CREATE OR REPLACE VIEW ${table} AS
              FROM read_parquet(${quoted(join(input, table, "*.parquet"))}) WHERE NOT (${inRound(orderKey, round)})`);
          }
          return { ...cost, stateBytes: await server.stateBytes() };
        },
        peer: () => inEachRound(() => duckDb.run(sql)),
        check: () => checkAnswer(server, "answer", duckDb, sql),
      };
    }
  },
});
