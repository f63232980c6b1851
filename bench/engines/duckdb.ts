/** Native DuckDB: it writes the input files, and is a peer and the oracle. */
import { rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { type DuckDBConnection, DuckDBInstance, version } from "@duckdb/node-api";
import { once, quoted } from "../input.ts";
import { type Cost, Usage } from "../usage.ts";
import type { Rows } from "./mtbin.ts";

export const DUCKDB_VERSION = version();

export class NativeDuckDb implements Disposable {
  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly connection: DuckDBConnection,
  ) {}

  static async open(settings: Record<string, string> = {}): Promise<NativeDuckDb> {
    const instance = await DuckDBInstance.create(":memory:", { enable_external_file_cache: "false", ...settings });
    return new NativeDuckDb(instance, await instance.connect());
  }

  async run(sql: string): Promise<void> {
    await this.connection.run(sql);
  }

  async rows(sql: string): Promise<Rows> {
    return (await this.connection.runAndReadAll(sql)).getRowsJson() as Rows;
  }

  async write(path: string, query: string, options: string): Promise<void> {
    await this.run(`COPY (${query}) TO ${quoted(path)} (${options})`);
  }

  /** Writes a query's rows to a file or folder, unless it is there. */
  async generate(path: string, query: string, options: string): Promise<void> {
    await once(path, (unfinished) => this.write(unfinished, query, options));
  }

  [Symbol.dispose](): void {
    this.connection.closeSync();
    this.instance.closeSync();
  }
}

/** As the peer on one thread, into a table in memory. */
export function duckDbCost(query: string): Promise<Cost> {
  return costApart(`CREATE TABLE answer AS ${query}`, 1);
}

/** As the peer on all cores, into a Parquet file in `folder`. */
export async function duckDbParquetCost(query: string, folder: string): Promise<Cost> {
  const path = join(folder, "duckdb-answer.parquet");
  const cost = await costApart(`COPY (${query}) TO ${quoted(path)} (FORMAT parquet)`, availableParallelism());
  rmSync(path);
  return cost;
}

/** In a process of its own, so that the memory is its own. */
async function costApart(statement: string, threads: number): Promise<Cost> {
  return await Bun.$`${process.execPath} ${import.meta.path} ${statement} ${threads}`.json();
}

if (import.meta.main) {
  const [statement, threads] = process.argv.slice(2);
  using peer = await NativeDuckDb.open({ threads });
  console.log(JSON.stringify(await new Usage(process.pid).costOf(() => peer.run(statement))));
}

/** SQL for a number below `bound` that depends only on the row number `i` and on `salt`, so every run has the same input. */
export function seeded(salt: number, bound: number): string {
  return `CAST(hash(i * 64 + ${salt}) % ${bound} AS BIGINT)`;
}
