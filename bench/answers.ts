/** Checks of answers. A large one is written to files by its engine, and DuckDB compares a digest of it with its own. */
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Rows, Server } from "./engines/mtbin.ts";
import { fileOptions, quoted } from "./input.ts";
import type { Setting } from "./workload.ts";

/** In any order, and whether a number is spelled as one or as text. */
export function checkSameRows(actual: Rows, expected: Rows): void {
  const [got, wanted] = [actual, expected].map((rows) => rows.map((row) => row.map(String).join("|")).sort());
  const index = wanted.findIndex((row, at) => row !== got[at]);
  if (wanted.length === 0) throw new Error("The expected answer is empty, so it would check nothing");
  if (index >= 0 || got.length !== wanted.length) {
    throw new Error(`Wrong answer: ${got.length} rows for ${wanted.length}, with ${got[index]} for ${wanted[index]}`);
  }
}

export interface Expectation {
  /** The query in DuckDB's SQL. */
  readonly oracle: string;
  /** A query over `answer` for the part that every right answer shares, if ties or the clock decide the rest. */
  readonly compared?: string;
}

type Column = readonly [name: string, type: string];

export class Answer {
  private constructor(
    private readonly setting: Setting,
    private readonly columns: readonly Column[],
    private readonly compared: string,
    private readonly digest: string,
  ) {}

  static async of(setting: Setting, { oracle, compared = "FROM answer" }: Expectation): Promise<Answer> {
    const columns = (await setting.duckDb.rows(`DESCRIBE ${oracle}`)).map(
      ([name, type]) => [`"${name}"`, `${type}`] as const,
    );
    const digest = await digestOf(setting, oracle, compared);
    if (digest.startsWith("0 ")) throw new Error("The expected answer is empty, so it would check nothing");
    return new Answer(setting, columns, compared, digest);
  }

  async checkTable(server: Server, table: string): Promise<void> {
    await this.#check("mtbin", async (folder) => {
      await server.sql(`SET 'execution.runtime-mode' = 'batch';
        CREATE TEMPORARY TABLE copy WITH (${fileOptions(folder, "parquet")}, 'parquet.compression' = 'UNCOMPRESSED') LIKE ${table} (EXCLUDING ALL);
        INSERT INTO copy SELECT * FROM ${table}`);
      return `FROM read_parquet(${quoted(`${folder}/part-*`)})`;
    });
  }

  /** `write` may fill a folder, and returns a query for the rows that mtbin gave. */
  checkRows(write: (folder: string) => Promise<string>): Promise<void> {
    return this.#check("mtbin", write);
  }

  /** `write` gets the options of a table, and has Flink send the query's changes there. */
  async checkChanges(write: (options: string) => Promise<unknown>): Promise<void> {
    await this.#check("Flink", async (folder) => {
      await write(fileOptions(folder, "debezium-json"));
      const row = quoted(`STRUCT(${this.columns.map((column) => column.join(" ")).join(", ")})`);
      const changes = `read_json(${quoted(`${folder}/part-*`)}, format = 'newline_delimited', columns = {before: ${row}, after: ${row}})`;
      const folded = `SELECT coalesce(after, before) AS r, sum(if(after IS NULL, -1, 1)) AS copies FROM ${changes} GROUP BY r`;
      const copies = "if(copies < 0, error('A row was deleted more often than inserted'), CAST(copies AS BIGINT))";
      return `SELECT r.* FROM (SELECT r, unnest(range(${copies})) FROM (${folded}))`;
    });
  }

  /** `write` fills a folder, and returns a query for the rows in it. */
  async #check(engine: string, write: (folder: string) => Promise<string>): Promise<void> {
    const folder = mkdtempSync(join(this.setting.folder, "answer-"));
    try {
      const typed = this.columns.map(([name, type]) => `CAST(${name} AS ${type}) AS ${name}`);
      const digest = await digestOf(
        this.setting,
        `SELECT ${typed.join(", ")} FROM (${await write(folder)})`,
        this.compared,
      );
      if (digest !== this.digest) throw new Error(`Wrong answer: ${engine} has ${digest}, and DuckDB ${this.digest}`);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
}

/** It covers every value of every row, but not the order of the rows. */
async function digestOf({ duckDb }: Setting, rows: string, compared: string): Promise<string> {
  const [[count, sum]] = await duckDb.rows(
    `WITH answer AS (${rows}) SELECT count(*), sum(hash(line)) FROM (${compared}) AS line`,
  );
  return `${count} rows whose hashes add up to ${sum}`;
}
