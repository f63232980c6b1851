/** The editor's session on the server, which keeps its USE, SET and temporary objects. */
import { LiveRows, type SortColumn, sortedRows } from "../../../results/live-rows.ts";
import { ApiError, type Cell, type Column, type ErrorBody, linesOf, parseExact, post, type Rows } from "../api.ts";

const TRANSCRIPT_TYPE = "application/vnd.mtbin.transcript+ndjson";
/** The rest of a result is only counted. */
const SHOWN_ROWS = 1000;
/** A watched result is held whole, as any row of it may be taken back. */
const WATCHED_ROWS = 100_000;

export interface Completions {
  readonly from: number;
  readonly candidates: readonly { readonly text: string; readonly kind: string; readonly detail?: string }[];
}

export interface ScriptResult extends Rows {
  readonly kind: string;
  readonly rowCount: number;
  readonly isWatched: boolean;
}

interface Heading {
  readonly kind: string;
  readonly columns: readonly Column[];
  readonly warnings: readonly string[];
  readonly order?: readonly SortColumn[];
}

type Page = readonly (readonly Cell[])[];
type Entry = Heading | { readonly rows: Page } | { readonly end: true } | { readonly error: ErrorBody };

export class EditorSession {
  #id: string | undefined;

  async complete(sql: string, position: number, signal: AbortSignal): Promise<Completions> {
    const path = this.#id ? `sessions/${this.#id}/complete` : "complete";
    return (await post(path, { sql, position }, { signal })).json();
  }

  /** Yields all the results so far, each time that there is more to show. With `follow`, a query goes on. */
  async *run(sql: string, follow: boolean, signal: AbortSignal): AsyncGenerator<ScriptResult[]> {
    const results: ScriptResult[] = [];
    let take: PageReader = () => undefined;
    for await (const line of linesOf(await this.#send({ sql, ...(follow && { follow }) }, signal))) {
      const entry = parseExact<Entry>(line);
      if ("error" in entry) throw new ApiError(entry.error);
      if ("kind" in entry) {
        const isWatched = follow && entry.kind === "query";
        const columns = isWatched ? entry.columns.slice(1) : entry.columns;
        take = isWatched ? folder(columns, entry.order) : collector();
        results.push({ ...entry, columns, isWatched, rows: [], rowCount: 0 });
        continue;
      }
      const shown = take("rows" in entry ? entry.rows : []);
      if (!shown) continue;
      results.push({ ...(results.pop() as ScriptResult), ...shown });
      yield [...results];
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

/** Takes a result's next page, and gives what to show now, if anything. */
type PageReader = (page: Page) => Pick<ScriptResult, "rows" | "rowCount"> | undefined;

function collector(): PageReader {
  let rows: Page = [];
  let rowCount = 0;
  return (page) => {
    if (rowCount < SHOWN_ROWS) rows = rows.concat(page.slice(0, SHOWN_ROWS - rowCount));
    rowCount += page.length;
    return { rows, rowCount };
  };
}

/** An empty page says that the changes so far make a whole result. */
function folder(columns: readonly Column[], order: Heading["order"]): PageReader {
  const live = new LiveRows<Cell>();
  return (page) => {
    live.apply(page);
    if (live.size > WATCHED_ROWS) {
      throw new Error(
        `The result has grown past ${WATCHED_ROWS.toLocaleString("en")} rows. Aggregate it, or add a LIMIT.`,
      );
    }
    if (page.length > 0) return undefined;
    return { rows: sortedRows(live.rows(), columns, order).slice(0, SHOWN_ROWS), rowCount: live.size };
  };
}
