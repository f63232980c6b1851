/** An error as the HTTP API carries it, and back. */
import { messageOf, StatementError, UserError } from "../../runtime/engine.ts";

export type ErrorBody = { readonly message: string } & (
  | { readonly statement?: undefined }
  | { readonly statement: number; readonly line: number; readonly column: number; readonly snippet: string }
);

export function errorBody(error: unknown): ErrorBody {
  const message = messageOf(error);
  return error instanceof StatementError ? { message, statement: error.statement, ...error.location } : { message };
}

export function errorFrom(body: ErrorBody): UserError {
  const error = new UserError(body.message);
  return body.statement === undefined ? error : new StatementError(error, body.statement, body);
}
