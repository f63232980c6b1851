import type { Cell, Completion, Engine, TextForm, Variables } from "../../runtime/engine.ts";
import type { StatementResult } from "../results/statement-result.ts";

/** What the commands need of mtbin, whether it runs in this process or behind a URL. */
export interface Client {
  session(): ClientSession;
  apply: Engine["apply"];
  close(): Promise<void>;
}

export interface ReadOptions {
  readonly signal: AbortSignal;
  readonly variables?: Variables;
  /** The one form in which the rows can be read as text. Only the default, "json rows", gives pages of cells too. */
  readonly form?: TextForm;
  /** As the engine's option of this name. */
  readonly sortKeys?: boolean;
}

/** Keeps its USE, SET and temporary objects until the client closes. */
export interface ClientSession {
  /** Runs each statement when its result is asked for. Read a result's rows before asking for the next. */
  execute(script: string, options: ReadOptions): AsyncIterable<StatementResult>;
  complete(script: string, position: number, signal: AbortSignal): Completion | Promise<Completion>;
}

export async function rowsOf(session: ClientSession, query: string, signal: AbortSignal): Promise<Cell[][]> {
  const pages: Cell[][][] = [];
  for await (const result of session.execute(query, { signal })) pages.push(...(await Array.fromAsync(result.pages())));
  return pages.flat();
}
