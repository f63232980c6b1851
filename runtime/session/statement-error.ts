import { type Span, UserError } from "../../core/errors.ts";
import { NOWHERE } from "../../core/sql/ast/synthetic.ts";
import { type Location, locate } from "../../core/sql/script-text.ts";
import { type FilledScript, spanAsWritten, withNoteOnVariable } from "../execution/planning/variables.ts";

/** A user's mistake, and where in the script it is. */
export class StatementError extends UserError {
  constructor(
    cause: UserError,
    /** Counts from 1. */
    readonly statement: number,
    readonly location: Location,
  ) {
    super(withNoteOnVariable(cause.message), cause.span, { cause });
  }
}

/** Gives a user's mistake its place in the script. */
export function located(error: unknown, script: FilledScript, statement: number, span: Span = NOWHERE): unknown {
  if (!(error instanceof UserError)) return error;
  return new StatementError(error, statement, locationIn(script, within(error.span, span)));
}

/** The user sees the script as it was written, with no variable's value in it. */
export function locationIn(script: FilledScript, span: Span): Location {
  return locate(script.written, spanAsWritten(script, span).start);
}

/** An error's own place, unless that is in text which the statement did not hold. Before a statement has parsed, it has no span. */
export function within(own: Span | undefined, statement: Span): Span {
  return own && (statement.end === 0 || (own.start >= statement.start && own.start <= statement.end)) ? own : statement;
}
