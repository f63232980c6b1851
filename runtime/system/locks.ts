/** Admits holders in the order they asked: any number that share, or one alone. */
export class Lock {
  #lastExclusive: Promise<unknown> = Promise.resolve();
  readonly #sharing = new Set<Promise<unknown>>();

  shared<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastExclusive.then(work);
    const done: Promise<unknown> = Promise.allSettled([result]).then(() => this.#sharing.delete(done));
    this.#sharing.add(done);
    return result;
  }

  /** The signal ends the wait for the lock, but not the work. */
  exclusive<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const turn = Promise.all([this.#lastExclusive, ...this.#sharing]);
    const result = (signal ? untilAborted(turn, signal) : turn).then(work);
    this.#lastExclusive = Promise.allSettled([turn, result]).then(() => undefined);
    return result;
  }

  /** Holds the lock alone until the result is disposed. */
  acquire(signal: AbortSignal): Promise<Disposable> {
    return new Promise((acquired, reject) => {
      const hold = (): Promise<void> => new Promise((release) => acquired({ [Symbol.dispose]: release }));
      this.exclusive(hold, signal).catch(reject);
    });
  }
}

/** Takes the locks in the order given, and runs `work` under them all. */
export function holdingAll<T>(
  locks: readonly Lock[],
  mode: "shared" | "exclusive",
  work: () => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const [first, ...rest] = locks;
  return first ? first[mode](() => holdingAll(rest, mode, work, signal), signal) : work();
}

export async function untilAborted(work: Promise<unknown>, signal: AbortSignal): Promise<void> {
  const { promise: aborted, reject } = Promise.withResolvers<never>();
  const abort = (): void => reject(signal.reason);
  signal.addEventListener("abort", abort);
  if (signal.aborted) abort();
  try {
    await Promise.race([work, aborted]);
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

/** As `Promise.all`, but it throws only when all have ended, so that none is left running behind a failure. */
export async function allSettled<T>(work: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
