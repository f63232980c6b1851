/** Counts the event times that have yet to be read, in spans that widen so as to stay few. All are added before any is taken. */

const FIRST_SPAN_MS = 100;
const MAX_SPANS = 1 << 16;

export class UnreadTimes {
  #spanMs = FIRST_SPAN_MS;
  /** By the number of the span since 1970. */
  #counts = new Map<number, number>();
  /** The spans that are not known to be used up, latest first. */
  #order: number[] | undefined;

  /** No unread time is earlier. Once none is left the poll is about to end, and nothing is promised of the next. */
  get earliestMs(): number {
    this.#order ??= [...this.#counts.keys()].sort((a, b) => b - a);
    const order = this.#order;
    while (order.length > 0 && (this.#counts.get(order[order.length - 1]) ?? 0) <= 0) order.pop();
    return order.length > 0 ? order[order.length - 1] * this.#spanMs : -Infinity;
  }

  add(timesMs: Float64Array): void {
    this.#count(timesMs, 1);
    while (this.#counts.size > MAX_SPANS) {
      const narrow = this.#counts;
      this.#counts = new Map();
      this.#spanMs *= 2;
      for (const [span, count] of narrow) this.#change(Math.floor(span / 2), count);
    }
  }

  take(timesMs: Float64Array): void {
    this.#count(timesMs, -1);
  }

  /** Neighbouring rows mostly share a span, so each run of them is one look-up. */
  #count(timesMs: Float64Array, sign: 1 | -1): void {
    for (let start = 0, end = 1; start < timesMs.length; start = end++) {
      const span = Math.floor(timesMs[start] / this.#spanMs);
      while (end < timesMs.length && Math.floor(timesMs[end] / this.#spanMs) === span) end++;
      if (!Number.isNaN(span)) this.#change(span, sign * (end - start));
    }
  }

  #change(span: number, count: number): void {
    this.#counts.set(span, (this.#counts.get(span) ?? 0) + count);
  }
}
