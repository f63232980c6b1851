export type Chunks = AsyncGenerator<string | Uint8Array>;

/**
 * A response body that makes each chunk when the client is ready for it. It first waits for `heldBytes`, so an early error
 * is thrown while it can still set the status. A later one breaks the connection, which no client takes for the end.
 */
export async function streamOf(
  chunks: Chunks,
  heldBytes: number,
  onCut: (error: unknown) => void,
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
        (error: unknown) => {
          onCut(error);
          controller.error();
        },
      ),
    cancel: async () => void (await chunks.return(undefined)),
  });
}
