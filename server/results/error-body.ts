/** An error as the HTTP API carries it, and back. */
import { messageOf, StatementError, UserError } from "../../runtime/engine.ts";

interface Place {
  /** Where the SQL came from a file. */
  readonly file?: string;
  readonly statement: number;
  readonly line: number;
  readonly column: number;
  readonly snippet: string;
}

export type ErrorBody = { readonly message: string } & (Place | { readonly statement?: undefined });

export function errorBody(error: unknown): ErrorBody {
  if (!(error instanceof StatementError)) return { message: messageOf(error) };
  const file = "file" in error ? (error.file as string | undefined) : undefined;
  return { message: error.message, file, statement: error.statement, ...error.location };
}

export function errorFrom(body: ErrorBody): UserError {
  const error = new UserError(body.message);
  if (body.statement === undefined) return error;
  const { file, statement, line, column, snippet } = body;
  return Object.assign(new StatementError(error, statement, { line, column, snippet }), { file });
}
