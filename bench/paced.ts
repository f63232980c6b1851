/** More would only queue in the client. */
const MOST_OUTSTANDING = 200;

/**
 * Starts `count` requests at a steady rate, whether or not the earlier ones have ended, and waits for them.
 * Each is told when it was due, so that a stall counts against every request that it holds up.
 */
export async function paced<T>(
  perSecond: number,
  count: number,
  request: (dueMs: number, index: number) => Promise<T>,
): Promise<T[]> {
  const startedMs = performance.now();
  const requests: Promise<T>[] = [];
  for (let index = 0; index < count; index++) {
    const dueMs = startedMs + (index * 1000) / perSecond;
    while (performance.now() < dueMs) await Bun.sleep(1);
    if (index >= MOST_OUTSTANDING) await requests[index - MOST_OUTSTANDING];
    requests.push(request(dueMs, index));
  }
  return await Promise.all(requests);
}
