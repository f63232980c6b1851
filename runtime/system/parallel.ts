/** Work that mostly waits, such as requests to a server, with a bound on how much of it is under way. */
import { allSettled } from "./locks.ts";

/** The results in the order of the items. Nothing is left running when it ends, however it ends. */
export async function* inOrder<T, R>(
  items: Iterable<T>,
  most: number,
  work: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  const running: Promise<R>[] = [];
  try {
    for (const item of items) {
      const result = work(item);
      // Its failure is thrown when its turn comes.
      result.catch(() => {});
      if (running.push(result) >= most) yield await (running.shift() as Promise<R>);
    }
    for (let result = running.shift(); result; result = running.shift()) yield await result;
  } finally {
    await Promise.allSettled(running);
  }
}

/** As `inOrder`, but a slow item holds up no other. After a failure no more are begun. */
export async function inParallel<T, R>(items: Iterable<T>, most: number, work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  // The loops share it, and the first that fails ends it for all.
  const waiting = (function* () {
    yield* Iterator.from(items).map((item, index) => [index, item] as const);
  })();
  const loop = async (): Promise<void> => {
    for (const [index, item] of waiting) results[index] = await work(item);
  };
  await allSettled(Array.from({ length: most }, loop));
  return results;
}
