import { useEffect, useRef, useState } from "preact/hooks";

const POLL_MS = 1000;
/** A slow query is repeated less often, so that it keeps the server busy for about a fifth of the time. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 60_000;

export interface Polled<T> {
  /** The last that was loaded, even if a later attempt failed. */
  readonly value?: T;
  readonly error?: unknown;
}

/** Loads at once when an input changes, and then again and again while it `repeats` and the page is visible. */
export function usePolled<T>(
  load: (signal: AbortSignal) => Promise<T>,
  inputs: readonly unknown[],
  repeats = true,
): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  const latest = useRef({ load, repeats });
  latest.current = { load, repeats };
  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    let lastTookMs = 0;
    const repeat = (): void => {
      if (latest.current.repeats && !document.hidden) void poll();
      else timer = setTimeout(repeat, POLL_MS);
    };
    const poll = async (): Promise<void> => {
      const startedMs = performance.now();
      const outcome = await latest.current.load(stop.signal).then(
        (value): Polled<T> => ({ value }),
        (error: unknown): Polled<T> => ({ error }),
      );
      if (stop.signal.aborted) return;
      setPolled(({ value }) => ({ value, ...outcome }));
      const tookMs = performance.now() - startedMs;
      // One slow answer may be chance.
      const restMs = Math.min(Math.min(tookMs, lastTookMs) * REST_FACTOR, LONGEST_REST_MS);
      lastTookMs = tookMs;
      timer = setTimeout(repeat, Math.max(POLL_MS, restMs));
    };
    void poll();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, inputs);
  return polled;
}
