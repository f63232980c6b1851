/** Writes and reads the results of a script as a transcript, whose lines `transcript-lines.ts` describes. */
import type { Cell, Result } from "../../runtime/engine.ts";
import { type ErrorBody, errorFrom } from "./error-body.ts";
import { bytesOf, type Part, parseExactJson } from "./json.ts";
import type { StatementResult } from "./statement-result.ts";

type Heading = Omit<StatementResult, "pages">;
type Entry = Heading | { readonly rows: Cell[][] } | { readonly end: true };

export async function* writeTranscript(
  results: AsyncIterable<Result>,
  describe: (error: unknown) => ErrorBody,
): AsyncGenerator<Part> {
  try {
    for await (const result of results) {
      const { kind, columns, warnings, changelog } = result;
      yield `${JSON.stringify({ kind, columns, warnings, changelog } satisfies Heading)}\n`;
      for await (const rows of result.text("json rows")) yield bytesOf(['{"rows":[', rows, "]}\n"]);
      yield '{"end":true}\n';
    }
  } catch (error) {
    yield `${JSON.stringify({ error: describe(error) })}\n`;
  }
}

export async function* readTranscript(lines: AsyncIterable<string>): AsyncGenerator<StatementResult> {
  await using entries = entriesOf(lines);
  async function* pages(): AsyncGenerator<Cell[][]> {
    for (let next = await entries.next(); !next.done && "rows" in next.value; next = await entries.next()) {
      yield next.value.rows;
    }
  }
  for await (const entry of entries) if ("kind" in entry) yield { ...entry, pages };
}

async function* entriesOf(lines: AsyncIterable<string>): AsyncGenerator<Entry> {
  for await (const line of lines) {
    const entry = parseExactJson(line) as Entry | { readonly error: ErrorBody };
    if ("error" in entry) throw errorFrom(entry.error);
    yield entry;
  }
}
