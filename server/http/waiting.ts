/** Waits for the promise, but no longer than this. It leaves no timer behind. */
export async function settlesWithin(awaited: Promise<unknown>, waitMs: number): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const timer = setTimeout(resolve, Math.max(0, waitMs), false);
  const settled = (): void => resolve(true);
  awaited.then(settled, settled);
  return promise.finally(() => clearTimeout(timer));
}
