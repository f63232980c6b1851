import { Hono } from "hono";
import { cellJson, type Engine, messageOf, StatementError, UserError } from "../../runtime/engine.ts";

export function createApp(engine: Engine): Hono {
  const app = new Hono();
  app.get("/health", (context) => context.json({ status: "ok" }));
  app.post("/sql", async ({ req }) => {
    const isJson = req.header("Content-Type")?.startsWith("application/json");
    const { sql, params, settings } = isJson ? await req.json() : { sql: await req.text(), params: [], settings: {} };
    const results = [];
    for await (const result of engine.session(settings).execute(sql, { params, signal: req.raw.signal })) {
      const columns = result.columns.map((column) => ({ ...column }));
      const { warnings } = result;
      results.push({ columns, rows: await result.rows(), ...(warnings.length > 0 && { warnings }) });
    }
    return new Response(cellJson({ results }), { headers: { "Content-Type": "application/json" } });
  });
  app.onError((error, context) => {
    if (!(error instanceof UserError)) console.error(error);
    const place = error instanceof StatementError ? { statement: error.statement, ...error.location } : {};
    return context.json({ error: { message: messageOf(error), ...place } }, error instanceof UserError ? 400 : 500);
  });
  return app;
}
