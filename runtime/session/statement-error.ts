import { type Span, UserError } from "../../core/errors.ts";
import { type Location, locate } from "../../core/sql/script-text.ts";

/** A user's mistake, and where in the script it is. */
export class StatementError extends UserError {
  constructor(
    cause: UserError,
    /** Counts from 1. */
    readonly statement: number,
    readonly location: Location,
  ) {
    super(cause.message, cause.span, { cause });
  }
}

/** Gives a user's mistake its place in the script. */
export function located(error: unknown, script: string, statement: number, span: Span = { start: 0, end: 0 }): unknown {
  if (!(error instanceof UserError)) return error;
  return new StatementError(error, statement, locate(script, within(error.span, span).start));
}

/** An error's own place, unless that is in text which the statement did not hold. Before a statement has parsed, it has no span. */
export function within(own: Span | undefined, statement: Span): Span {
  return own && (statement.end === 0 || (own.start >= statement.start && own.start <= statement.end)) ? own : statement;
}
