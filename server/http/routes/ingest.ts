import type { Context } from "hono";
import { z } from "zod";
import { UPLOAD_MEDIA_TYPES } from "../../../runtime/engine.ts";
import { bytesBody } from "../body.ts";
import type { RouteDescription } from "../openapi.ts";

export const INGEST_ROUTE: RouteDescription = {
  summary: "Appends rows to a stored table: all or none, and durable when answered",
  headers: { "Idempotency-Key": "A second upload with the same key adds nothing, and with another body gets 422" },
  body: {
    ...Object.fromEntries(UPLOAD_MEDIA_TYPES.map((type) => [type, null])),
    "application/json": z.array(z.looseObject({})),
  },
  answer: z.object({ rows: z.int() }),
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
