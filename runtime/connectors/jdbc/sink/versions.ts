/**
 * The version that each writer has reached in each table. It lies in a table beside that one, and changes in the same
 * transaction as the rows, so that both become visible together or not at all.
 */

import { UnreachableError } from "../../../../core/errors.ts";
import { BIGINT, varchar } from "../../../../core/types/sql-type.ts";
import type { Database } from "../dialects/database.ts";
import { type RemoteTable, titleOf } from "../table/remote-table.ts";
import { provideTable } from "./provide.ts";

const TABLE = "mtbin_sink_versions";
const KEY = [
  { name: "table_name", type: varchar(64) },
  { name: "writer", type: varchar(64) },
];
const SHAPE = { fields: [...KEY, { name: "version", type: BIGINT }], key: KEY };

export class Versions {
  readonly #name: string;
  readonly #tableText: string;

  private constructor(
    private readonly database: Database,
    private readonly table: RemoteTable,
  ) {
    this.#name = database.dialect.name(table.schema, TABLE);
    this.#tableText = database.dialect.text(table.name);
  }

  static async provide(database: Database, table: RemoteTable): Promise<Versions> {
    const nameParts = [table.schema, TABLE].map((text) => ({ text, isBare: false }));
    await provideTable(database, nameParts, SHAPE);
    return new Versions(database, table);
  }

  /** A table that is created anew has none of the rows that one of its name was given. */
  async forgetAll(): Promise<void> {
    await this.database.connection.run(`DELETE FROM ${this.#name} WHERE table_name = ${this.#tableText}`);
  }

  /** 0 if the writer has published nothing. */
  async read(writerId: string): Promise<number> {
    const { connection, dialect } = this.database;
    const [row] = await connection.rows(`SELECT version FROM ${this.#name} WHERE ${this.#own(writerId)}`);
    if (row) return Number(row[0]);
    const values = [this.#tableText, dialect.text(writerId), 0];
    await connection.run(`INSERT INTO ${this.#name} (table_name, writer, version) VALUES (${values.join(", ")})`);
    return 0;
  }

  /**
   * Runs the statements, and then moves the version on in their transaction. That fails unless it is still `from`:
   * a process that was killed may have had a commit on its way when its successor read the version.
   */
  async advance(statements: readonly string[], writerId: string, from: number, to: number): Promise<void> {
    const move = `UPDATE ${this.#name} SET version = ${to} WHERE ${this.#own(writerId)} AND version = ${from}`;
    if ((await this.database.connection.run([...statements, move].join("; "))) === 1) return;
    throw new UnreachableError(`The version of ${titleOf(this.table)} in ${TABLE} has changed since it was read.`);
  }

  #own(writerId: string): string {
    return `table_name = ${this.#tableText} AND writer = ${this.database.dialect.text(writerId)}`;
  }
}
