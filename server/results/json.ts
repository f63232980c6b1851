/** Results as JSON, in which an integer keeps all its digits. */
import { limit, pastLimit, UserError } from "../../runtime/engine.ts";
import type { StatementResult } from "./statement-result.ts";

/** Text, or UTF-8. */
export type Part = string | Uint8Array;

/** Every result of a script, as `POST /sql` answers. It is held whole, as its status depends on its last row. */
export async function jsonDocument(
  results: AsyncIterable<StatementResult> | Iterable<StatementResult>,
): Promise<Buffer<ArrayBuffer>> {
  const entries: Part[][] = [];
  let length = 0;
  for await (const result of results) {
    if (result.changelog) {
      throw new UserError(
        "A result that goes on cannot be one JSON document. Ask for CSV or JSON lines, which are streamed.",
      );
    }
    const pages: Part[] = [];
    for await (const page of result.text("json rows")) {
      length += page.length;
      if (length > limit("result-size")) {
        const advice = "Add a LIMIT, or ask for CSV or JSON lines, which are streamed.";
        throw pastLimit("result-size", "The result is too large for one JSON document", advice);
      }
      pages.push(page);
    }
    const warnings = result.warnings.length > 0 ? `,"warnings":${JSON.stringify(result.warnings)}` : "";
    entries.push([`{"columns":${JSON.stringify(result.columns)},"rows":[`, ...withCommas(pages), `]${warnings}}`]);
  }
  return bytesOf(['{"results":[', ...withCommas(entries).flat(), "]}\n"]);
}

export function withCommas<Item>(items: readonly Item[]): (Item | string)[] {
  return items.flatMap((item, index) => (index > 0 ? [",", item] : [item]));
}

export function bytesOf(parts: readonly Part[]): Buffer<ArrayBuffer> {
  return Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part) : part)));
}
