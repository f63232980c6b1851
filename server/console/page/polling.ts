import { useEffect, useState } from "preact/hooks";

const POLL_MS = 1000;
/** A slow query is repeated less often, so that it keeps the server busy for about a fifth of the time. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 60_000;

export interface Polled<T> {
  /** The last that was loaded, even if a later attempt failed. */
  readonly value?: T;
  readonly error?: unknown;
}

/** Loads again and again while the page is visible, and at once when an input changes. `once` does not repeat. */
export function usePolled<T>(
  load: (signal: AbortSignal) => Promise<T>,
  inputs: readonly unknown[],
  once = false,
): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    let lastTookMs = 0;
    const poll = async (): Promise<void> => {
      if (document.hidden)
        return document.addEventListener("visibilitychange", poll, { once: true, signal: stop.signal });
      const startedMs = performance.now();
      const outcome = await load(stop.signal).then(
        (value): Polled<T> => ({ value }),
        (error: unknown): Polled<T> => ({ error }),
      );
      if (stop.signal.aborted) return;
      setPolled(({ value }) => ({ value, ...outcome }));
      const tookMs = performance.now() - startedMs;
      // One slow answer may be chance.
      const restMs = Math.min(Math.min(tookMs, lastTookMs) * REST_FACTOR, LONGEST_REST_MS);
      lastTookMs = tookMs;
      if (!once) timer = setTimeout(poll, Math.max(POLL_MS, restMs));
    };
    void poll();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [...inputs, once]);
  return polled;
}
