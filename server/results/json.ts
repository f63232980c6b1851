/** Results as JSON, in which an integer keeps all its digits. */
import { type Cell, cellJson, limit, pastLimit, UserError } from "../../runtime/engine.ts";
import type { StatementResult } from "./statement-result.ts";

const LONG_NUMBER = /[\d.]{16}|[eE][+-]?\d{3}/;

/** Every result of a script, as `POST /sql` answers. It is held whole, as its status depends on its last row. */
export async function jsonDocument(results: AsyncIterable<StatementResult>): Promise<string> {
  const entries: string[] = [];
  let length = 0;
  for await (const result of results) {
    if (result.changelog) {
      throw new UserError(
        "A result that goes on cannot be one JSON document. Ask for CSV or JSON lines, which are streamed.",
      );
    }
    const pages: string[] = [];
    for await (const page of result.pages()) {
      const text = rowsJson(page);
      length += text.length;
      if (length > limit("result-size")) {
        const advice = "Add a LIMIT, or ask for CSV or JSON lines, which are streamed.";
        throw pastLimit("result-size", "The result is too large for one JSON document", advice);
      }
      pages.push(text);
    }
    const warnings = result.warnings.length > 0 ? `,"warnings":${JSON.stringify(result.warnings)}` : "";
    entries.push(`{"columns":${JSON.stringify(result.columns)},"rows":[${pages.join(",")}]${warnings}}`);
  }
  return `{"results":[${entries.join(",")}]}\n`;
}

/** The items of a JSON array of rows, without its brackets, so that pages can be joined. */
export function rowsJson(page: readonly (readonly Cell[])[]): string {
  return page.map(cellJson).join(",");
}

/** One object a row. */
export async function* jsonLines(result: StatementResult): AsyncGenerator<string> {
  const keys = result.columns.map(({ name }) => `${JSON.stringify(name)}:`);
  const line = (row: readonly Cell[]): string =>
    `{${row.map((cell, index) => keys[index] + cellJson(cell)).join(",")}}\n`;
  for await (const page of result.pages()) yield page.map(line).join("");
}

/** As `JSON.parse`, but where a double would lose digits an integer is a bigint, and any other number raw JSON. */
export function parseExactJson(text: string): unknown {
  // A reviver makes parsing several times slower, and only a long number needs one.
  if (!LONG_NUMBER.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_key: string, value: unknown, { source = "" }: { source?: string } = {}) => {
    if (typeof value !== "number" || !LONG_NUMBER.test(source) || String(value) === source) return value;
    return /^-?\d+$/.test(source) ? BigInt(source) : JSON.rawJSON(source);
  });
}
