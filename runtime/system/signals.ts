/** Aborts a set delay after any signal that it follows. Disposal removes its listeners from those signals. */
export class Countdown implements Disposable {
  readonly #controller = new AbortController();
  readonly #listeners = new DisposableStack();

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  after(signal: AbortSignal, delayMs = 0): this {
    const abort = (): void => this.#controller.abort(signal.reason);
    const begin = (): void =>
      delayMs === 0 ? abort() : void this.#listeners.adopt(setTimeout(abort, delayMs), clearTimeout);
    if (signal.aborted) begin();
    signal.addEventListener("abort", begin);
    this.#listeners.defer(() => signal.removeEventListener("abort", begin));
    return this;
  }

  [Symbol.dispose](): void {
    this.#listeners.dispose();
  }
}
