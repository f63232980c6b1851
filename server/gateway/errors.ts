/** Errors as Flink's clients read them: `{"errors": […]}`, with a failure dressed as a Java stack trace. */
import type { ErrorHandler } from "hono";
import { type Log, UserError } from "../../runtime/engine.ts";
import { answerErrors } from "../http/errors.ts";
import { errorBody } from "../results/error-body.ts";

/** What the SQL client looks for in an error, to ask for more lines. */
const UNFINISHED_MARK = 'Encountered "<EOF>"';

/** The request was well formed, but what it asked for has failed. Flink answers all of these with 500. */
export class Failure extends Error {
  constructor(cause: unknown) {
    super("The request has failed", { cause: typeof cause === "string" ? new UserError(cause) : cause });
  }
}

export class UnfinishedStatementError extends UserError {
  constructor() {
    super("The statement is not finished: a quote, a comment or a statement set is still open.");
  }
}

export function isGatewayPath(path: string): boolean {
  return /^\/v\d+(\/|$)/.test(path);
}

export function answerGatewayErrors(log: Log): ErrorHandler {
  const refuse = answerErrors(log, ({ message }) => ({ errors: [message] }));
  return (error, context) =>
    error instanceof Failure
      ? context.json({ errors: ["Internal server error.", traceOf(error.cause)] }, 500)
      : refuse(error, context);
}

/** The SQL client shows what stands between the last `Caused by: ` and the frame after it. */
function traceOf(cause: unknown): string {
  const body = errorBody(cause);
  const place = body.statement === undefined ? "" : `\nAt line ${body.line}, column ${body.column}:\n${body.snippet}`;
  const message = `${body.message}${place}`.replaceAll(UNFINISHED_MARK, "Encountered '<EOF>'");
  const heading = cause instanceof UnfinishedStatementError ? UNFINISHED_MARK : "The request has failed.";
  return [
    "<Exception on server side:",
    `org.apache.flink.table.gateway.api.utils.SqlGatewayException: ${heading}`,
    `Caused by: mtbin.${cause instanceof UserError ? "UserError" : "Fault"}: ${message}`,
    "\tat mtbin",
    "End of exception on server side>",
  ].join("\n");
}
