/** The embeddable engine, and the only door that the server has to it. */

import { UserError } from "../core/errors.ts";
import type { Privilege, Role } from "../core/sql/ast/access.ts";
import { parseName } from "../core/sql/grammar/parser.ts";
import { semanticsOf } from "../core/types/semantics.ts";
import { Access, type Credential } from "./access/access.ts";
import { newAdminName, saveAdminToken } from "./access/admin-token.ts";
import { hashOfToken, newToken } from "./access/tokens.ts";
import { type ApplyOptions, applyFiles } from "./apply/apply.ts";
import type { AppliedChange } from "./apply/changes.ts";
import { newSession, type SqlFile } from "./apply/declarations.ts";
import { TableResources } from "./apply/table-resources.ts";
import { type CatalogObject, fullName } from "./catalog/objects/definitions.ts";
import type { Options } from "./connectors/connector/connector.ts";
import { type CheckOptions, type CheckReport, checkFolder } from "./integrity/check.ts";
import { flink } from "./jobs/flink/engine.ts";
import { partitionSpecOf, type RefreshRequest, requestedRun, tickOf } from "./jobs/full/requested-runs.ts";
import { newestVersion } from "./jobs/transitions/versions.ts";
import { closeParts, type EngineOptions, openCopy, openParts } from "./lifecycle.ts";
import { readSettings } from "./options/settings.ts";
import { Resolver } from "./planner/resolver.ts";
import type { Cell } from "./results/cells.ts";
import type { ScratchOptions } from "./scratch-engines.ts";
import type { BackupStatus } from "./services/kept-backup.ts";
import { type ExecuteOptions, Session } from "./session/session.ts";
import { type EngineParts, newContext } from "./statements/context/context.ts";
import { asMaterialized, partsOf } from "./statements/context/names.ts";
import { createFromUpload, type NewTable, type NewTableOptions } from "./statements/ddl/create-from-upload.ts";
import { uploadRows, writableTable } from "./statements/dml/write.ts";
import { informationSchema } from "./statements/inspect/information-schema.ts";
import { type SubscribeOptions, Subscription } from "./subscriptions/subscription.ts";
import type { TestOptions, TestReport } from "./testing/runner.ts";

export type { RowKind } from "../core/consolidate/row-kinds.ts";
export { messageOf, stemsFrom, UserError } from "../core/errors.ts";
export { encodingOf } from "../core/formats/format/charset.ts";
export { BusyError, LimitError, limit, noRoom, occupy, pastLimit } from "../core/limits.ts";
export { scriptWithoutSecrets } from "../core/sql/script-secrets.ts";
export { isComplete } from "../core/sql/script-text.ts";
export { printByteSize } from "../core/units.ts";
export { DeniedError } from "./access/access.ts";
export { TOKEN_PREFIX } from "./access/tokens.ts";
export type { ApplyOptions } from "./apply/apply.ts";
export type { AppliedChange } from "./apply/changes.ts";
export { ApplyError, type SqlFile } from "./apply/declarations.ts";
export { fullName } from "./catalog/objects/definitions.ts";
export type { Candidate, Completion } from "./completion/complete.ts";
export { UPLOAD_MEDIA_TYPES } from "./connectors/reading/upload.ts";
export type { Enricher } from "./ddl/materialized/enricher.ts";
export type { Variables } from "./execution/planning/variables.ts";
export {
  defineAggregateFunction,
  defineFunction,
  defineTableFunction,
  type UserAggregateFunction,
  type UserFunction,
  type UserTableFunction,
} from "./functions/define.ts";
export { provideLibrary } from "./functions/load.ts";
export { backup, backupTo, type Copied, restore } from "./integrity/backup.ts";
export type { CheckOptions, CheckReport } from "./integrity/check.ts";
export type { RefreshRequest } from "./jobs/full/requested-runs.ts";
export type { EngineOptions } from "./lifecycle.ts";
export { type Ticks, ticksOf } from "./options/cron.ts";
export type { Scheduler, TableSchedule } from "./options/schedule.ts";
export * from "./protocol-parts.ts";
export { type Cell, cellJson, cellText, parseExactJson, type ResultColumn } from "./results/cells.ts";
export { type FlinkRows, flinkRows } from "./results/flink-rows.ts";
export { flinkColumns, type RowFormat } from "./results/flink-wire.ts";
export { TEXT_FORMS, type TextForm } from "./results/page-text.ts";
export { type Page, type Result, resultOfRows } from "./results/result.ts";
export { columnsChangedError, type PreparedStatement } from "./session/prepared-statement.ts";
export { type ExecuteOptions, onlyReads, type PrepareOptions, type Session } from "./session/session.ts";
export { StatementError } from "./session/statement-error.ts";
export { KeyReusedError } from "./statements/dml/write.ts";
export {
  type SubscribeOptions,
  type Subscription,
  type TableChanges,
  VersionGoneError,
} from "./subscriptions/subscription.ts";
export { DamagedError, DiskFullError } from "./system/errors.ts";
export type { Log, LogFields } from "./system/log.ts";
export type { TestReport } from "./testing/runner.ts";

