import type { Batch } from "../../core/batch/batch.ts";
import { type Span, UserError } from "../../core/errors.ts";
import type { BindContext } from "../../core/plan/bind/index.ts";
import type { Statement } from "../../core/sql/ast-statement.ts";
import { parseName } from "../../core/sql/grammar/parser.ts";
import { endsAt, type Location, locate } from "../../core/sql/script-text.ts";
import { shownError } from "../access/causes.ts";
import { fullName } from "../catalog/definitions.ts";
import { type Completion, complete } from "../completion/complete.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { Planner } from "../ddl/planner.ts";
import type { Outline } from "../execution/planning/outline.ts";
import { checkSetting, overlaid, readSettings, type Settings } from "../options/settings.ts";
import { DEFAULT_CATALOG, DEFAULT_DATABASE, Resolver, type SystemViews } from "../planner/resolver.ts";
import { inPages } from "../results/pages.ts";
import { Result } from "../results/result.ts";
import { type EngineParts, newContext, partsOf, type SessionState } from "../statements/context.ts";
import { execute } from "../statements/execute.ts";
import { turnTaker } from "../system/turns.ts";

export interface ExecuteOptions {
  /** The values of the script's `?` placeholders, in order. */
  readonly params?: BindContext["params"];
  /** A query goes on until its sources end, and gives a changelog: see `Result.changelog`. */
  readonly follow?: boolean;
  /** Laid over the session's, for this script alone. */
  readonly settings?: Options;
  readonly signal?: AbortSignal;
}

/** A user's mistake, and where in the script it is. */
export class StatementError extends UserError {
  constructor(
    cause: UserError,
    /** Counts from 1. */
    readonly statement: number,
    readonly location: Location,
  ) {
    super(cause.message, cause.span, { cause });
  }
}

/** One user's current database, settings and temporary objects. It runs one script at a time. */
export class Session {
  readonly #state: SessionState;
  readonly #untoldWarnings: string[] = [];

  constructor(
    private readonly parts: EngineParts,
    private readonly systemViews: SystemViews,
    settings: Options,
  ) {
    const merged = overlaid(parts.defaultSettings, settings);
    readSettings(merged);
    this.#state = { catalog: DEFAULT_CATALOG, database: DEFAULT_DATABASE, settings: merged, temporary: new Map() };
  }

  get settings(): Settings {
    return readSettings(this.#state.settings);
  }

  /** The full name, quoted, of what a name of one to three parts means here. */
  qualify(name: string): string {
    return fullName(new Resolver(this.parts.catalog, this.#state).qualify(partsOf(parseName(name))));
  }

  /** As SET does. A warning comes with the next result. */
  set(key: string, value: string): void {
    const warning = checkSetting(key, value);
    if (warning) this.#untoldWarnings.push(warning);
    this.#state.settings = { ...this.#state.settings, [key]: value };
  }

  /** Runs each statement when its result is asked for, and stops at the first error. Read a result before the next. */
  async *execute(script: string, options: ExecuteOptions = {}): AsyncGenerator<Result> {
    const planner = new Planner(this.parts.workers.planning, script, options.signal);
    const takeTurn = turnTaker();
    for (let number = 1; ; number++) {
      let span: Span = { start: 0, end: 0 };
      const place = (error: unknown): unknown =>
        error instanceof UserError
          ? new StatementError(error, number, locate(script, within(error.span, span).start))
          : error;
      try {
        const statement = await planner.nextStatement();
        if (!statement) return;
        span = statement.span;
        await takeTurn();
        options.signal?.throwIfAborted();
        yield await this.#run(planner, statement, endsAt(script, span.end), options, place);
      } catch (error) {
        throw place(error);
      }
    }
  }

  /** What kind of statement the text is, if it is one. */
  outline(text: string, signal?: AbortSignal): Promise<Outline> {
    return new Planner(this.parts.workers.planning, text, signal).run("outlineOf", text);
  }

  /** The keywords and names that could stand at this place of a script. */
  complete(script: string, position = script.length): Completion {
    const options = { signal: new AbortController().signal, warn: () => {}, systemViews: this.systemViews };
    return complete(newContext(this.parts, this.#state, options), script, position);
  }

  async #run(
    planner: Planner,
    statement: Statement,
    isLast: boolean,
    options: ExecuteOptions,
    place: (error: unknown) => unknown,
  ): Promise<Result> {
    const { params, follow, signal = new AbortController().signal } = options;
    const warnings = this.#untoldWarnings.splice(0);
    const warn = (warning: string): void => void (warnings.includes(warning) || warnings.push(warning));
    const changesState = ["set", "reset", "use"].includes(statement.kind);
    const state = changesState
      ? this.#state
      : { ...this.#state, settings: overlaid(this.#state.settings, options.settings) };
    const context = newContext(this.parts, state, {
      signal,
      warn,
      params,
      follow,
      planner,
      systemViews: this.systemViews,
    });
    const { fields, batches, changelog } = await execute(context, statement).catch((error: unknown) => {
      throw shownError(context, error);
    });
    async function* placed(): AsyncGenerator<Batch> {
      try {
        yield* inPages(batches);
      } catch (error) {
        throw place(shownError(context, error));
      }
    }
    return new Result(statement.kind, fields, placed(), context.settings.timeZone, warnings, isLast, changelog);
  }
}

/** An error's own place, unless that is in text which the statement did not hold. Before a statement has parsed, it has no span. */
export function within(own: Span | undefined, statement: Span): Span {
  return own && (statement.end === 0 || (own.start >= statement.start && own.start <= statement.end)) ? own : statement;
}
