/** The one way by which results leave over HTTP: the format that `Accept` asks for, its encoder, and the response. */
import type { HttpBindings } from "@hono/node-server";
import type { Context } from "hono";
import { parseAccept } from "hono/utils/accept";
import { type Log, type Result, UserError } from "../../runtime/engine.ts";
import { type ErrorBody, errorBody } from "../results/error-body.ts";
import { discardRows } from "../results/statement-result.ts";
import { logFault } from "./errors.ts";
import { LIMITS } from "./limits.ts";

export type Chunks = AsyncGenerator<string | Uint8Array>;

/** Logs an error that a stream carries in its body, as its status has been sent, and returns what to say of it. */
export type Report = (error: unknown) => ErrorBody;

/** Those of the media type in `Accept`. */
type MediaParameters = Readonly<Record<string, string | undefined>>;

type RowEncoders = Readonly<Record<string, (result: Result, parameters: MediaParameters) => Chunks>>;

/** Those of the row formats that can hold changes, since a client can read them before their end. */
const STREAM_ENCODERS: RowEncoders = {
  "text/csv": (result, { dialect }) => result.text(dialect === "spreadsheet" ? dialect : "csv"),
  "application/x-ndjson": (result) => result.text("json lines"),
  "application/vnd.apache.arrow.stream": (result) => result.arrow(),
};

/** By media type, the formats that have nothing but rows, and so hold only the last result. */
const ROW_ENCODERS: RowEncoders = {
  ...STREAM_ENCODERS,
  "application/vnd.apache.parquet": (result) => result.parquet(),
};

export const ROW_MEDIA_TYPES = Object.keys(ROW_ENCODERS);
export const STREAM_MEDIA_TYPES = Object.keys(STREAM_ENCODERS);

/** For the API's description, in which these have no schema. */
export function formatsOf(mediaTypes: readonly string[]): Record<string, null> {
  return Object.fromEntries(mediaTypes.map((type) => [type, null]));
}

export interface Answer {
  readonly results: AsyncIterable<Result> | Iterable<Result>;
  /** By media type, the route's own formats, of which the first is the default. What is no stream is sent whole. */
  readonly encoders: Readonly<
    Record<string, (report: Report, parameters: MediaParameters) => Chunks | Promise<Uint8Array<ArrayBuffer>>>
  >;
  readonly headers?: Readonly<Record<string, string>>;
}

export async function respond(context: Context, log: Log, { results, encoders, headers }: Answer): Promise<Response> {
  const { type, params } = acceptedFormat(context, [...Object.keys(encoders), ...ROW_MEDIA_TYPES]);
  const send = (body: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array>): Response =>
    context.body(body, 200, { "Content-Type": type.startsWith("text/") ? `${type}; charset=utf-8` : type, ...headers });

  if (type in encoders) {
    const report: Report = (error) => {
      logFault(log, context.req.raw, error);
      return errorBody(error);
    };
    const body = await encoders[type](report, params);
    return send(body instanceof Uint8Array ? body : await streamOf(context, body, 0, log));
  }
  const { last, warnings } = await runUpToLast(results);
  if (!last) return context.body(null, 204);
  const heldBytes = last.changelog ? 0 : LIMITS.heldBackBytes;
  const stream = await streamOf(context, ROW_ENCODERS[type](last, params), heldBytes, log);
  sendWarnings(context, warnings);
  return send(stream);
}

function acceptedFormat(
  context: Context,
  offered: readonly string[],
): { type: string; params: Record<string, string> } {
  const accepted = parseAccept(context.req.header("Accept") ?? "").find(
    ({ type, q }) => q > 0 && offered.includes(type.toLowerCase()),
  );
  return { type: accepted?.type.toLowerCase() ?? offered[0], params: accepted?.params ?? {} };
}

async function runUpToLast(results: Answer["results"]): Promise<{ last?: Result; warnings: string[] }> {
  const warnings: string[] = [];
  for await (const result of results) {
    warnings.push(...result.warnings);
    if (result.isLast) return { last: result, warnings };
    await discardRows(result);
  }
  return { warnings };
}

export function sendWarnings(context: Context, warnings: readonly string[]): void {
  if (warnings.length > 0) context.header("Mtbin-Warnings", warningsHeader(warnings));
}

/** A JSON array in ASCII, of as many as fit. */
function warningsHeader(warnings: readonly string[]): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  let length = 0;
  const fitting = warnings
    .map((warning) => JSON.stringify(warning).replace(/[^ -~]/g, escaped))
    .filter((text) => {
      length += text.length + 1;
      return length <= LIMITS.warningsHeaderLength;
    });
  if (fitting.length < warnings.length) fitting.push(`"${warnings.length - fitting.length} more did not fit."`);
  return `[${fitting.join(",")}]`;
}

/**
 * A response body that makes each chunk when the client is ready for it. It first waits for `heldBytes`, so an early error
 * is thrown while it can still set the status. A later one breaks the connection, which no client takes for the end.
 */
async function streamOf(
  context: Context,
  chunks: Chunks,
  heldBytes: number,
  log: Log,
): Promise<ReadableStream<Uint8Array>> {
  const held = [await chunks.next()];
  for (
    let bytes = held[0].value?.length ?? Infinity;
    bytes < heldBytes;
    bytes += held.at(-1)?.value?.length ?? Infinity
  ) {
    held.push(await chunks.next());
  }
  const encoder = new TextEncoder();
  const pass = (next: (typeof held)[number], controller: ReadableStreamDefaultController<Uint8Array>): void => {
    if (next.done) controller.close();
    else controller.enqueue(typeof next.value === "string" ? encoder.encode(next.value) : next.value);
  };
  return new ReadableStream({
    start(controller) {
      for (const next of held.splice(0)) pass(next, controller);
    },
    pull: (controller) =>
      chunks.next().then(
        (next) => pass(next, controller),
        (error: unknown) => cut(context, error, log),
      ),
    cancel: async () => void (await chunks.return(undefined)),
  });
}

/** The listener would print a failed body's error past the log. So it is left waiting, until it sees the connection go. */
function cut(context: Context, error: unknown, log: Log): Promise<never> {
  logFault(log, context.req.raw, error);
  if (error instanceof UserError) log("warning", `A streamed result was cut short: ${error.message}`);
  const outgoing = (context.env as HttpBindings | undefined)?.outgoing;
  if (!outgoing?.headersSent && !context.req.raw.signal.aborted) return Promise.reject();
  outgoing?.destroy();
  return new Promise(() => {});
}
