/** TPC-H's tables as folders of Parquet files, and their definitions for each engine. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { NativeDuckDb } from "../engines/duckdb.ts";
import { fileOptions, once, quoted } from "../input.ts";
import type { Setting } from "../workload.ts";
import { preparation, rowsOf } from "./generator.ts";

const MONEY = "DECIMAL(15,2)";

/** mtbin, Flink and DuckDB all know these types. */
export const COLUMNS = {
  region: "r_regionkey BIGINT, r_name STRING, r_comment STRING",
  nation: "n_nationkey BIGINT, n_name STRING, n_regionkey BIGINT, n_comment STRING",
  supplier: `s_suppkey BIGINT, s_name STRING, s_address STRING, s_nationkey BIGINT, s_phone STRING, s_acctbal ${MONEY}, s_comment STRING`,
  part: `p_partkey BIGINT, p_name STRING, p_mfgr STRING, p_brand STRING, p_type STRING, p_size INT, p_container STRING,
    p_retailprice ${MONEY}, p_comment STRING`,
  partsupp: `ps_partkey BIGINT, ps_suppkey BIGINT, ps_availqty INT, ps_supplycost ${MONEY}, ps_comment STRING`,
  customer: `c_custkey BIGINT, c_name STRING, c_address STRING, c_nationkey BIGINT, c_phone STRING, c_acctbal ${MONEY},
    c_mktsegment STRING, c_comment STRING`,
  orders: `o_orderkey BIGINT, o_custkey BIGINT, o_orderstatus STRING, o_totalprice ${MONEY}, o_orderdate DATE, o_orderpriority STRING,
    o_clerk STRING, o_shippriority INT, o_comment STRING`,
  lineitem: `l_orderkey BIGINT, l_partkey BIGINT, l_suppkey BIGINT, l_linenumber INT, l_quantity ${MONEY}, l_extendedprice ${MONEY},
    l_discount ${MONEY}, l_tax ${MONEY}, l_returnflag STRING, l_linestatus STRING, l_shipdate DATE, l_commitdate DATE, l_receiptdate DATE,
    l_shipinstruct STRING, l_shipmode STRING, l_comment STRING`,
} as const;

export type TableName = keyof typeof COLUMNS;

export const TABLES = Object.keys(COLUMNS) as TableName[];

/** A folder that holds a folder for each table. The setting's scale is TPC-H's scale factor. */
export async function tpchInput({ folder, scale }: Pick<Setting, "folder" | "scale">): Promise<string> {
  const input = join(folder, `tpch-${scale}`);
  await once(input, async (unfinished) => {
    using duckDb = await NativeDuckDb.open();
    await duckDb.run(preparation());
    const rows = rowsOf(scale);
    for (const table of TABLES) {
      const columns = COLUMNS[table].split(/,\s+/).map((column) => column.split(" "));
      const typed = columns.map(([name, type]) => `CAST(${name} AS ${type}) AS ${name}`);
      const query = `SELECT ${typed.join(", ")} FROM (${rows[table]}) AS generated(${columns.map(([name]) => name)})`;
      mkdirSync(join(unfinished, table), { recursive: true });
      await duckDb.write(join(unfinished, table, "0.parquet"), query, "FORMAT parquet");
    }
  });
  return input;
}

/** The statements that define the tables in mtbin or Flink. */
export function tpchTables(input: string, isWatched = false): string[] {
  return TABLES.map(
    (table) =>
      `CREATE TABLE ${table} (${COLUMNS[table]}) WITH (${fileOptions(join(input, table), "parquet", isWatched)})`,
  );
}

/** The same for DuckDB. */
export function tpchViews(input: string): string[] {
  return TABLES.map(
    (table) => `CREATE OR REPLACE VIEW ${table} AS FROM read_parquet(${quoted(join(input, table, "*.parquet"))})`,
  );
}
