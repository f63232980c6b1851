/**
 * One session with a database, on Bun's client. It never connects again by itself, so no statement can land outside
 * the transaction that it was meant for. A failure that may pass is an UnreachableError, and any other a UserError.
 */

import { messageOf, UnreachableError, UserError } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";
import { certificatesOf, type DatabaseAddress, effectiveMode, serverName } from "./address.ts";
import { postgresText } from "./quoting.ts";

/** Every value is the server's own text. */
export type TextRow = readonly (string | null)[];

/** The server has refused a statement, and would refuse it again. */
export class StatementError extends UserError {
  constructor(
    message: string,
    /** Postgres's SQLSTATE, or MySQL's error number. */
    readonly code: string,
  ) {
    super(message);
  }
}

/** They fix how values are spelled, whatever the server's defaults are. A pooler keeps these for each of its clients. */
export const POSTGRES_SPELLING = { client_encoding: "UTF8", DateStyle: "ISO, YMD", TimeZone: "UTC" };
/** The rest of that, which a pooler would refuse at the login. */
export const POSTGRES_SESSION = {
  IntervalStyle: "postgres",
  extra_float_digits: "3",
  bytea_output: "hex",
  lc_monetary: "C",
};

/** In strict mode a value that does not fit is an error, and not the nearest one that does. */
const MYSQL_SESSION = "SET sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION'";

/** A lost connection, a deadlock, a full disk, a shutdown, a lock that is held, and a server that has become a standby. */
const PASSING_SQLSTATES = /^(?:08|40|53|57|58|55P03|25006|25P03)/;
const PASSING_MYSQL_ERRORS = new Set([1021, 1040, 1053, 1114, 1203, 1205, 1213, 1290, 1317, 1836, 1927, 4031]);

export class Connection implements AsyncDisposable {
  #sessionId: string | undefined;

  private constructor(
    readonly address: DatabaseAddress,
    private readonly machine: Machine,
    private readonly client: Bun.SQL,
    private readonly session: Bun.ReservedSQL,
  ) {}

  /** A refused login counts as unreachable too: a job goes on once the password or the grant is back. The signal closes it. */
  static async open(address: DatabaseAddress, machine: Machine, signal?: AbortSignal): Promise<Connection> {
    const client = new Bun.SQL(clientOptions(address, machine));
    signal?.addEventListener("abort", () => void client.close({ timeout: 0 }));
    try {
      const connection = new Connection(address, machine, client, await client.reserve());
      [[connection.#sessionId]] = (await connection.rows(sessionStart(address))) as string[][];
      return connection;
    } catch (error) {
      await client.close({ timeout: 0 });
      if (error instanceof UserError) throw error;
      throw new UnreachableError(`Cannot connect to ${serverName(address)}: ${sentence(messageOf(error))}`);
    }
  }

  /** Runs one statement or several, and returns the rows of the last. */
  async rows(statements: string): Promise<TextRow[]> {
    const rows = await this.#last(statements);
    return rows.map((row) => row.map((cell) => cell?.toString() ?? null));
  }

  /** Runs one statement or several, and returns how many rows the last has changed. */
  async run(statements: string): Promise<number> {
    return (await this.#last(statements)).affectedRows;
  }

  /** The output of Postgres's `COPY … TO STDOUT`, as fast as it is taken. A chunk may end inside a row. */
  async *copyOut(statement: string): AsyncGenerator<Uint8Array> {
    const reader = this.session.unsafe(statement).readable().getReader();
    try {
      for (let read = await this.#await(reader.read()); !read.done; read = await this.#await(reader.read())) {
        yield read.value;
      }
    } finally {
      // A stream that has failed has said so above.
      reader.cancel().catch(() => {});
    }
  }

  /** The server undoes an open transaction. */
  close(): Promise<void> {
    return this.client.close({ timeout: 0 });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #last(statements: string): Promise<(Buffer | null)[][] & Bun.SQL.ResultMetadata> {
    const results = await this.#await(this.session.unsafe(statements).simple().raw());
    return results.count === undefined ? results.at(-1) : results;
  }

  /** A statement may rightly take hours. So while it is silent, another connection asks whether its session lives. */
  async #await<T>(reply: PromiseLike<T>): Promise<T> {
    const watch = setInterval(() => void this.#closeIfLost(), this.address.timeoutMs);
    try {
      return await reply;
    } catch (error) {
      throw explained(this.address, error);
    } finally {
      clearInterval(watch);
    }
  }

  async #closeIfLost(): Promise<void> {
    const sessions =
      this.address.product === "MySQL" ? "information_schema.processlist WHERE id" : "pg_stat_activity WHERE pid";
    const isAlive = async (): Promise<boolean> => {
      await using other = await Connection.open(this.address, this.machine);
      return (await other.rows(`SELECT 1 FROM ${sessions} = ${Number(this.#sessionId)}`)).length > 0;
    };
    if (this.#sessionId === undefined || !(await isAlive().catch(() => false))) await this.close();
  }
}

/** Each option is given, as Bun would take a missing one from the environment, which is not meant for SQL. */
function clientOptions(address: DatabaseAddress, machine: Machine): Bun.SQL.PostgresOrMySQLOptions {
  const { product, host, port, database, username, password, tls, timeoutMs } = address;
  const adapter = product === "MySQL" ? "mysql" : "postgres";
  const mode = effectiveMode(tls);
  const certificates = mode === "disable" ? {} : certificatesOf(tls, machine);
  const verifies = mode.startsWith("verify");
  const needsOptions = verifies || Object.keys(certificates).length > 0;
  return {
    adapter,
    url: `${adapter}://localhost?sslmode=${mode}`,
    hostname: host,
    port,
    database,
    username,
    password: () => password,
    tls: needsOptions ? { ...(certificates as Bun.TLSOptions), rejectUnauthorized: verifies } : mode,
    max: 1,
    connectionTimeout: Math.ceil(timeoutMs / 1000),
    allowPublicKeyRetrieval: address.allowsPublicKeyRetrieval,
    channelBinding: address.channelBinding ?? "disable",
    connection: adapter === "postgres" ? { application_name: "mtbin", ...POSTGRES_SPELLING } : undefined,
  };
}

/** Sets the session up, and asks for its id. Bun itself sets MySQL's to UTC and UTF-8. */
function sessionStart({ product, settings }: DatabaseAddress): string {
  if (product === "MySQL") return `${MYSQL_SESSION}; SELECT CONNECTION_ID()`;
  const calls = Object.entries({ ...settings, ...POSTGRES_SPELLING, ...POSTGRES_SESSION }).map(
    ([name, value]) => `pg_catalog.set_config(${postgresText(name)}, ${postgresText(value)}, false)`,
  );
  return `SELECT pg_catalog.pg_backend_pid(), ${calls.join(", ")}`;
}

function explained(address: DatabaseAddress, error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { code = "", errno, detail } = error as Partial<Bun.SQL.PostgresError>;
  if (!/_(?:SERVER|SYNTAX)_ERROR$/.test(code)) {
    return new UnreachableError(`The connection to ${serverName(address)} was lost: ${sentence(error.message)}`);
  }
  const message = `${serverName(address)} says: ${sentence(error.message)}${detail ? ` ${detail}` : ""}`;
  const isPassing =
    address.product === "MySQL" ? PASSING_MYSQL_ERRORS.has(Number(errno)) : PASSING_SQLSTATES.test(String(errno));
  return isPassing ? new UnreachableError(message) : new StatementError(message, String(errno));
}

function sentence(text: string): string {
  return text.endsWith(".") ? text : `${text}.`;
}
