import type { HttpBindings } from "@hono/node-server";
import type { Context } from "hono";
import { UserError } from "../../runtime/engine.ts";
import { type Log, logFault } from "./errors.ts";

export type Chunks = AsyncGenerator<string | Uint8Array>;

/**
 * A response body that makes each chunk when the client is ready for it. It first waits for `heldBytes`, so an early error
 * is thrown while it can still set the status. A later one breaks the connection, which no client takes for the end.
 */
export async function streamOf(
  context: Context,
  chunks: Chunks,
  heldBytes: number,
  log: Log,
): Promise<ReadableStream<Uint8Array>> {
  const held = [await chunks.next()];
  for (
    let bytes = held[0].value?.length ?? Infinity;
    bytes < heldBytes;
    bytes += held.at(-1)?.value?.length ?? Infinity
  ) {
    held.push(await chunks.next());
  }
  const encoder = new TextEncoder();
  const pass = (next: (typeof held)[number], controller: ReadableStreamDefaultController<Uint8Array>): void => {
    if (next.done) controller.close();
    else controller.enqueue(typeof next.value === "string" ? encoder.encode(next.value) : next.value);
  };
  return new ReadableStream({
    start(controller) {
      for (const next of held.splice(0)) pass(next, controller);
    },
    pull: (controller) =>
      chunks.next().then(
        (next) => pass(next, controller),
        (error: unknown) => cut(context, error, log),
      ),
    cancel: async () => void (await chunks.return(undefined)),
  });
}

/** The listener would print a failed body's error past the log. So it is left waiting, until it sees the connection go. */
function cut(context: Context, error: unknown, log: Log): Promise<never> {
  logFault(log, context.req.raw, error);
  if (error instanceof UserError) log("warning", `A streamed result was cut short: ${error.message}`);
  const outgoing = (context.env as HttpBindings | undefined)?.outgoing;
  if (!outgoing?.headersSent && !context.req.raw.signal.aborted) return Promise.reject();
  outgoing?.destroy();
  return new Promise(() => {});
}
