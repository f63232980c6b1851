export type Chunks = AsyncGenerator<string | Uint8Array>;

/**
 * A response body that makes each chunk when the client is ready for it. It waits for the first, so an early error is
 * thrown while it can still set the status. A later one breaks the connection, which no client takes for the end.
 */
export async function streamOf(chunks: Chunks, onCut: (error: unknown) => void): Promise<ReadableStream<Uint8Array>> {
  const first = await chunks.next();
  const encoder = new TextEncoder();
  const pass = (next: typeof first, controller: ReadableStreamDefaultController<Uint8Array>): void => {
    if (next.done) controller.close();
    else controller.enqueue(typeof next.value === "string" ? encoder.encode(next.value) : next.value);
  };
  return new ReadableStream({
    start: (controller) => pass(first, controller),
    pull: (controller) =>
      chunks.next().then(
        (next) => pass(next, controller),
        (error: unknown) => {
          onCut(error);
          controller.error();
        },
      ),
    cancel: async () => void (await chunks.return(undefined)),
  });
}
