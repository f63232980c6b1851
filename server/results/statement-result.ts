import { onlyReads, type Result } from "../../runtime/engine.ts";

/** What is shown of a result, whether it comes from an engine in this process or from a server. */
export type StatementResult = Pick<Result, "kind" | "columns" | "warnings" | "pages" | "text" | "changelog">;

/** Whether the rows are what the statement asked for, rather than word that it was done. */
export function holdsData({ kind, columns }: StatementResult): boolean {
  // A bare SET lists keys and values.
  if (kind === "set") return columns.length > 1;
  // A token is shown only once.
  if (kind === "createUser" || kind === "alterUser") return columns[0].name === "token";
  return onlyReads({ kind });
}

/** Runs a query to its end without keeping its rows. */
export async function discardRows(result: StatementResult): Promise<void> {
  for await (const _ of result.pages());
}
