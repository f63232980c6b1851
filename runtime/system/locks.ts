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

  exclusive<T>(work: () => Promise<T>): Promise<T> {
    const result = Promise.all([this.#lastExclusive, ...this.#sharing]).then(work);
    this.#lastExclusive = Promise.allSettled([result]).then(() => undefined);
    return result;
  }
}

/** Takes the locks in the order given, and runs `work` under them all. */
export function holdingAll<T>(
  locks: readonly Lock[],
  mode: "shared" | "exclusive",
  work: () => Promise<T>,
): Promise<T> {
  const [first, ...rest] = locks;
  return first ? first[mode](() => holdingAll(rest, mode, work)) : work();
}
