/** Time as the runtime sees it, so that a test can move it. */
export interface Clock {
  nowMs(): number;
  /** Calls back once, and returns a function that cancels the call. */
  after(delayMs: number, callback: () => void): () => void;
}

/** `setTimeout` fires at once when given more. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  nowMs: () => Date.now(),
  after(delayMs, callback) {
    let timer: ReturnType<typeof setTimeout>;
    const arm = (leftMs: number): void => {
      const next = leftMs > LONGEST_TIMEOUT_MS ? () => arm(leftMs - LONGEST_TIMEOUT_MS) : callback;
      timer = setTimeout(next, Math.max(0, Math.min(leftMs, LONGEST_TIMEOUT_MS)));
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Waits by the clock, and rejects as soon as the signal aborts. */
export function pause(
  { clock, signal }: { readonly clock: Clock; readonly signal: AbortSignal },
  delayMs: number,
): Promise<void> {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      cancel();
      reject(signal.reason);
    };
    const cancel = clock.after(delayMs, () => {
      signal.removeEventListener("abort", abort);
      resolve();
    });
    signal.addEventListener("abort", abort, { once: true });
  });
}

/** Undefined if the promise takes longer, in real time. It may then be waited for again. */
export async function within<T>(promise: Promise<T>, limitMs: number): Promise<T | undefined> {
  const { promise: expiry, resolve } = Promise.withResolvers<undefined>();
  const timer = setTimeout(resolve, limitMs);
  try {
    return await Promise.race([promise, expiry]);
  } finally {
    clearTimeout(timer);
  }
}
