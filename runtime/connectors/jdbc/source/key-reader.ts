/** Asks the database for the rows of many keys in one statement. */

import type { Batch } from "../../../../core/batch/batch.ts";
import { concatBatches } from "../../../../core/batch/reshape.ts";
import { batchOf, rowsOf } from "../../../../core/batch/values.ts";
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import { bareTypeName } from "../../../../core/types/sql-type.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { KeyReader, KeyRequest } from "../../connector/source.ts";
import { connect, type Database, requireTable } from "../dialects/database.ts";
import { type Pair, pairUp, type RemoteTable, titleOf } from "../table/remote-table.ts";
import type { JdbcSettings } from "../table/settings.ts";
import { canCompare, keysCondition } from "./filters.ts";
import { blockDecoder, blocksOf, withRowtime } from "./rows.ts";

interface Session {
  readonly database: Database;
  readonly table: RemoteTable;
  readonly columns: readonly Pair[];
  readonly key: readonly Pair[];
  readonly decode: (block: Uint8Array) => Batch;
}

export class TableKeyReader implements KeyReader {
  /** Closes the connection that was opened last. */
  #connecting = new AbortController();
  #session: Session | undefined;

  constructor(
    private readonly settings: JdbcSettings,
    private readonly request: KeyRequest,
    private readonly context: ConnectorContext,
  ) {}

  /** A connection that has been idle may have been cut meanwhile. A query's snapshot would go with it. */
  async find(keys: Batch, retries = this.request.snapshot ? 0 : this.settings.lookupRetries): Promise<Batch> {
    try {
      this.#session ??= await this.#begin();
      return await this.#fetch(this.#session, keys);
    } catch (error) {
      if (!(error instanceof UnreachableError) || retries === 0 || this.#connecting.signal.aborted) throw error;
      this.#connecting.abort();
      [this.#connecting, this.#session] = [new AbortController(), undefined];
      return this.find(keys, retries - 1);
    }
  }

  async close(): Promise<void> {
    this.#connecting.abort();
  }

  async #begin(): Promise<Session> {
    const database = await connect(this.settings, this.context, this.#connecting.signal);
    const { lookup, kernel, snapshot } = this.request;
    if (snapshot) await database.connection.run(database.dialect.beginSnapshot);
    const table = await requireTable(database);
    const fields = lookup.columns.map((column) => lookup.relation.columns[column]);
    const columns = fields.filter(({ metadata }) => !metadata).map((field) => pairUp(table, field));
    const key = lookup.keys.map(({ right }) => columns[right]);
    if (!key.some((pair) => canCompare(database, pair))) {
      const [{ name, type, remote }] = key;
      throw new UserError(
        `Rows of ${titleOf(table)} cannot be looked up by '${name}', as the database compares its ${remote.typeName} ` +
          `otherwise than mtbin does a ${bareTypeName(type)}. Use an ordinary join.`,
      );
    }
    return { database, table, columns, key, decode: blockDecoder(table, columns, kernel, semanticsOf(this.context)) };
  }

  async #fetch({ database, table, columns, key, decode }: Session, keys: Batch): Promise<Batch> {
    const condition = keysCondition(database, table, key, rowsOf(keys));
    const types = columns.map(({ type }) => type);
    const batches = [batchOf(types, [])];
    if (condition) {
      const selection = { table, columns, conditions: [condition], isShort: true };
      const lines = database.dialect.lines(database.connection, selection, this.settings);
      for await (const block of blocksOf(lines)) batches.push(decode(block));
    }
    return withRowtime(concatBatches(batches), this.request.lookup, this.context.clock.nowMs());
  }
}
