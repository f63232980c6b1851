/**
 * Decides whether a statement is the engine's or the catalog's. A query that may be about the catalog is offered to
 * both, and the first that can bind it answers. The catalog refuses any that reads a user's table.
 *
 * Tools query the catalog in the whole of Postgres's dialect, so only Postgres can answer the queries that we have not seen. BEGIN, SET,
 * FETCH, COPY and their like go to neither, as the connection answers them.
 */
import { LimitError, Lru, type Span, stemsFrom, UserError } from "../../runtime/engine.ts";
import type { Catalog } from "./catalog/catalog.ts";
import type { Excerpt } from "./statements/commands.ts";
import { type EngineContext, EngineStatement, runOnce } from "./statements/engine-statement.ts";
import { isQuery, tokensOf } from "./statements/script.ts";
import type { Outcome, Statement } from "./statements/statement.ts";

/** No tool's query of the catalog is longer. */
const MOST_CATALOG_CHARACTERS = 256 << 10;
/** The engine has these too, with other meanings than Postgres's tools expect. */
const SHARED_NAMES = /information_schema|current_database/i;
const SHARED_VIEWS = ["tables", "columns"];

const MOST_KEPT_STATEMENTS = 32;
const MOST_KEPT_CHARACTERS = 8192;

export class Router {
  /** Many drivers prepare their statement anew for each execution. */
  readonly #recent = new Lru<string, EngineStatement>(MOST_KEPT_STATEMENTS);

  constructor(
    private readonly context: EngineContext,
    private readonly catalog: Catalog,
  ) {}

  async prepare(text: string, oids: readonly number[], signal: AbortSignal): Promise<Statement> {
    const key = `${oids} ${text}`;
    const recent = this.#recent.get(key);
    if (recent?.isCurrent) return recent;
    return firstAnswer<Statement>(
      text,
      async () => {
        const statement = await EngineStatement.prepare(this.context, text, oids, signal);
        return key.length > MOST_KEPT_CHARACTERS ? statement : this.#recent.set(key, statement);
      },
      () => this.catalog.prepare(text, oids, signal),
    );
  }

  run(text: string, signal: AbortSignal): Promise<Outcome> {
    return firstAnswer(
      text,
      () => runOnce(this.context, text, signal),
      async () => (await this.catalog.prepare(text, [], signal))?.run([], signal),
    );
  }
}

/** `ofCatalog` gives undefined for a query that reads a user's table. */
async function firstAnswer<T>(
  text: string,
  ofEngine: () => Promise<T>,
  ofCatalog: () => Promise<T | undefined>,
): Promise<T> {
  if (SHARED_NAMES.test(text) && leaningOf(text) === "catalog first") {
    return (await ofCatalog().catch(unlessRefused)) ?? ofEngine();
  }
  try {
    return await ofEngine();
  } catch (error) {
    const leaning = isMistake(error) ? leaningOf(text) : undefined;
    const answer = leaning && (await (leaning === "no table" ? ofCatalog().catch(unlessRefused) : ofCatalog()));
    if (answer) return answer;
    throw error;
  }
}

/** The other side is no way round a limit. */
function isMistake(error: unknown): boolean {
  return error instanceof UserError && !stemsFrom(error, LimitError);
}

function unlessRefused(error: unknown): undefined {
  if (!isMistake(error)) throw error;
}

/** Why the catalog might answer the statement, by the names in it. */
function leaningOf(text: string): "catalog first" | "system name" | "no table" | undefined {
  if (text.length > MOST_CATALOG_CHARACTERS || !isQuery(text)) return undefined;
  const tokens = [...tokensOf(text)];
  const names = tokens.map(({ kind, text }) => (kind === "word" || kind === "quotedName" ? text.toLowerCase() : ""));
  const views = names.flatMap((name, index) => (name === "information_schema" ? names[index + 2] : []));
  const hasTable = tokens.some(({ key }) => key === "FROM" || key === "TABLE");
  const hasSystemName = names.some((name) => name.startsWith("pg_"));
  if (views.some((view) => SHARED_VIEWS.includes(view))) return "catalog first";
  if (names.includes("current_database") && (hasSystemName || !hasTable)) return "catalog first";
  if (hasSystemName) return "system name";
  // Whether the view is the catalog's or ours, our error says which we have.
  return views.length > 0 || !hasTable ? "no table" : undefined;
}

/** A mistake, with its place in the client's text. */
export class PlacedError extends UserError {
  /** Counts characters from 1. */
  positionIn(text: string): number | undefined {
    const { start } = this.span as Span;
    return start <= text.length ? text.slice(0, start).replace(/[\udc00-\udfff]/g, "").length + 1 : undefined;
  }
}

/** Moves the place of an error from a part of a text to the whole. */
export async function placed<T>({ offset }: Excerpt, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof UserError && error.span) || error instanceof PlacedError) throw error;
    const span = { start: error.span.start + offset, end: error.span.end + offset };
    throw new PlacedError(error.message, span, { cause: error });
  }
}
