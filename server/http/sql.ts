/** Runs the script of a request, and answers in the form that `Accept` asks for. */
import type { Context } from "hono";
import { parseAccept } from "hono/utils/accept";
import { z } from "zod";
import { type Result, type Session, UserError } from "../../runtime/engine.ts";
import { LIMITS } from "../limits.ts";
import { csvLines } from "../results/csv.ts";
import { errorBody } from "../results/error-body.ts";
import { jsonAnswer, jsonLines } from "../results/json.ts";
import { discardRows } from "../results/statement-result.ts";
import { TRANSCRIPT_TYPE, writeTranscript } from "../results/transcript.ts";
import { hasJsonBody, jsonBody, textBody } from "./body.ts";
import { type Log, logFault } from "./errors.ts";
import { type Chunks, streamOf } from "./stream.ts";

const SqlRequest = z.strictObject({
  sql: z.string(),
  params: z.array(z.unknown()).nullish(),
  settings: z.record(z.string(), z.union([z.string(), z.number(), z.bigint(), z.boolean()])).nullish(),
});

type Encoder = (result: Result, parameters: Readonly<Record<string, string>>) => Chunks;

/** The forms that hold only the last result. */
const ENCODERS = new Map<string, Encoder>([
  ["text/csv", (result, { dialect }) => csvLines(result, dialect === "spreadsheet" ? dialect : "exact")],
  ["application/x-ndjson", jsonLines],
  ["application/vnd.apache.arrow.stream", (result) => result.arrow()],
]);

export async function runSql(context: Context, session: Session, log: Log): Promise<Response> {
  const { req: request } = context;
  const body = hasJsonBody(context) ? await jsonBody(context, SqlRequest) : { sql: await textBody(context) };
  for (const [key, value] of Object.entries(body.settings ?? {})) session.set(key, String(value));
  const results = session.execute(body.sql, { params: body.params ?? [], signal: request.raw.signal });
  const { type, params } = acceptedForm(request.header("Accept"));
  const headers = { "Content-Type": type.startsWith("text/") ? `${type}; charset=utf-8` : type };

  const encode = ENCODERS.get(type);
  const onCut = (error: unknown): void => {
    logFault(log, request.raw, error);
    if (error instanceof UserError) log("warning", `A streamed result was cut short: ${error.message}`);
  };
  if (encode) {
    const { last, warnings } = await runUpToLast(results);
    if (!last) return context.body(null, 204);
    const stream = await streamOf(encode(last, params), LIMITS.heldBackBytes, onCut);
    if (warnings.length > 0) context.header("Mtbin-Warnings", warningsHeader(warnings));
    return context.body(stream, 200, headers);
  }
  if (type !== TRANSCRIPT_TYPE) return context.body(await jsonAnswer(results), 200, headers);
  const transcript = writeTranscript(results, (error) => {
    logFault(log, request.raw, error);
    return errorBody(error);
  });
  return context.body(await streamOf(transcript, 0, onCut), 200, headers);
}

function acceptedForm(header = ""): { type: string; params: Record<string, string> } {
  const known = ["application/json", TRANSCRIPT_TYPE, ...ENCODERS.keys()];
  const forms = parseAccept(header).map((form) => ({ ...form, type: form.type.toLowerCase() }));
  return forms.find(({ type, q }) => q > 0 && known.includes(type)) ?? { type: "application/json", params: {} };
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
