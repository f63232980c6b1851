/** A clock that moves only when a test moves it. */
export class FakeClock {
  #timers = new Set();

  constructor(start) {
    this.timeMs = Date.parse(start);
  }

  nowMs() {
    return this.timeMs;
  }

  after(delayMs, callback) {
    const timer = { dueMs: this.timeMs + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  /** To a time, or on by so many milliseconds. */
  move(to) {
    this.timeMs = typeof to === "string" ? Date.parse(to) : this.timeMs + to;
    for (const timer of [...this.#timers].sort((a, b) => a.dueMs - b.dueMs)) {
      if (timer.dueMs <= this.timeMs && this.#timers.delete(timer)) timer.callback();
    }
  }
}
