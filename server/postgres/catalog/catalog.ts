import type { Statement } from "../statements/statement.ts";

export interface Catalog {
  /** Undefined for a query that reads a user's table. */
  prepare(text: string, oids: readonly number[], signal: AbortSignal): Promise<Statement | undefined>;
}
