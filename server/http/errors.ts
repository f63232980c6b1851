/** Every refusal and fault is answered as `{"error": {"message", …}}`. */
import type { ErrorHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import {
  BusyError,
  DamagedError,
  DeniedError,
  DiskFullError,
  KeyReusedError,
  type Log,
  stemsFrom,
  UnknownTableError,
  UserError,
  VersionGoneError,
} from "../../runtime/engine.ts";
import { type ErrorBody, errorBody } from "../results/error-body.ts";

/** `enclose` makes the JSON of the response, for a protocol that has another form for it. */
export function answerErrors(
  log: Log,
  enclose: (error: ErrorBody, status: number) => object = (error) => ({ error }),
): ErrorHandler {
  return (error, context) => {
    logFault(log, context.req.raw, error);
    if (statusOf(error) === 429) context.header("Retry-After", "1");
    return context.json(enclose(errorBody(error), statusOf(error)), statusOf(error));
  };
}

/** Neither a user's mistake nor what follows from the client's leaving is a fault. */
export function logFault(log: Log, request: Request, error: unknown): void {
  if (statusOf(error) !== 500 || request.signal.aborted) return;
  const detail = error instanceof Error ? error.stack : String(error);
  log("error", `${request.method} ${new URL(request.url).pathname} failed: ${detail}`);
}

function statusOf(error: unknown): ContentfulStatusCode {
  if (error instanceof HTTPException) return error.status;
  if (stemsFrom(error, DeniedError)) return 403;
  if (stemsFrom(error, BusyError)) return 429;
  if (stemsFrom(error, DiskFullError)) return 507;
  if (stemsFrom(error, DamagedError)) return 500;
  if (error instanceof UnknownTableError) return 404;
  if (error instanceof VersionGoneError) return 410;
  if (error instanceof KeyReusedError) return 422;
  return error instanceof UserError ? 400 : 500;
}
