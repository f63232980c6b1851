/** A result as text, from its cells, for a client that has no engine to encode it. */
import { headerText, pageText, type TextLayout } from "../../runtime/engine.ts";
import type { StatementResult } from "./statement-result.ts";

/** The header comes with the first rows, so a query that fails before them has written nothing. */
export async function* textOfCells(
  result: StatementResult,
  options: Omit<TextLayout, "columns">,
): AsyncGenerator<string> {
  const layout = { ...options, columns: result.columns };
  let header = headerText(layout);
  for await (const page of result.pages()) {
    yield header + pageText(layout, page);
    header = "";
  }
  if (header) yield header;
}
