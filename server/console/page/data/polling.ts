import { useEffect, useRef, useState } from "preact/hooks";

const POLL_MS = 1000;
/** A slow query is repeated less often, so that it keeps the server busy for about a fifth of the time. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 60_000;
/** A connection can be lost without a word, and only a new request then finds the server again. */
const LONGEST_WAIT_MS = 20_000;
const SILENCE = new Error("The server has not answered for some seconds.");

export interface Polled<T> {
  /** The last that was loaded, even if a later attempt failed. */
  readonly value?: T;
  readonly error?: unknown;
}

interface PollOptions {
  /** With false, it loads only when an input changes. */
  readonly repeats?: boolean;
  /** An answer that takes longer counts as an error until it comes. */
  readonly patienceMs?: number;
}

/** Loads at once when an input changes, and then again and again while the page is visible. */
export function usePolled<T>(
  load: (signal: AbortSignal) => Promise<T>,
  inputs: readonly unknown[],
  { repeats = true, patienceMs }: PollOptions = {},
): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  const latest = useRef({ load, repeats });
  latest.current = { load, repeats };
  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    let lastTookMs = 0;
    const report = (outcome: Polled<T>): void => setPolled(({ value }) => ({ value, ...outcome }));
    const repeat = (): void => {
      if (latest.current.repeats && !document.hidden) void poll();
      else timer = setTimeout(repeat, POLL_MS);
    };
    const poll = async (): Promise<void> => {
      const startedMs = performance.now();
      const signals = [stop.signal];
      if (patienceMs !== undefined) {
        timer = setTimeout(() => report({ error: SILENCE }), patienceMs);
        signals.push(AbortSignal.timeout(LONGEST_WAIT_MS));
      }
      const signal = AbortSignal.any(signals);
      const outcome = await latest.current.load(signal).then(
        (value): Polled<T> => ({ value }),
        (error: unknown): Polled<T> => ({ error: signal.aborted ? SILENCE : error }),
      );
      if (stop.signal.aborted) return;
      clearTimeout(timer);
      report(outcome);
      // Time that was spent waiting for a server in trouble says nothing of what the query costs.
      const tookMs = Math.min(performance.now() - startedMs, (patienceMs ?? Infinity) / REST_FACTOR);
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
