/** Reads a request's body, or says what is wrong with it. Every route reads through here, and so has the limit. */
import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ZodType } from "zod";
import { messageOf, UserError } from "../../runtime/engine.ts";
import { LIMITS, MB } from "../limits.ts";
import { parseExactJson } from "../results/json.ts";

declare module "hono" {
  interface ContextVariableMap {
    maxBodyBytes: number;
  }
}

/** The excess is read and dropped for a while, as many clients look for an answer only when they have sent it all. */
export async function bytesBody(context: Context): Promise<Uint8Array> {
  const maxBytes = context.get("maxBodyBytes");
  const chunks: Uint8Array[] = [];
  let size = 0;
  let deadlineMs: number | undefined;
  for await (const chunk of context.req.raw.body ?? []) {
    size += chunk.length;
    if (size <= maxBytes) chunks.push(chunk);
    else deadlineMs ??= performance.now() + LIMITS.excessBodyMs;
    if (deadlineMs !== undefined && performance.now() > deadlineMs) break;
  }
  if (size <= maxBytes) return Bun.concatArrayBuffers(chunks, size, true);
  const message = `The body is over the limit of ${maxBytes / MB} MB. Send it in parts, or raise --max-body-mb.`;
  throw new HTTPException(413, { message });
}

export async function textBody(context: Context): Promise<string> {
  const bytes = await bytesBody(context);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new UserError("The body is not UTF-8 text.");
  }
}

export function hasJsonBody(context: Context): boolean {
  return context.req.header("Content-Type")?.split(";")[0].trim().toLowerCase() === "application/json";
}

export async function jsonBody<T>(context: Context, schema: ZodType<T>): Promise<T> {
  const checked = schema.safeParse(parsed(await textBody(context)));
  if (checked.success) return checked.data;
  const problems = checked.error.issues.map(({ path, message }) =>
    path.length > 0 ? `"${path.join(".")}": ${message}` : message,
  );
  throw new UserError(`The JSON body is not as expected. ${problems.join(". ")}.`);
}

function parsed(text: string): unknown {
  try {
    return parseExactJson(text);
  } catch (error) {
    throw new UserError(`The body is not valid JSON: ${messageOf(error)}.`);
  }
}
