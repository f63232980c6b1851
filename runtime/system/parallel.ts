/** Work that mostly waits, such as requests to a server, with a bound on how much of it is under way. */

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

export function inParallel<T, R>(items: Iterable<T>, most: number, work: (item: T) => Promise<R>): Promise<R[]> {
  return Array.fromAsync(inOrder(items, most, work));
}
