import type { Context } from "hono";
import { z } from "zod";
import { jsonBody } from "../body.ts";
import type { RouteDescription } from "../openapi.ts";

const ApplyRequest = z.strictObject({
  files: z.array(z.strictObject({ name: z.string(), sql: z.string() })),
  dryRun: z.boolean().optional(),
  offline: z.boolean().optional(),
  variables: z.record(z.string(), z.string()).optional(),
  prune: z.boolean().optional(),
  wait: z.boolean().optional(),
});

export const APPLY_ROUTE: RouteDescription = {
  summary: "Makes the catalog match the definitions in SQL files",
  body: ApplyRequest,
  answer: z.object({
    changes: z.array(z.looseObject({ action: z.string(), reason: z.string(), error: z.string().optional() })),
  }),
};

export async function applyFiles(context: Context): Promise<Response> {
  const { files, ...options } = await jsonBody(context, ApplyRequest);
  return context.json({
    changes: await context.var.engine.apply(files, { ...options, signal: context.req.raw.signal }),
  });
}
