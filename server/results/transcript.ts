/**
 * Every result of a script as one stream of JSON lines, which is how `mtbin sql --url` reads them:
 *
 *     {"kind":"query","columns":[…],"warnings":[]}    a result begins
 *     {"rows":[[…],…]}                                any number of times
 *     {"end":true}                                    it is whole
 *     {"error":{…}}                                   at any point, and then the last line
 */
import { type Cell, cellJson } from "../../runtime/engine.ts";
import { type ErrorBody, errorFrom } from "./error-body.ts";
import { parseExactJson } from "./json.ts";
import type { StatementResult } from "./statement-result.ts";

export const TRANSCRIPT_TYPE = "application/vnd.mtbin.transcript+ndjson";

type Heading = Omit<StatementResult, "pages">;
type Entry = Heading | { readonly rows: Cell[][] } | { readonly end: true };

export async function* writeTranscript(
  results: AsyncIterable<StatementResult>,
  describe: (error: unknown) => ErrorBody,
): AsyncGenerator<string> {
  try {
    for await (const result of results) {
      const { kind, columns, warnings, changelog } = result;
      yield `${JSON.stringify({ kind, columns, warnings, changelog } satisfies Heading)}\n`;
      for await (const rows of result.pages()) yield `${cellJson({ rows })}\n`;
      yield '{"end":true}\n';
    }
  } catch (error) {
    yield `${JSON.stringify({ error: describe(error) })}\n`;
  }
}

export async function* readTranscript(body: AsyncIterable<Uint8Array>): AsyncGenerator<StatementResult> {
  await using entries = entriesOf(body);
  async function* pages(): AsyncGenerator<Cell[][]> {
    for (let next = await entries.next(); !next.done && "rows" in next.value; next = await entries.next()) {
      yield next.value.rows;
    }
  }
  for await (const entry of entries) if ("kind" in entry) yield { ...entry, pages };
}

async function* entriesOf(body: AsyncIterable<Uint8Array>): AsyncGenerator<Entry> {
  const decoder = new TextDecoder();
  let unfinished = "";
  for await (const bytes of body) {
    const lines = decoder.decode(bytes, { stream: true }).split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() as string;
    for (const line of lines) {
      const entry = parseExactJson(line) as Entry | { readonly error: ErrorBody };
      if ("error" in entry) throw errorFrom(entry.error);
      yield entry;
    }
  }
}
