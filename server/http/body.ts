/** Reads a request's body, or says what is wrong with it. Every route reads through here, and so has the limits. */
import type { HttpBindings } from "@hono/node-server";
import type { Context, MiddlewareHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ZodType } from "zod";
import { limit, messageOf, occupy, parseExactJson, pastLimit, printByteSize, UserError } from "../../runtime/engine.ts";
import { LIMITS } from "./limits.ts";

declare module "hono" {
  interface ContextVariableMap {
    /** The room that the body takes among those of all requests, until this one is answered. */
    bodyRoom: DisposableStack;
  }
}

const DECLARED_GROWTH = 16;

/** The body is JSON, but not what its route takes. */
export class BodyError extends UserError {
  /** `path` leads to the first member that is wrong. */
  constructor(
    message: string,
    readonly path: readonly PropertyKey[],
  ) {
    super(message);
  }
}

export const limitBodies: MiddlewareHandler = async (context, next) => {
  using room = new DisposableStack();
  context.set("bodyRoom", room);
  await next();
};

/** The caller owns the bytes. After a refusal the rest is read and dropped for a while, as many clients look for an answer only when they have sent it all. */
export async function bytesBody(context: Context): Promise<Uint8Array> {
  const declaredSize = Number(context.req.header("Content-Length") ?? Infinity);
  let body = new Uint8Array();
  let size = 0;
  let refusal: { readonly error: unknown; readonly deadlineMs: number } | undefined;
  for await (const chunk of chunksOf(context)) {
    if (refusal && performance.now() > refusal.deadlineMs) break;
    if (refusal) continue;
    try {
      makeRoom(context, size, size + chunk.length);
      if (size + chunk.length > body.length) body = grown(body.subarray(0, size), size + chunk.length, declaredSize);
      body.set(chunk, size);
      size += chunk.length;
    } catch (error) {
      refusal = { error, deadlineMs: performance.now() + LIMITS.excessBodyMs };
      body = new Uint8Array();
      context.var.bodyRoom.dispose();
    }
  }
  if (refusal) throw refusal.error;
  return size === body.length ? body : new Uint8Array(body.subarray(0, size));
}

/** It reaches the declared size in few steps, but a client cannot take much memory by only declaring it. */
function grown(bytes: Uint8Array, leastSize: number, declaredSize: number): Uint8Array<ArrayBuffer> {
  const growth = declaredSize < Infinity ? DECLARED_GROWTH : 2;
  const larger = Buffer.allocUnsafeSlow(Math.max(leastSize, Math.min(declaredSize, growth * leastSize) || 0));
  larger.set(bytes);
  return larger;
}

/** Straight from the listener, as a `Request` has no body for a GET. Leaving early must not cut off the answer. */
function chunksOf({ env, req: request }: Context): AsyncIterable<Uint8Array> | Uint8Array[] {
  return (env as HttpBindings | undefined)?.incoming.iterator({ destroyOnReturn: false }) ?? request.raw.body ?? [];
}

/** A small body takes no room, so that SQL is answered whatever is being uploaded. Nor is a lone one ever too much. */
function makeRoom({ var: { bodyRoom } }: Context, oldSize: number, size: number): void {
  if (size > limit("body-size")) {
    const problem = `The body is over the limit of ${printByteSize(limit("body-size"))}, body-size.`;
    throw new HTTPException(413, { message: `${problem} Send it in parts, or raise it with --limit.` });
  }
  const roomFor = (bytes: number): number =>
    bytes <= LIMITS.smallBodyBytes ? 0 : Math.min(bytes, limit("pending-bodies"));
  bodyRoom.use(
    occupy("pending-bodies", roomFor(size) - roomFor(oldSize), "Too much has been sent and not yet taken in"),
  );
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

export async function jsonBody<T>(context: Context, schema: ZodType<T>, ifEmpty?: object): Promise<T> {
  const text = await textBody(context);
  const checked = schema.safeParse(text === "" && ifEmpty ? ifEmpty : parsed(text));
  if (checked.success) return checked.data;
  const problems = checked.error.issues.map(({ path, message }) =>
    path.length > 0 ? `"${path.join(".")}": ${message}` : message,
  );
  throw new BodyError(`The JSON body is not as expected. ${problems.join(". ")}.`, checked.error.issues[0].path);
}

function parsed(text: string): unknown {
  checkNesting(text);
  try {
    return parseExactJson(text);
  } catch (error) {
    throw new UserError(`The body is not valid JSON: ${messageOf(error)}.`);
  }
}

/** Before parsing, as whatever reads the value is recursive. */
function checkNesting(json: string): void {
  const most = limit("json-nesting");
  let [depth, isInString] = [0, false];
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') isInString = !isInString;
    else if (isInString) at += Number(character === "\\");
    else if (character === "]" || character === "}") depth--;
    else if ((character === "[" || character === "{") && ++depth > most) {
      throw pastLimit("json-nesting", "The JSON body is nested too deeply");
    }
  }
}
