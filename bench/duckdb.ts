/** Native DuckDB: it writes the input files, and is the peer and the oracle. */
import { type DuckDBConnection, DuckDBInstance } from "@duckdb/node-api";
import { once } from "./input.ts";
import type { Rows } from "./server.ts";

export class NativeDuckDb implements Disposable {
  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly connection: DuckDBConnection,
  ) {}

  /** On one thread, with no cache of files from one query to the next. */
  static async open(): Promise<NativeDuckDb> {
    const instance = await DuckDBInstance.create(":memory:", { threads: "1", enable_external_file_cache: "false" });
    return new NativeDuckDb(instance, await instance.connect());
  }

  async run(sql: string): Promise<void> {
    await this.connection.run(sql);
  }

  async rows(sql: string): Promise<Rows> {
    return (await this.connection.runAndReadAll(sql)).getRowsJson() as Rows;
  }

  /** Writes a query's rows to a file or folder, unless it is there. */
  async generate(path: string, query: string, options: string): Promise<void> {
    await once(path, (unfinished) => this.run(`COPY (${query}) TO ${quoted(unfinished)} (${options})`));
  }

  [Symbol.dispose](): void {
    this.connection.closeSync();
    this.instance.closeSync();
  }
}

export function quoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** SQL for a number below `bound` that depends only on the row number `i` and on `salt`, so every run has the same input. */
export function seeded(salt: number, bound: number): string {
  return `CAST(hash(i * 64 + ${salt}) % ${bound} AS BIGINT)`;
}
