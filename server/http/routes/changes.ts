/** A subscription as server-sent events, or as plain rows. */
import type { Context } from "hono";
import { type Log, type Subscription, type TableChanges, UserError } from "../../../runtime/engine.ts";
import { bytesOf, type Part } from "../../results/json.ts";
import { LIMITS } from "../limits.ts";
import type { RouteDescription } from "../openapi.ts";
import { type Chunks, formatsOf, type Report, respond, STREAM_MEDIA_TYPES } from "../respond.ts";
import { settlesWithin } from "../waiting.ts";

const COMMENT = ":\n\n";

export const CHANGES_ROUTE: RouteDescription = {
  summary: "A table's rows, and then the changes of each commit",
  query: { after: "The version to go on from, with no snapshot", follow: "With false, it ends at the present version" },
  headers: { "Last-Event-ID": "In place of after" },
  answer: { "text/event-stream": null, ...formatsOf(STREAM_MEDIA_TYPES) },
};

export async function sendChanges(context: Context, table: string, log: Log): Promise<Response> {
  const { req: request } = context;
  // A browser that reconnects repeats its first URL, and says in the header how far it has come since.
  const after = request.header("Last-Event-ID") || request.query("after");
  const follow = request.query("follow") ?? "true";
  if (after !== undefined && !/^\d+$/.test(after)) {
    throw new UserError(`A version is a whole number, as the id of an event gave it, not '${after}'.`);
  }
  if (follow !== "true" && follow !== "false") throw new UserError(`'follow' is true or false, not '${follow}'.`);
  const subscription = context.var.engine.subscribe(table, {
    after: Number(after ?? 0),
    follow: follow === "true",
    signal: request.raw.signal,
  });
  return respond(context, log, {
    results: [subscription.flattened()],
    encoders: { "text/event-stream": (report) => events(subscription, Number(after) > 0, report) },
    headers: { "Cache-Control": "no-store", "X-Accel-Buffering": "no" },
  });
}

/** An error between events is an event. Within one it breaks the connection, and the client drops the part that it has. */
async function* events(subscription: Subscription, isResumed: boolean, report: Report): Chunks {
  const commits = subscription[Symbol.asyncIterator]();
  try {
    // The headers go with the first chunk, and there may be no change for long.
    if (isResumed) yield COMMENT;
    for (;;) {
      const next = commits.next().catch((error: unknown) => ({ error }));
      while (!(await settlesWithin(next, LIMITS.heartbeatMs))) yield COMMENT;
      const outcome = await next;
      if ("error" in outcome) {
        return yield `event: error\ndata: ${JSON.stringify({ error: report(outcome.error) })}\n\n`;
      }
      if (outcome.done) return;
      yield* eventOf(outcome.value);
    }
  } finally {
    await commits.return(undefined);
  }
}

/** However large a commit is, it is one event, so a client has all of it or none. */
async function* eventOf(commit: TableChanges): Chunks {
  const { isSnapshot, version, columns, key } = commit;
  const heading = JSON.stringify(isSnapshot ? { version, columns, key } : { version }).slice(0, -1);
  let unsent: Part[] = [`event: ${isSnapshot ? "snapshot" : "changes"}\nid: ${version}\ndata: ${heading},"rows":[`];
  let pages = 0;
  for await (const page of commit.text("json rows")) {
    if (pages++ > 0) {
      yield bytesOf(unsent);
      unsent = [","];
    }
    unsent.push(page);
  }
  yield bytesOf([...unsent, "]}\n\n"]);
}
