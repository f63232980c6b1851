/** The editor's session on the server, which keeps its USE, SET and temporary objects. */
import { type Changelog, captionOf, LiveRows, type Viewport } from "../../../results/live-rows.ts";
import { linesOf, TRANSCRIPT_TYPE } from "../../../results/transcript-lines.ts";
import { ApiError, type Cell, type Column, type ErrorBody, parseExact, post, send } from "../data/api.ts";

/** The rest of a result is only counted. */
const SHOWN_ROWS = 1000;
const WATCHED_ROWS = 100;
const CHARTED_ROWS = 10_000;
/** Rows may come faster than they are read, and the page must still answer a click on Stop. */
const LONGEST_TURN_MS = 20;
const ANSWER_TYPE = `${TRANSCRIPT_TYPE}; sortkeys=true`;
/** Kinds of statement. Whatever is created may be temporary. */
const LEAVES_STATE = /^(use|set|create|statementSet)/;

export interface Completions {
  readonly from: number;
  readonly to: number;
  readonly candidates: readonly { readonly text: string; readonly kind: string; readonly detail?: string }[];
}

type Shown = Omit<Viewport<Cell>, "columns">;

export interface ScriptResult extends Heading, Shown {
  /** More of its rows than a table shows. */
  charted(): Shown;
  /** Has the server run it again, which that does only for a statement that changes nothing. */
  repeat(accept: string, signal: AbortSignal): Promise<Response>;
}

interface Heading {
  readonly kind: string;
  readonly columns: readonly Column[];
  readonly warnings: readonly string[];
  /** Of a query that is followed. */
  readonly changelog?: Changelog;
}

type Page = readonly (readonly Cell[])[];
type Entry = Heading | { readonly rows: Page } | { readonly end: true } | { readonly error: ErrorBody };

export class EditorSession {
  #id: string | undefined;
  /** Whether a script may have left something in it that a new session would lack. */
  #hasState = false;

  async complete(sql: string, position: number, signal: AbortSignal): Promise<Completions> {
    const ask = (path: string): Promise<Response> => post(path, { sql, position }, { signal });
    const inSession = this.#id ? await unlessLost(ask(`sessions/${this.#id}/complete`)) : undefined;
    return (inSession ?? (await ask("complete"))).json();
  }

  /** Calls `show` with all the results so far, each time that there is more to see. With `follow`, a query goes on. */
  async run(sql: string, follow: boolean, signal: AbortSignal, show: (results: ScriptResult[]) => void): Promise<void> {
    const results: ScriptResult[] = [];
    let reader: PageReader | undefined;
    let restedMs = performance.now();
    try {
      for await (const line of linesOf(await this.#send({ sql, follow }, signal))) {
        if (performance.now() - restedMs > LONGEST_TURN_MS) {
          await new Promise((resolve) => setTimeout(resolve, LONGEST_TURN_MS));
          restedMs = performance.now();
          signal.throwIfAborted();
        }
        const entry = parseExact<Entry>(line);
        if ("error" in entry) throw new ApiError(entry.error);
        if ("rows" in entry) reader?.take(entry.rows);
        if ("end" in entry) reader?.end();
        if (!("kind" in entry)) continue;
        this.#hasState ||= LEAVES_STATE.test(entry.kind);
        const index = results.length;
        const repeat = (accept: string, stop: AbortSignal) => this.#repeat(index + 1, accept, stop);
        reader = readerOf(entry, (shown, charted) => {
          results[index] = { ...entry, ...shown, charted, repeat };
          show([...results]);
        });
      }
    } catch (error) {
      throw error instanceof TypeError ? new Error("The connection broke before the script had ended.") : error;
    }
  }

  async #repeat(number: number, accept: string, signal: AbortSignal): Promise<Response> {
    const response = await unlessLost(
      send(`sessions/${this.#id}/results/${number}`, { headers: { Accept: accept }, signal }),
    );
    if (response) return response;
    throw new Error("The server has lost this session, as it does at a restart. Run the query again first.");
  }

  async #send(request: object, signal: AbortSignal): Promise<Response> {
    const isNew = this.#id === undefined;
    this.#id ??= (await (await post("sessions", {}, { signal })).json()).id;
    const response = await unlessLost(post(`sessions/${this.#id}/sql`, request, { signal, accept: ANSWER_TYPE }));
    if (response) return response;
    this.#id = undefined;
    if (!isNew && !this.#hasState) return this.#send(request, signal);
    this.#hasState = false;
    throw new Error(
      "The server has lost this session, as it does at a restart, and ran nothing. " +
        "The next run starts a new one, without the earlier USE, SET and temporary objects.",
    );
  }
}

/** Undefined if the server does not know the session. */
function unlessLost(response: Promise<Response>): Promise<Response | undefined> {
  return response.catch((error: unknown) => {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  });
}

export function tokensIn(results: readonly ScriptResult[]): string[] {
  const made = results.filter(({ kind, columns }) => kind.endsWith("User") && columns[0].name === "token");
  return made.flatMap(({ rows }) => rows.flat().map(String));
}

type PageReader = Pick<LiveRows<Cell>, "take" | "end">;

function readerOf({ columns, changelog }: Heading, show: (shown: Shown, charted: () => Shown) => void): PageReader {
  if (changelog) {
    const viewer = { columns, changelog, room: () => WATCHED_ROWS, Refusal: Error };
    return new LiveRows({ ...viewer, show: (viewport, resized) => show(viewport, () => resized(CHARTED_ROWS)) });
  }
  let [rows, charted]: Page[] = [[], []];
  let total = 0;
  const take = (page: Page, isWhole = false): void => {
    if (total < CHARTED_ROWS) charted = charted.concat(page.slice(0, CHARTED_ROWS - total));
    if (total < SHOWN_ROWS) rows = charted.slice(0, SHOWN_ROWS);
    total += page.length;
    const captioned = (some: Page): Shown => ({ rows: some, caption: captionOf(some.length, total, "first", isWhole) });
    show(captioned(rows), () => captioned(charted));
  };
  return { take, end: () => take([], true) };
}
