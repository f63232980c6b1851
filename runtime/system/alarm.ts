import type { Clock } from "./clock.ts";

/** Lets one loop sleep until a time or until it is wanted. A ring while it is awake cuts its next sleep short. */
export class Alarm {
  #hasRung = false;
  #wake: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  ring(): void {
    this.#hasRung = true;
    this.#wake?.();
  }

  async sleepUntil(timeMs: number): Promise<void> {
    if (!this.#hasRung && timeMs > this.clock.nowMs()) {
      const { promise, resolve } = Promise.withResolvers<void>();
      this.#wake = resolve;
      const cancel = timeMs === Infinity ? undefined : this.clock.after(timeMs - this.clock.nowMs(), resolve);
      await promise;
      cancel?.();
    }
    this.#hasRung = false;
  }
}
