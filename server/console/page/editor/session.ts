/** The editor's session on the server, which keeps its USE, SET and temporary objects. */
import { captionOf, LiveRows, type SortColumn, type Viewport } from "../../../results/live-rows.ts";
import { linesOf, TRANSCRIPT_TYPE } from "../../../results/transcript-lines.ts";
import { ApiError, type Cell, type Column, type ErrorBody, parseExact, post } from "../data/api.ts";

/** The rest of a result is only counted. */
const SHOWN_ROWS = 1000;
const WATCHED_ROWS = 100;

export interface Completions {
  readonly from: number;
  readonly candidates: readonly { readonly text: string; readonly kind: string; readonly detail?: string }[];
}

export type ScriptResult = Heading & Viewport<Cell>;

interface Heading {
  readonly kind: string;
  readonly columns: readonly Column[];
  readonly warnings: readonly string[];
  /** Of a query that is followed. */
  readonly changelog?: { readonly order: readonly SortColumn[] };
}

type Page = readonly (readonly Cell[])[];
type Entry = Heading | { readonly rows: Page } | { readonly end: true } | { readonly error: ErrorBody };

export class EditorSession {
  #id: string | undefined;

  async complete(sql: string, position: number, signal: AbortSignal): Promise<Completions> {
    const path = this.#id ? `sessions/${this.#id}/complete` : "complete";
    return (await post(path, { sql, position }, { signal })).json();
  }

  /** Calls `show` with all the results so far, each time that there is more to see. With `follow`, a query goes on. */
  async run(sql: string, follow: boolean, signal: AbortSignal, show: (results: ScriptResult[]) => void): Promise<void> {
    const results: ScriptResult[] = [];
    let reader: PageReader | undefined;
    try {
      for await (const line of linesOf(await this.#send({ sql, follow }, signal))) {
        const entry = parseExact<Entry>(line);
        if ("error" in entry) throw new ApiError(entry.error);
        if ("rows" in entry) reader?.take(entry.rows);
        if ("end" in entry) reader?.end();
        if (!("kind" in entry)) continue;
        const index = results.length;
        reader = readerOf(entry, (result) => {
          results[index] = result;
          show([...results]);
        });
      }
    } catch (error) {
      throw error instanceof TypeError ? new Error("The connection broke before the script had ended.") : error;
    }
  }

  async #send(request: object, signal: AbortSignal): Promise<Response> {
    this.#id ??= (await (await post("sessions", {}, { signal })).json()).id;
    try {
      return await post(`sessions/${this.#id}/sql`, request, { signal, accept: TRANSCRIPT_TYPE });
    } catch (error) {
      if (!(error instanceof ApiError && error.status === 404)) throw error;
      this.#id = undefined;
      throw new Error(
        "The server has lost this session, as it does at a restart, and ran nothing. " +
          "The next run starts a new one, without the earlier USE, SET and temporary objects.",
      );
    }
  }
}

type PageReader = Pick<LiveRows<Cell>, "take" | "end">;

function readerOf(heading: Heading, show: (result: ScriptResult) => void): PageReader {
  if (heading.changelog) {
    const columns = heading.columns.slice(1);
    const viewer = { ...heading.changelog, columns, room: () => WATCHED_ROWS, Refusal: Error };
    return new LiveRows({ ...viewer, show: (viewport) => show({ ...heading, columns, ...viewport }) });
  }
  let rows: Page = [];
  let total = 0;
  const take = (page: Page): void => {
    if (total < SHOWN_ROWS) rows = rows.concat(page.slice(0, SHOWN_ROWS - total));
    total += page.length;
    show({ ...heading, rows, caption: captionOf(rows.length, total, "first") });
  };
  return { take, end: () => take([]) };
}
