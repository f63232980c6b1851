/** Runs the script of a request, and answers in the form that `Accept` asks for. */
import type { Context } from "hono";
import { parseAccept } from "hono/utils/accept";
import { z } from "zod";
import { type Result, type Session, UserError } from "../../../runtime/engine.ts";
import { csvLines } from "../../results/csv.ts";
import { errorBody } from "../../results/error-body.ts";
import { jsonAnswer, jsonLines } from "../../results/json.ts";
import { discardRows } from "../../results/statement-result.ts";
import { TRANSCRIPT_TYPE, writeTranscript } from "../../results/transcript.ts";
import { hasJsonBody, jsonBody, textBody } from "../body.ts";
import { type Log, logFault } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { RouteDescription } from "../openapi.ts";
import { type Chunks, streamOf } from "../respond.ts";
import { SqlAnswer } from "../schemas.ts";

const SqlRequest = z.strictObject({
  sql: z.string(),
  params: z.array(z.unknown()).nullish(),
  settings: z.record(z.string(), z.union([z.string(), z.number(), z.bigint(), z.boolean()])).nullish(),
  follow: z.boolean().optional(),
});

const CompletionRequest = z.strictObject({ sql: z.string(), position: z.int().optional() });

type Encoder = (result: Result, parameters: Readonly<Record<string, string>>) => Chunks;

/** The forms that hold only the last result. */
export const ENCODERS = new Map<string, Encoder>([
  ["text/csv", (result, { dialect }) => csvLines(result, dialect === "spreadsheet" ? dialect : "exact")],
  ["application/x-ndjson", jsonLines],
  ["application/vnd.apache.arrow.stream", (result) => result.arrow()],
]);

export const STREAMED_FORMS = Object.fromEntries(ENCODERS.keys().map((type) => [type, null]));

export const SQL_ROUTE: RouteDescription = {
  summary: "Runs a script, stopping at the first error",
  body: { "text/plain": z.string(), "application/json": SqlRequest },
  answer: { "application/json": SqlAnswer, ...STREAMED_FORMS },
};

export const COMPLETION_ROUTE: RouteDescription = {
  summary: "The keywords and names that could stand at a place in a script",
  body: CompletionRequest,
  answer: z.object({
    from: z.int(),
    candidates: z.array(z.object({ text: z.string(), kind: z.string(), detail: z.string().optional() })),
  }),
};

export async function runSql(context: Context, session: Session, log: Log): Promise<Response> {
  const { req: request } = context;
  const body = hasJsonBody(context) ? await jsonBody(context, SqlRequest) : { sql: await textBody(context) };
  for (const [key, value] of Object.entries(body.settings ?? {})) session.set(key, String(value));
  const { follow } = body;
  const results = session.execute(body.sql, { params: body.params ?? [], follow, signal: request.raw.signal });
  const { type, params, headers } = acceptedForm(context, ["application/json", TRANSCRIPT_TYPE]);
  if (follow && type === "application/json") {
    throw new UserError(`A result that goes on must be streamed. Accept one of: ${[...ENCODERS.keys()].join(", ")}.`);
  }

  const encode = ENCODERS.get(type);
  if (encode) {
    const { last, warnings } = await runUpToLast(results);
    if (!last) return context.body(null, 204);
    const stream = await streamOf(context, encode(last, params), last.changelog ? 0 : LIMITS.heldBackBytes, log);
    sendWarnings(context, warnings);
    return context.body(stream, 200, headers);
  }
  if (type !== TRANSCRIPT_TYPE) return context.body(await jsonAnswer(results), 200, headers);
  const transcript = writeTranscript(results, (error) => {
    logFault(log, request.raw, error);
    return errorBody(error);
  });
  return context.body(await streamOf(context, transcript, 0, log), 200, headers);
}

export async function completeSql(context: Context, session: Session): Promise<Response> {
  const { sql, position } = await jsonBody(context, CompletionRequest);
  return context.json(session.complete(sql, position));
}

interface Form {
  readonly type: string;
  readonly params: Readonly<Record<string, string>>;
  readonly headers: Record<string, string>;
}

/** One of the encoders' or of the route's own, whose first is the default. */
export function acceptedForm({ req: request }: Context, own: readonly string[]): Form {
  const known = [...own, ...ENCODERS.keys()];
  const forms = parseAccept(request.header("Accept") ?? "").map((form) => ({ ...form, type: form.type.toLowerCase() }));
  const { type = own[0], params = {} } = forms.find((form) => form.q > 0 && known.includes(form.type)) ?? {};
  return { type, params, headers: { "Content-Type": type.startsWith("text/") ? `${type}; charset=utf-8` : type } };
}

async function runUpToLast(results: AsyncIterable<Result>): Promise<{ last?: Result; warnings: string[] }> {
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
