/** Writes each commit as one transaction, with one statement on its way while the next is made. */

import { type Batch, byteSize, pickColumns, weightAt } from "../../../../core/batch/batch.ts";
import { concatBatches, splitBatch } from "../../../../core/batch/reshape.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Semantics } from "../../../../core/types/semantics.ts";
import { STRING } from "../../../../core/types/sql-type.ts";
import type { SinkCommit, SinkRequest, SinkState, SinkWriter } from "../../connector/sink.ts";
import { StatementError } from "../../database/connection.ts";
import type { Database } from "../dialects/database.ts";
import { converter } from "../table/conversion.ts";
import { findColumn, type Pair, pairUp, type RemoteTable, titleOf, travelType } from "../table/remote-table.ts";
import { fitChecker } from "./fitting.ts";
import type { Versions } from "./versions.ts";

/** Of the rows of one statement. As text they stay well under the 4 MB that the oldest MySQL takes. */
const STATEMENT_BYTES = 512 << 10;

/** A job's place in the table of versions. A statement commits once, and has none. */
export interface Progress {
  readonly versions: Versions;
  readonly version: number;
}

export class TableWriter implements SinkWriter {
  readonly publishedVersion: number | undefined;
  readonly #kernel: Kernel;
  readonly #key: readonly Pair[];
  readonly #statementsOf: (batch: Batch) => string[];
  #version: number;
  #gathered: Batch[] = [];
  #gatheredBytes = 0;
  #hasBegun = false;
  #sending: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly database: Database,
    private readonly table: RemoteTable,
    private readonly progress: Progress | undefined,
    private readonly request: SinkRequest,
    semantics: Semantics,
  ) {
    const { kernel, columns } = request;
    this.#kernel = kernel;
    this.#version = progress?.version ?? 0;
    this.publishedVersion = progress?.version;
    const pairs = columns.map((field) => pairUp(table, field)).map((pair) => ({ ...pair, type: travelType(pair) }));
    const keyColumns = (request.table.schema.primaryKey?.columns ?? []).map((name) =>
      columns.findIndex((column) => column.name === name),
    );
    this.#key = keyColumns.map((column) => pairs[column]);
    const convert = converter(columns, pairs, kernel, semantics);
    const checkers = semantics.lossyValues === "error" ? pairs.map(fitChecker) : [];
    const lost = lostPairs(table, pairs, request.lostColumns);
    const insert = database.dialect.inserter(database.nameOf(table), [...pairs, ...lost], this.#key);
    const remove = database.dialect.deleter(database.nameOf(table), this.#key);
    this.#statementsOf = (changes) => {
      const [deletes, inserts] = [-1, 1].map((sign) => convert(this.#rowsOfSign(changes, sign)));
      for (const [column, check] of checkers.entries()) check?.(inserts.columns[column]);
      const nulls = lost.map(({ type }) => constantColumn(type, null, inserts.length));
      // Deletes go first, as a new row may take a value of another unique index from an old one.
      return [
        ...(deletes.length > 0 ? [remove(pickColumns(deletes, keyColumns), kernel)] : []),
        ...(inserts.length > 0 ? [insert({ ...inserts, columns: [...inserts.columns, ...nulls] }, kernel)] : []),
      ];
    };
  }

  async write(batch: Batch): Promise<void> {
    if (batch.length === 0) return;
    for (const piece of splitBatch(batch, Math.ceil((batch.length * STATEMENT_BYTES) / (byteSize(batch) || 1)))) {
      this.#gathered.push(piece);
      this.#gatheredBytes += byteSize(piece);
      if (this.#gatheredBytes < STATEMENT_BYTES) continue;
      const statements = this.#takeStatements();
      await this.#sending;
      this.#sending = this.#explained(this.database.connection.run(statements.join("; ")));
      // The next statement or the commit hears of a failure.
      this.#sending.catch(() => {});
    }
  }

  async prepare({ version }: SinkCommit): Promise<SinkState> {
    const { database, progress, request } = this;
    const hasWork = this.#hasBegun || this.#gathered.length > 0 || request.overwrite !== null;
    // An outbox counts on each of its versions being recorded, even one whose rows have cancelled.
    const isNew = progress !== undefined && version > this.#version && (hasWork || !request.history?.canStartAgain);
    if (!isNew && !hasWork) return this.#version;
    const statements = this.#takeStatements();
    await this.#sending;
    if (isNew) await this.#explained(progress.versions.advance(statements, request.writerId, this.#version, version));
    await this.#explained(database.connection.run([...(isNew ? [] : statements), "COMMIT"].join("; ")));
    this.#version = Math.max(this.#version, version);
    this.#hasBegun = false;
    return this.#version;
  }

  async complete(): Promise<void> {}

  async countKeys(): Promise<number> {
    const [[count]] = await this.database.connection.rows(`SELECT COUNT(*) FROM ${this.database.nameOf(this.table)}`);
    return Number(count);
  }

  close(): Promise<void> {
    return this.database.connection.close();
  }

  #takeStatements(): string[] {
    const emptying = this.request.overwrite ? [`DELETE FROM ${this.database.nameOf(this.table)}`] : [];
    const opening = this.#hasBegun ? [] : [this.database.dialect.beginWriting, ...emptying];
    const gathered = this.#gathered.splice(0);
    [this.#hasBegun, this.#gatheredBytes] = [true, 0];
    return [...opening, ...(gathered.length > 0 ? this.#statementsOf(concatBatches(gathered)) : [])];
  }

  #rowsOfSign(changes: Batch, sign: number): Batch {
    const rows = rowsWhere(changes.length, (row) => Math.sign(weightAt(changes, row)) === sign);
    return { ...(rows.length === changes.length ? changes : gatherBatch(this.#kernel, changes, rows)), weights: null };
  }

  async #explained(reply: Promise<unknown>): Promise<void> {
    try {
      await reply;
    } catch (error) {
      if (!(error instanceof StatementError && this.database.dialect.isKeyClash(error, this.#key))) throw error;
      throw new UserError(
        `A row would replace that of another key in ${titleOf(this.table)}. Either the key's collation takes ` +
          "different texts for equal, such as 'a' and 'A', or the rows agree in another unique index.",
      );
    }
  }
}

/** One that has come back is written as any other. The database's owner may have dropped one, or forbid NULL in it. */
function lostPairs(table: RemoteTable, written: readonly Pair[], names: readonly string[] = []): Pair[] {
  return names.flatMap((name) => {
    const remote = findColumn(table, name);
    const isLost = remote?.type.nullable && !written.some((pair) => pair.remote === remote);
    return isLost ? [{ name, type: STRING, remote }] : [];
  });
}
