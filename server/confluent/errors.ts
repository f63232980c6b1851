/** Errors as Confluent's clients read them: `{"errors": [{"id", "status", "code", "title", "detail"}]}`. */
import { STATUS_CODES } from "node:http";
import type { ErrorHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type Log, MissingResourceError, StaleResourceError, UserError } from "../../runtime/engine.ts";
import { BodyError } from "../http/body.ts";
import { answerErrors } from "../http/errors.ts";

/** Any other status has its name for a code. */
const CODES: Readonly<Record<number, string>> = {
  401: "user_unauthenticated",
  403: "user_unauthorized",
  422: "invalid_configuration",
};

export class ParameterError extends UserError {
  constructor(
    readonly parameter: string,
    problem: string,
  ) {
    super(`The parameter '${parameter}' ${problem}.`);
  }
}

export function isConfluentPath(path: string): boolean {
  return /^\/sql\/v1(\/|$)/.test(path);
}

export function answerConfluentErrors(log: Log): ErrorHandler {
  return (error, context) => {
    const id = crypto.randomUUID();
    context.header("X-Request-Id", id);
    const own = ownStatusOf(error, context.req.method);
    const answer = answerErrors(log, ({ message }, status) => {
      const title = STATUS_CODES[status] as string;
      const code = isTaken(error)
        ? "resource_already_exists"
        : (CODES[status] ?? title.toLowerCase().replaceAll(" ", "_"));
      return { errors: [{ id, status: String(status), code, title, detail: message, source: sourceOf(error) }] };
    });
    return answer(own ? new HTTPException(own, { message: error.message }) : error, context);
  };
}

/** Where it is not what the other routes give. Of Confluent's, only the creation has a 422. */
function ownStatusOf(error: Error, method: string): ContentfulStatusCode | undefined {
  if (error instanceof MissingResourceError) return 404;
  if (error instanceof StaleResourceError || isTaken(error)) return 409;
  return error instanceof BodyError && method === "POST" ? 422 : undefined;
}

function isTaken(error: Error): boolean {
  return error instanceof UserError && error.condition === "duplicateTable";
}

function sourceOf(error: Error): object | undefined {
  if (error instanceof ParameterError) return { parameter: error.parameter };
  if (!(error instanceof BodyError)) return undefined;
  return { pointer: error.path.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("") };
}