export interface IngestOptions {
  /** JSON lines, a JSON array, CSV, an Arrow stream or Parquet. */
  readonly contentType: string;
  /** A second upload with the same key to the same table adds nothing, and is refused if it has other rows. */
  readonly idempotencyKey?: string;
  /** Set if the body may move to another thread without a copy, which leaves it empty here. */
  readonly isHandedOver?: boolean;
}

export interface CreateTableOptions extends NewTableOptions, Pick<IngestOptions, "isHandedOver"> {
  readonly signal?: AbortSignal;
}

/** The table that was named does not exist. */
export class UnknownTableError extends UserError {}

/** Checks a data directory or a backup. It only reads, so a server may be running. */
export function check(folder: string, options: CheckOptions = {}): Promise<CheckReport> {
  return checkFolder(folder, { ...options, remote: flink });
}

/** An offline dry run against a data directory. It only reads, so a server may be running, and the folder may be missing. */
export async function applyOffline(
  engine: EngineOptions,
  files: readonly SqlFile[],
  options: ApplyOptions,
): Promise<AppliedChange[]> {
  using parts = await openCopy(engine, flink);
  return await applyFiles(parts, files, { ...options, offline: true });
}

/** Runs each test on the other files, in an engine of its own that reaches nothing outside. */
export async function* testFiles(
  engine: ScratchOptions,
  files: readonly SqlFile[],
  tests: readonly SqlFile[],
  options: TestOptions,
): AsyncGenerator<TestReport> {
  const [{ openScratchEngines }, { runTests }] = await Promise.all([
    import("./scratch-engines.ts"),
    import("./testing/runner.ts"),
  ]);
  using engines = await openScratchEngines(engine, flink);
  yield* runTests(engines, files, tests, options);
}

export class Engine {
  readonly #parts: EngineParts;
  #closing: Promise<void> | undefined;

  private constructor(parts: EngineParts) {
    this.#parts = parts;
  }

  /** Takes the data directory for this process, and sets its jobs going from their last commits. */
  static async open(options: EngineOptions): Promise<Engine> {
    return new Engine(await openParts(options, flink));
  }

  /** The same engine, with no more than the user's rights. `Engine.open` gives one with all rights. */
  as(user: string): Engine {
    this.#parts.access.requireAdmin("act as another user");
    return this.#with({ kind: "trusted", user });
  }

  /** The engine as the token's user has it, if the token is anyone's. */
  signIn(token: string): Engine | undefined {
    const tokenHash = hashOfToken(token);
    const user = this.#parts.catalog.users.withToken(tokenHash);
    return user && this.#with({ kind: "token", user: user.name, tokenHash });
  }

  /** The engine as a caller with no token has it: with all rights, for as long as no user exists. */
  anonymous(): Engine | undefined {
    return this.#parts.catalog.users.exist ? undefined : this.#with({ kind: "anonymous", user: null });
  }

  /** Makes an admin if there is none, and returns their name and token. With `saves`, `path` is the file that has it. */
  async provideAdmin(saves: boolean): Promise<{ name: string; token: string; path?: string } | undefined> {
    const { access, catalog, machine } = this.#parts;
    access.requireAdmin("make an admin");
    if (catalog.users.all().some(({ role }) => role === "admin")) return undefined;
    const [name, token] = [newAdminName(catalog.users), newToken()];
    const path = saves ? saveAdminToken(machine, token) : undefined;
    await this.putAdmin(name, token);
    return { name, token, path };
  }

  /** Makes the user an admin who has this token and no other. */
  putAdmin(name: string, token: string): Promise<void> {
    const { access, catalog } = this.#parts;
    access.requireAdmin("make an admin");
    return catalog.commit(() => catalog.users.put({ name, role: "admin" }, hashOfToken(token)));
  }

  /** The user is null, unless this engine came from `as` or `signIn`. */
  get user(): string | null {
    return this.#parts.access.user;
  }

  get role(): Role {
    return this.#parts.access.role;
  }

  /** Undefined unless the engine keeps a backup current. */
  get backupStatus(): BackupStatus | undefined {
    return this.#parts.storage.backup?.status;
  }

