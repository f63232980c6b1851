import { UserError } from "../../core/errors.ts";
import type { Placeholders } from "../../core/plan/bind/placeholders.ts";
import type { Name } from "../../core/sql/ast/expression.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { nameOf } from "../../core/sql/ast/synthetic.ts";
import { parseName, parseType } from "../../core/sql/grammar/parser.ts";
import { endsAt } from "../../core/sql/script-text.ts";
import { fullName } from "../catalog/objects/definitions.ts";
import { type Completion, complete } from "../completion/complete.ts";
import type { Options } from "../connectors/connector/connector.ts";
import type { Outline } from "../execution/planning/outline.ts";
import type { FilledScript, Variables } from "../execution/planning/variables.ts";
import { checkSetting, overlaid, readSettings, type Settings } from "../options/settings.ts";
import { Planner } from "../planner/planner.ts";
import { DEFAULT_CATALOG, DEFAULT_DATABASE, Resolver, type SystemViews } from "../planner/resolver.ts";
import { inPages } from "../results/pages.ts";
import { Result, resultOfRows } from "../results/result.ts";
import { shownError } from "../statements/context/causes.ts";
import {
  type EngineParts,
  newContext,
  type SessionState,
  type StatementContext,
} from "../statements/context/context.ts";
import { partsOf } from "../statements/context/names.ts";
import { sinceNow } from "../statements/context/unchanged.ts";
import { useCatalog, useDatabase } from "../statements/control/session.ts";
import { type CopyTarget, copyTarget } from "../statements/dml/copy.ts";
import { onlyAddsValues, repeatedInsert } from "../statements/dml/repeated-insert.ts";
import { execute } from "../statements/execute.ts";
import { type Listing, listing } from "../statements/inspect/listing.ts";
import { describeStatement } from "../statements/prepare.ts";
import { PreparedLookup } from "../statements/query/prepared-lookup.ts";
import { turnTaker } from "../system/turns.ts";
import { filledScript } from "./filled-script.ts";
import { PreparedStatement } from "./prepared-statement.ts";
import { located } from "./statement-error.ts";
import { StatementSetPieces } from "./statement-set.ts";

export interface ExecuteOptions {
  /** The values of the script's `?` placeholders, in order. */
  readonly params?: readonly unknown[];
  /** A query goes on until its sources end, and gives a changelog: see `Result.changelog`. */
  readonly follow?: boolean;
  /** The values of the script's `${var:name}`. */
  readonly variables?: Variables;
  /** A changelog also has the columns that its query is ordered by but does not select, for a caller who shows it in order. */
  readonly sortKeys?: boolean;
  /** These override the session's, for this script alone. */
  readonly settings?: Options;
  /** Keeps the script's queries for `repeat`, in the place of those of an earlier script. */
  readonly isRepeatable?: boolean;
  readonly signal?: AbortSignal;
}

export interface PrepareOptions {
  /** The SQL types of the placeholders, in order. One that is left out, or is null, is inferred from its use. */
  readonly types?: readonly (string | null)[];
  readonly signal?: AbortSignal;
}

/** A statement that has been parsed, and how its errors get their place in its script. */
interface Parsed {
  readonly statement: Statement;
  readonly planner: Planner;
  readonly warnings: readonly string[];
  readonly isLast: boolean;
  readonly locate: (error: unknown) => unknown;
}

type Repeater = (signal?: AbortSignal) => Promise<Result>;

type RunOptions = ExecuteOptions & Placeholders & Pick<StatementContext, "onLookup">;

/** One user's current database, settings and temporary objects. It runs one script at a time. */
export class Session {
  readonly #state: SessionState;
  readonly #pieces = new StatementSetPieces();
  readonly #pendingWarnings: string[] = [];
  /** By their numbers in their script. */
  #queries = new Map<number, Repeater>();

