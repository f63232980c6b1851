import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import { z } from "zod";
import { limit, printByteSize, UPLOAD_MEDIA_TYPES, UserError } from "../../../runtime/engine.ts";
import { bytesBody } from "../body.ts";
import type { RouteDescription } from "../openapi.ts";

const UPLOAD = {
  ...Object.fromEntries(UPLOAD_MEDIA_TYPES.map((type) => [type, null])),
  "application/json": z.array(z.looseObject({})),
};

export const INGEST_ROUTE: RouteDescription = {
  summary: "Appends rows to a stored table: all or none, and durable when answered",
  headers: { "Idempotency-Key": "A second upload with the same key adds nothing, and with another body gets 422" },
  body: UPLOAD,
  answer: z.object({ rows: z.int() }),
};

export const NEW_TABLE_ROUTE: RouteDescription = {
  summary: "Makes a stored table of a file, with all its rows or not at all",
  query: {
    columns: "The list of columns, as in CREATE TABLE. By default they are inferred",
    preview:
      "The file's size in bytes. Nothing is made, and the status is 200. The body may be only equally long pieces of " +
      "the file's start and end, and `columns` is null if those do not suffice",
  },
  body: UPLOAD,
  status: 201,
  answer: z.object({
    name: z.array(z.string()),
    columns: z.array(z.object({ name: z.string(), type: z.string() })).nullable(),
    options: z.record(z.string(), z.string()).optional(),
    rows: z.int().optional(),
    warnings: z.array(z.string()),
  }),
};

export async function ingestRows(context: Context, table: string): Promise<Response> {
  const { req: request } = context;
  const rows = await context.var.engine.ingest(table, await bytesBody(context), {
    contentType: request.header("Content-Type") ?? "",
    idempotencyKey: request.header("Idempotency-Key") || undefined,
    isHandedOver: true,
  });
  return context.json({ rows });
}

export async function createTable(context: Context, name: string): Promise<Response> {
  const { req: request } = context;
  const { columns, preview } = request.query();
  const body = await bytesBody(context);
  const table = await context.var.engine.createTable(name, body, {
    contentType: request.header("Content-Type") ?? "",
    columns,
    previewBytes: preview === undefined ? undefined : previewedSize(preview, body),
    isHandedOver: true,
    signal: request.raw.signal,
  });
  return context.json(table, preview === undefined ? 201 : 200);
}

/** A file that is too large is refused here, before it has been sent. */
function previewedSize(text: string, body: Uint8Array): number {
  const size = /^\d+$/.test(text) ? Number(text) : -1;
  if (size < body.length) throw new UserError("The parameter `preview` must be the whole file's size in bytes.");
  if (size <= limit("body-size")) return size;
  const message =
    `The file is over the limit of ${printByteSize(limit("body-size"))}, body-size. Compress it with gzip, raise the ` +
    "limit with --limit, or put it where the server can read it and run CREATE TABLE … AS SELECT * FROM 'its path'.";
  throw new HTTPException(413, { message });
}
