/** Runs the script of a request, or completes it. */
import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import { z } from "zod";
import { type Log, type Result, type Session, TEXT_FORMS, type TextForm, UserError } from "../../../runtime/engine.ts";
import { jsonDocument } from "../../results/json.ts";
import { writeTranscript } from "../../results/transcript.ts";
import { TRANSCRIPT_TYPE } from "../../results/transcript-lines.ts";
import { hasJsonBody, jsonBody, textBody } from "../body.ts";
import type { RouteDescription } from "../openapi.ts";
import { formatsOf, ROW_MEDIA_TYPES, respond, STREAM_MEDIA_TYPES } from "../respond.ts";
import { SqlAnswer } from "../schemas.ts";

const SqlRequest = z.strictObject({
  sql: z.string(),
  params: z.array(z.unknown()).nullish(),
  settings: z.record(z.string(), z.union([z.string(), z.number(), z.bigint(), z.boolean()])).nullish(),
  variables: z.record(z.string(), z.string()).optional(),
  follow: z.boolean().optional(),
});

const CompletionRequest = z.strictObject({ sql: z.string(), position: z.int().optional() });

export const SQL_ROUTE: RouteDescription = {
  summary: "Runs a script, stopping at the first error",
  body: { "text/plain": z.string(), "application/json": SqlRequest },
  answer: { "application/json": SqlAnswer, ...formatsOf(ROW_MEDIA_TYPES) },
};

export const REPEAT_ROUTE: RouteDescription = {
  summary: "Runs a query of the session's last script again, by its number there, as for a download",
  answer: SQL_ROUTE.answer,
};

export const COMPLETION_ROUTE: RouteDescription = {
  summary: "The keywords and names that could stand at a place in a script",
  body: CompletionRequest,
  answer: z.object({
    from: z.int(),
    to: z.int(),
    candidates: z.array(z.object({ text: z.string(), kind: z.string(), detail: z.string().optional() })),
  }),
};

/** A session that outlives the request takes a statement set in pieces. */
export async function runSql(context: Context, log: Log, lasting?: Session): Promise<Response> {
  const { req: request } = context;
  const session = lasting ?? context.var.engine.session();
  const body = hasJsonBody(context) ? await jsonBody(context, SqlRequest) : { sql: await textBody(context) };
  for (const [key, value] of Object.entries(body.settings ?? {})) session.set(key, String(value));
  const { follow } = body;
  const options = {
    params: body.params ?? [],
    variables: body.variables,
    follow,
    isRepeatable: lasting !== undefined,
    signal: request.raw.signal,
  };
  const run = (sortKeys = false): AsyncGenerator<Result> =>
    session[lasting ? "executePiece" : "execute"](body.sql, { ...options, sortKeys });
  const refuseToFollow = (): never => {
    throw new UserError(`A result that goes on must be streamed. Accept one of: ${STREAM_MEDIA_TYPES.join(", ")}.`);
  };
  return respond(context, log, {
    results: run(),
    encoders: {
      "application/json": () => (follow ? refuseToFollow() : jsonDocument(run())),
      [TRANSCRIPT_TYPE]: (report, { form, sortkeys }) =>
        writeTranscript(run(sortkeys === "true"), report, textFormOf(form)),
    },
  });
}

export async function repeatQuery(context: Context, log: Log, session: Session, number: string): Promise<Response> {
  const result = await session.repeat(Number(number), context.req.raw.signal);
  if (!result) {
    const message = `The session's last script has no query as its statement ${number}. No other statement is run again.`;
    throw new HTTPException(404, { message });
  }
  const results = [result];
  return respond(context, log, {
    results,
    encoders: { "application/json": () => jsonDocument(results) },
    headers: { "Cache-Control": "no-store" },
  });
}

function textFormOf(name: string | undefined): TextForm | undefined {
  const form = TEXT_FORMS.find((one) => one === name);
  if (form === name) return form;
  throw new UserError(`The form of a transcript is one of ${TEXT_FORMS.join(", ")}, and not '${name}'.`);
}

export async function completeSql(context: Context, session: Session): Promise<Response> {
  const { sql, position } = await jsonBody(context, CompletionRequest);
  return context.json(session.complete(sql, position));
}
