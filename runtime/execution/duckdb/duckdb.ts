/** One DuckDB database in memory, shut off from everything but the folder that it spills to. */

import type { DuckDBBindings } from "@duckdb/duckdb-wasm/blocking";
import type { Batch } from "../../../core/batch/batch.ts";
import { messageOf, UserError } from "../../../core/errors.ts";
import { MemoryAccount } from "../../../core/memory.ts";
import { raisedIn } from "../../../core/plan/duckdb/overflow-sql.ts";
import { columnName, duckDbType, FILLER_COLUMN } from "../../../core/plan/duckdb/representation.ts";
import type { SqlType } from "../../../core/types/sql-type.ts";
import type { Disk } from "../../system/disk.ts";
import { DiskFullError } from "../../system/errors.ts";
import { decodeFromDuckDb, encodeForDuckDb } from "./exchange.ts";
import { loadDuckDb, memoryBytesOf } from "./module.ts";

/** How long a query works before it lets us look at the event loop. */
const POLL_INTERVAL_MS = 20;
/** What its compiled module takes. */
export const CODE_BYTES = 200 * 2 ** 20;

export interface DuckDbSettings {
  readonly disk: Disk;
  /** This database's alone. */
  readonly spillDirectory: string;
  readonly memoryLimitBytes: number;
}

export class DuckDb {
  readonly #account = new MemoryAccount("fixed");
  #sessions = 0;
  #tables = 0;
  #isBroken = false;

  private constructor(
    private readonly bindings: DuckDBBindings,
    private readonly settings: DuckDbSettings,
  ) {}

  static async start(settings: DuckDbSettings): Promise<DuckDb> {
    const bindings = await loadDuckDb();
    // Without direct I/O, what is spilled comes back corrupted.
    bindings.open({ useDirectIO: true, query: { queryPollingInterval: POLL_INTERVAL_MS } });
    const connection = bindings.connect().useUnsafe((_, id) => id);
    for (const setting of [
      `temp_directory = '${settings.spillDirectory.replaceAll("'", "''")}'`,
      `memory_limit = '${settings.memoryLimitBytes}B'`,
      "max_temp_directory_size = '1TB'",
      "preserve_insertion_order = false",
      // It could turn a subquery back into the semi join that `query-sql.ts` avoids.
      "disabled_optimizers = 'deliminator'",
      "autoinstall_known_extensions = false",
      "autoload_known_extensions = false",
      "enable_external_access = false",
    ]) {
      bindings.runQuery(connection, `SET GLOBAL ${setting}`);
    }
    bindings.disconnect(connection);
    return new DuckDb(bindings, settings);
  }

  /** After a crash inside the module, nothing that it does can be trusted. */
  get isBroken(): boolean {
    return this.#isBroken;
  }

  /** Sessions may overlap. Each has its own tables, which end with it, and runs one query. */
  openSession(): DuckDbSession {
    const { disk, spillDirectory } = this.settings;
    try {
      if (this.#sessions === 0) disk.makeDirectory(spillDirectory);
    } catch (error) {
      // Most queries never spill.
      if (!(error instanceof DiskFullError)) throw error;
    }
    const connection = this.#call((bindings) => bindings.connect().useUnsafe((_, id) => id));
    const run = (sql: string): unknown => this.#call((bindings) => bindings.runQuery(connection, sql));
    const tables: string[] = [];
    this.#sessions++;
    return {
      createTable: (types) => {
        const name = `t${this.#tables++}`;
        const columns = types.map((type, index) => `${columnName(index)} ${duckDbType(type)}`);
        run(`CREATE TABLE ${name} (${columns.join(", ") || `${FILLER_COLUMN} BOOLEAN`})`);
        tables.push(name);
        return name;
      },
      insert: (name, batch) => {
        const stream = encodeForDuckDb(batch);
        this.#call((bindings) => bindings.insertArrowFromIPCStream(connection, stream, { name, create: false }));
      },
      query: (sql, types) => this.#query(connection, sql, types),
      [Symbol.dispose]: () => {
        try {
          // A new statement also ends a query that was left unfinished.
          if (!this.#isBroken) for (const name of tables) run(`DROP TABLE ${name}`);
          if (!this.#isBroken) this.bindings.disconnect(connection);
        } finally {
          // DuckDB-WASM closes its files, but does not delete them.
          if (--this.#sessions === 0) disk.remove(spillDirectory);
        }
      },
    };
  }

  *#query(connection: number, sql: string, types: readonly SqlType[]): Generator<Batch | undefined> {
    let schema = this.#call((bindings) => bindings.startPendingQuery(connection, sql, true));
    while (schema === null) {
      yield;
      schema = this.#call((bindings) => bindings.pollPendingQuery(connection));
    }
    for (;;) {
      const message = this.#call((bindings) => bindings.fetchQueryResults(connection));
      if (message?.length === 0) return;
      yield message ? decodeFromDuckDb(schema, message, types) : undefined;
    }
  }

  #call<T>(action: (bindings: DuckDBBindings) => T): T {
    if (this.#isBroken) throw new Error("DuckDB crashed while it ran another query");
    try {
      return action(this.bindings);
    } catch (error) {
      const message = messageOf(error);
      // The bindings report what DuckDB caught as a plain Error. Anything else unwound its stack from outside.
      const wasCaught = error instanceof Error && error.constructor === Error;
      if (!wasCaught || /^(FATAL|INTERNAL)|invalidated/.test(message)) this.#isBroken = true;
      if (!/Out of Memory|could not allocate|failed to (pin|allocate)/i.test(message)) throw raisedIn(message) ?? error;
      const megabytes = Math.round(this.settings.memoryLimitBytes / 2 ** 20);
      const cause = `The query needs more than DuckDB's ${megabytes} MB of memory, even with spilling to disk.`;
      throw new UserError(cause, undefined, { cause: error });
    } finally {
      this.#account.hold(CODE_BYTES + memoryBytesOf(this.bindings));
    }
  }
}

export interface DuckDbSession extends Disposable {
  /** Returns its name. */
  createTable(types: readonly SqlType[]): string;
  insert(table: string, batch: Batch): void;
  /** Each step is short, and gives a batch or nothing yet. */
  query(sql: string, types: readonly SqlType[]): Iterable<Batch | undefined>;
}
