/** Writes and reads the results of a script as a transcript, whose lines `transcript-lines.ts` describes. */
import { type Cell, parseExactJson, type Result, type TextForm, UserError } from "../../runtime/engine.ts";
import { type ErrorBody, errorFrom } from "./error-body.ts";
import { bytesOf, type Part } from "./json.ts";
import type { StatementResult } from "./statement-result.ts";

type Heading = Omit<StatementResult, "pages" | "text">;

interface Page {
  readonly bytes: number;
  /** The columns in which this page is the first to have a formula. */
  readonly formulas?: readonly string[];
}

type Line = Heading | Page | { readonly end: true } | { readonly error: ErrorBody };
type Entry = Heading | (Page & { readonly text: Buffer }) | { readonly end: true };

const LINE_FEED = 0x0a;
/** Outside a VARIANT, any other number in a result is a double as JavaScript prints it. */
const LONG_INTEGER = /[,:[]-?\d{16}/;

export async function* writeTranscript(
  results: AsyncIterable<Result>,
  describe: (error: unknown) => ErrorBody,
  form: TextForm | undefined,
): AsyncGenerator<Part> {
  const lineOf = (line: Line): string => `${JSON.stringify(line)}\n`;
  try {
    for await (const result of results) {
      const { kind, columns, warnings, changelog } = result;
      yield lineOf({ kind, columns, warnings, changelog });
      const formulas: string[] = [];
      for await (const text of result.text(form ?? "json rows", (column) => formulas.push(column))) {
        const page = { bytes: text.length, formulas: formulas.length > 0 ? formulas.splice(0) : undefined };
        yield bytesOf(form ? [lineOf(page), text] : ['{"rows":[', text, "]}\n"]);
      }
      yield lineOf({ end: true });
    }
  } catch (error) {
    yield lineOf({ error: describe(error) });
  }
}

/** Of one that was asked for with a form, in which alone its results can be read. */
export async function* readTranscript(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<StatementResult> {
  await using entries = entriesOf(chunks);
  async function* text(_form: TextForm, onFormula?: (column: string) => void): AsyncGenerator<Buffer> {
    for (let next = await entries.next(); !next.done && "text" in next.value; next = await entries.next()) {
      for (const column of next.value.formulas ?? []) onFormula?.(column);
      yield next.value.text;
    }
  }
  async function* pages({ columns }: Heading): AsyncGenerator<Cell[][]> {
    const hasVariants = columns.some(({ type }) => type.includes("VARIANT"));
    for await (const rows of text("json rows")) {
      const json = `[${rows}]`;
      yield (hasVariants || LONG_INTEGER.test(json) ? parseExactJson(json) : JSON.parse(json)) as Cell[][];
    }
  }
  for await (const entry of entries) if ("kind" in entry) yield { ...entry, pages: () => pages(entry), text };
}

async function* entriesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Entry> {
  let unread: Uint8Array[] = [];
  let unreadBytes = 0;
  let page: Page | undefined;
  for await (const chunk of chunks) {
    unread.push(chunk);
    unreadBytes += chunk.length;
    if (page ? unreadBytes < page.bytes : !chunk.includes(LINE_FEED)) continue;
    let rest = Buffer.concat(unread);
    for (;;) {
      const length = page ? page.bytes : rest.indexOf(LINE_FEED) + 1 || Infinity;
      if (length > rest.length) break;
      const taken = rest.subarray(0, length);
      rest = rest.subarray(length);
      if (page) {
        yield { ...page, text: taken };
        page = undefined;
        continue;
      }
      const line = JSON.parse(taken.toString()) as Line;
      if ("error" in line) throw errorFrom(line.error);
      if ("rows" in line) throw new UserError("The server is of an older version. Use the mtbin that it runs.");
      if ("bytes" in line) page = line;
      else yield line;
    }
    [unread, unreadBytes] = [[rest], rest.length];
  }
}