  constructor(
    private readonly parts: EngineParts,
    private readonly systemViews: SystemViews,
    settings: Options,
  ) {
    const merged = overlaid(parts.defaultSettings, settings);
    readSettings(merged);
    this.#state = {
      catalog: DEFAULT_CATALOG,
      database: DEFAULT_DATABASE,
      settings: merged,
      temporary: new Map(),
      refreshes: new Map(),
    };
  }

  get settings(): Settings {
    return readSettings(this.#state.settings);
  }

  get catalog(): string {
    return this.#state.catalog;
  }

  get database(): string {
    return this.#state.database;
  }

  /** As USE CATALOG does. */
  useCatalog(name: string): void {
    useCatalog(this.#context(this.#state, {}), nameOf([name]));
  }

  /** As USE does. */
  useDatabase(name: string): void {
    useDatabase(this.#context(this.#state, {}), nameOf([name]));
  }

  /** Forgets its settings and its temporary objects. */
  discard(): void {
    this.#state.settings = this.parts.defaultSettings;
    this.#state.temporary.clear();
  }

  /** Checks that the caller may add rows to these columns of the table, or with null to all. */
  copyTarget(table: Name, columns: readonly string[] | null): CopyTarget {
    return copyTarget(() => this.#context(this.#state, {}), table, columns);
  }

  /** What the caller may see of the current catalog. */
  listing(signal?: AbortSignal): Promise<Listing> {
    return listing(
      this.#context(this.#state, { planner: new Planner(this.parts.workers.planning, "", signal), signal }),
    );
  }

  /** The full name, quoted, of what a name of one to three parts means here. */
  qualify(name: string): string {
    return fullName(new Resolver(this.parts.catalog, this.#state).qualify(partsOf(parseName(name))));
  }

  /** As SET does. A warning comes with the next result. */
  set(key: string, value: string): void {
    const warning = checkSetting(key, value);
    if (warning) this.#pendingWarnings.push(warning);
    this.#state.settings = { ...this.#state.settings, [key]: value };
  }

  /** Runs each statement when its result is asked for, and stops at the first error. Read a result before the next. */
  async *execute(script: string, options: ExecuteOptions = {}): AsyncGenerator<Result> {
    const filled = await filledScript(this.parts, script, options);
    this.#pendingWarnings.push(...filled.warnings);
    const planner = new Planner(this.parts.workers.planning, filled.text, options.signal);
    const takeTurn = turnTaker();
    const queries = new Map<number, Repeater>();
    this.#queries = queries;
    for (let number = 1; ; number++) {
      const parsed = await parseNext(planner, filled, number);
      if (!parsed) return;
      await takeTurn();
      if (options.isRepeatable && onlyReads(parsed.statement)) queries.set(number, this.#repeater(parsed, options));
      yield await this.#run(parsed, options);
    }
  }

  /**
   * Runs a query of the last script again, once, over the present rows. Its names and settings mean what they did then.
   * Undefined if the statement of this number, from 1, is one that changes anything.
   */
  repeat(number: number, signal?: AbortSignal): Promise<Result> | undefined {
    return this.#queries.get(number)?.(signal);
  }

  /** As `execute`, for a client that may send a statement set in pieces. Each piece before END is answered with OK. */
  async *executePiece(text: string, options: ExecuteOptions = {}): AsyncGenerator<Result> {
    const script = await this.#pieces.take(text, (options.params ?? []).length > 0, (piece) =>
      this.outline(piece, options.signal),
    );
    if (script === undefined) yield resultOfRows("statementSet", { result: "STRING" }, ["OK"]);
    else yield* this.execute(script, options);
  }

  /** Parses and types one statement, which can then be executed many times with values for its placeholders. */
  async prepare(sql: string, { types = [], signal }: PrepareOptions = {}): Promise<PreparedStatement> {
    const filled = await filledScript(this.parts, sql, { signal });
    const parsed = await parseNext(new Planner(this.parts.workers.planning, filled.text, signal), filled, 1);
    if (!parsed?.isLast) throw new UserError("Only a text of exactly one statement can be prepared.");
    const { statement, planner, locate } = parsed;
    const { placeholders } = planner;
    if (types.length > placeholders) {
      throw new UserError(`The statement has ${placeholders} placeholders, and was given ${types.length} types.`);
    }
    const declared = Array.from({ length: placeholders }, (_, index) =>
      types[index] ? parseType(types[index]) : undefined,
    );
    const context = this.#context(this.#state, { planner, signal });
    const isUnchanged = sinceNow(this.parts, this.#state);
    const description = await describeStatement(context, statement, declared).catch((error: unknown) => {
      throw locate(error);
    });
    const { parameterTypes } = description;
    const lookup = new PreparedLookup(this.parts, this.#state, parameterTypes);
    const run = (options: RunOptions, one = statement): Promise<Result> =>
      this.#run({ ...parsed, statement: one, planner: planner.fork(options.signal) }, options);
    const isRepeatable = planner.source && onlyAddsValues(statement);
    return new PreparedStatement(statement.kind, description, {
      lookup,
      isUnchanged,
      run: (given) => run({ ...given, parameterTypes, onLookup: given.areTyped ? lookup.observer() : undefined }),
      repeatable: isRepeatable
        ? {
            rows: statement.query.rows.length,
            run: (given, times) => run(given, repeatedInsert(statement, placeholders, times)),
          }
        : undefined,
    });
  }

  /** What kind of statement the text is, if it is one. */
  outline(text: string, signal?: AbortSignal): Promise<Outline> {
    return new Planner(this.parts.workers.planning, text, signal).run("outlineOf", text);
  }

  /** The keywords and names that could stand at this place of a script. */
  complete(script: string, position = script.length): Completion {
    return complete(this.#context(this.#state, {}), script, position);
  }

  #repeater(parsed: Parsed, { params, settings }: ExecuteOptions): Repeater {
    const state = { ...this.#state, temporary: new Map(this.#state.temporary) };
    const statement =
      parsed.statement.kind === "query" ? { ...parsed.statement, isWatched: undefined } : parsed.statement;
    // The script's own planner moves on to the next statement.
    const planner = parsed.planner.fork();
    return (signal) =>
      this.#run(
        { ...parsed, statement, planner: planner.fork(signal), isLast: true },
        { params, settings, signal },
        state,
      );
  }

  async #run(parsed: Parsed, options: RunOptions, own = this.#state): Promise<Result> {
    const { statement, planner, isLast, locate } = parsed;
    const warnings = [...this.#pendingWarnings.splice(0), ...parsed.warnings];
    const warn = (warning: string): void => void (warnings.includes(warning) || warnings.push(warning));
    const changesState = ["set", "reset", "use"].includes(statement.kind);
    const state = changesState ? own : { ...own, settings: overlaid(own.settings, options.settings) };
    try {
      options.signal?.throwIfAborted();
      const context = this.#context(state, { ...options, planner, warn });
      const { fields, batches, changelog } = await execute(context, statement).catch((error: unknown) => {
        throw shownError(context, error);
      });
      const checkGrants = (): void => void (statement.kind === "query" && context.resolver.checkGrants());
      const pages = failingWith((error) => locate(shownError(context, error)), checked(inPages(batches), checkGrants));
      return new Result(
        statement.kind,
        fields,
        pages,
        context.settings.timeZone,
        warnings,
        isLast,
        context.workers.encode,
        changelog,
        checkGrants,
      );
    } catch (error) {
      throw locate(error);
    }
  }

  #context(
    state: SessionState,
    options: RunOptions & Partial<Pick<StatementContext, "planner" | "warn">>,
  ): StatementContext {
    const { signal = new AbortController().signal, warn = () => {} } = options;
    return newContext(this.parts, state, { ...options, signal, warn, systemViews: this.systemViews });
  }
}

export function onlyReads({ kind }: Pick<Statement, "kind">): boolean {
  return ["query", "show", "describe", "explain"].some((family) => kind.startsWith(family));
}

/** A reader may take its time, and a REVOKE holds at once. */
async function* checked<T>(items: AsyncIterable<T>, check: () => void): AsyncGenerator<T> {
  for await (const item of items) {
    check();
    yield item;
  }
}

async function* failingWith<T>(explain: (error: unknown) => unknown, items: AsyncIterable<T>): AsyncGenerator<T> {
  try {
    yield* items;
  } catch (error) {
    throw explain(error);
  }
}

/** Undefined at the end of the script. `number` counts its statements from 1. */
async function parseNext(planner: Planner, script: FilledScript, number: number): Promise<Parsed | undefined> {
  try {
    const statement = await planner.nextStatement();
    if (!statement) return undefined;
    const { span } = statement;
    const locate = (error: unknown): unknown => located(error, script, number, span);
    return { statement, planner, warnings: planner.warnings, isLast: endsAt(script.text, span.end), locate };
  } catch (error) {
    throw located(error, script, number);
  }
}
