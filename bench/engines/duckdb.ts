/** Native DuckDB: it writes the input files, and is a peer and the oracle. */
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

/** As the peer: on one thread, into a table in memory, and in a process of its own so that the memory is its own. */
export async function duckDbCost(query: string): Promise<Cost> {
  return await Bun.$`${process.execPath} ${import.meta.path} ${query}`.json();
}

if (import.meta.main) {
  using peer = await NativeDuckDb.open({ threads: "1" });
  const cost = await new Usage(process.pid).costOf(() => peer.run(`CREATE TABLE answer AS ${process.argv[2]}`));
  console.log(JSON.stringify(cost));
}

/** SQL for a number below `bound` that depends only on the row number `i` and on `salt`, so every run has the same input. */
export function seeded(salt: number, bound: number): string {
  return `CAST(hash(i * 64 + ${salt}) % ${bound} AS BIGINT)`;
}
