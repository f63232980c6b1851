/**
 * A server with the same rows in three stored tables. `ledger` has no key, and `sales` has a primary key. So has
 * `revised`, in which one row in a hundred has been written again, so that its readers have to merge.
 */
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Answer } from "../../answers.ts";
import { seeded } from "../../engines/duckdb.ts";
import { Server } from "../../engines/mtbin.ts";
import { fileOptions, quoted } from "../../input.ts";
import type { Setting } from "../../workload.ts";

export const COLUMNS = [
  "id BIGINT",
  "customer BIGINT",
  "region STRING",
  "note STRING",
  "quantity INT",
  "price DECIMAL(10, 2)",
  "score DOUBLE",
  "sold TIMESTAMP(3)",
];
export const COLUMN_NAMES = COLUMNS.map((column) => column.split(" ")[0]);

/** What follows the columns of each kind of table. */
export const KEYS = { sales: ", PRIMARY KEY (id) NOT ENFORCED", ledger: "" };

export const TABLES = [...Object.keys(KEYS), "revised"];

const rowsQuery = (rows: number): string => `SELECT i AS id, ${seeded(1, Math.ceil(rows / 10))} AS customer,
  'region-' || ${seeded(2, 50)} AS region, if(i % 11 = 0, NULL, 'order ' || md5(CAST(i AS VARCHAR))[:12] || if(i % 7 = 0, ', "rush"', '')) AS note,
  CAST(${seeded(3, 100)} AS INT) AS quantity, CAST(${seeded(4, 1_000_000)} * 0.01 AS DECIMAL(10, 2)) AS price, ${seeded(5, 1_000_000)} / 997 AS score,
  TIMESTAMP '2026-01-01' + to_milliseconds(i * 1000 + ${seeded(6, 1000)}) AS sold FROM range(${rows}) AS numbers (i)`;

export class Sales implements AsyncDisposable {
  #answer: Promise<Answer> | undefined;

  private constructor(
    readonly setting: Setting,
    readonly server: Server,
    readonly rows: number,
    /** The rows as a Parquet file, which is what DuckDB has for a stored table. */
    readonly path: string,
    /** For what a case writes. It goes with the server. */
    readonly scratch: string,
  ) {}

  static async start(setting: Setting, rows: number): Promise<Sales> {
    const path = join(setting.folder, `stored-sales-${rows}.parquet`);
    await setting.duckDb.generate(path, rowsQuery(rows), "FORMAT parquet");
    await using failing = new AsyncDisposableStack();
    const server = failing.use(await Server.start(setting.folder));
    await server.sql(Sales.#loading(path));
    await server.usage.untilIdle();
    failing.move();
    return new Sales(setting, server, rows, path, mkdtempSync(join(setting.folder, "scratch-")));
  }

  /** Makes the same tables in any engine. */
  get script(): string {
    return Sales.#loading(this.path);
  }

  /** All the rows, in DuckDB's SQL. */
  get source(): string {
    return `FROM read_parquet(${quoted(this.path)})`;
  }

  get answer(): Promise<Answer> {
    this.#answer ??= Answer.of(this.setting, { oracle: this.source });
    return this.#answer;
  }

  /** Has DuckDB write all the rows to a file. */
  copy(options: string, query = this.source): Promise<void> {
    return this.setting.duckDb.write(join(this.scratch, "duckdb-copy"), query, options);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.server[Symbol.asyncDispose]();
    rmSync(this.scratch, { recursive: true, force: true });
  }

  static #loading(path: string): string {
    const tables = Object.entries(KEYS).map(
      ([table, key]) => `CREATE TABLE ${table} (${COLUMNS}${key}); INSERT INTO ${table} SELECT * FROM input`,
    );
    return `SET 'execution.runtime-mode' = 'batch';
      CREATE TEMPORARY TABLE input (${COLUMNS}) WITH (${fileOptions(path, "parquet")}); ${tables.join(";")};
      CREATE TABLE revised LIKE sales; INSERT INTO revised SELECT * FROM input;
      INSERT INTO revised SELECT * FROM input WHERE MOD(id, 100) = 7`;
  }
}