  session(settings: Options = {}): Session {
    return new Session(this.#parts, () => informationSchema(this.#parts), settings);
  }

  /** Runs a script in a session of its own, and returns the rows of its last statement by column name. */
  async sql<Row = Record<string, Cell>>(script: string, params?: ExecuteOptions["params"]): Promise<Row[]> {
    let rows: Row[] = [];
    for await (const result of this.session().execute(script, { params })) rows = await result.objects<Row>();
    return rows;
  }

  /** Makes the catalog match the definitions in the files, and says what that took. */
  apply(files: readonly SqlFile[], options: ApplyOptions = {}): Promise<AppliedChange[]> {
    return applyFiles(this.#parts, files, options);
  }

  /** The materialized tables, for one request of a client that sends their definitions in parts. */
  tableResources(signal: AbortSignal): TableResources {
    return new TableResources(this.#parts, signal);
  }

  /** Appends rows to a stored table, all or none, and returns how many once they are durable. */
  ingest(table: string, body: Uint8Array, options: IngestOptions): Promise<number>;
  /** Objects are read as JSON lines would be. */
  ingest(table: string, rows: Iterable<object>, options?: Pick<IngestOptions, "idempotencyKey">): Promise<number>;
  async ingest(
    table: string,
    rows: Uint8Array | Iterable<object>,
    options: Partial<IngestOptions> = {},
  ): Promise<number> {
    const { contentType = "application/x-ndjson", idempotencyKey, isHandedOver } = options;
    const body = rows instanceof Uint8Array ? rows : jsonLines(rows);
    const { defaultSettings } = this.#parts;
    const object = this.#require(table, "INSERT");
    const upload = { body, contentType, ...semanticsOf(readSettings(defaultSettings)) };
    return uploadRows(this.#parts, writableTable(object), upload, {
      idempotencyKey,
      isHandedOver: isHandedOver || body !== rows,
    });
  }

  /** Makes a stored table of a file, with all its rows or not at all. */
  async createTable(
    name: string,
    body: Uint8Array,
    { isHandedOver, signal = new AbortController().signal, ...options }: CreateTableOptions,
  ): Promise<NewTable & { readonly warnings: readonly string[] }> {
    const warnings: string[] = [];
    const context = newContext(this.#parts, newSession(this.#parts), { signal, warn: (one) => warnings.push(one) });
    return {
      ...(await createFromUpload(context, name, isHandedOver ? body : new Uint8Array(body), options)),
      warnings,
    };
  }

  /** A stored table's rows, and then the changes of each commit. */
  subscribe(table: string, options: SubscribeOptions = {}): Subscription {
    return new Subscription(this.#parts, this.#require(table, "SELECT"), options);
  }

  /** Starts a refresh of a materialized table, and returns its `job_id` in `refresh_history`. FLUSH waits for its end. */
  async refresh(name: string, request: RefreshRequest = {}): Promise<string> {
    const { catalog, machine, supervisor } = this.#parts;
    const table = asMaterialized(this.#require(name, "OWNERSHIP"));
    const job = catalog.jobs.refreshing(table.id).at(-1);
    const newest = newestVersion(this.#parts, table);
    const [tickMs, scope] = [tickOf(newest, request), partitionSpecOf(newest, request)];
    if (job?.mode !== "FULL") {
      const results = this.session().execute(`ALTER MATERIALIZED TABLE ${fullName(table.name)} REFRESH`);
      const [[[jobId]]] = await Array.fromAsync(results, (result) => result.rows());
      return String(jobId);
    }
    if (tickMs !== undefined && job.status === "SUSPENDED") {
      throw new UserError(`The materialized table '${table.name[2]}' is suspended, so it takes no periodic refresh.`);
    }
    const run = requestedRun(job, machine.clock.nowMs(), scope, tickMs);
    await catalog.commit(() => catalog.history.putRun(run));
    supervisor.controllerOf(job.id)?.wake();
    return run.id;
  }

  /** Lets each job commit what it has read, and gives up the data directory. */
  close(): Promise<void> {
    this.#closing ??= closeParts(this.#parts);
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #with(credential: Credential): Engine {
    return new Engine({ ...this.#parts, access: new Access(this.#parts.catalog, credential) });
  }

  /** The table or view of this name, bare or as SQL writes it, if the caller has the privilege on it. */
  #require(name: string, privilege: Privilege): CatalogObject {
    const { catalog, access } = this.#parts;
    const resolver = new Resolver(catalog, newSession(this.#parts), undefined, access);
    const object = resolver.find(resolver.qualify([name])) ?? requireByName(resolver, name);
    access.require(privilege, object);
    return object;
  }
}

function jsonLines(rows: Iterable<object>): Uint8Array {
  const spelled = (_: string, value: unknown): unknown =>
    typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value)) ? String(value) : value;
  return Buffer.from(Array.from(rows, (row) => `${JSON.stringify(row, spelled)}\n`).join(""));
}

function requireByName(resolver: Resolver, name: string): ReturnType<Resolver["require"]> {
  try {
    return resolver.require(resolver.qualify(partsOf(parseName(name))));
  } catch (error) {
    throw error instanceof UserError ? new UnknownTableError(error.message, undefined, { cause: error }) : error;
  }
}
