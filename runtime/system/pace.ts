/**
 * Spaces the rounds of a loop that takes all the input which has arrived, such as a job's steps.
 *
 * A round has a fixed cost, so under a stream of small writes it pays to wait and take several at once. But a writer
 * that waits to see each write before it makes the next gains nothing from that. So the loop stops waiting when waits have
 * gathered nothing, and starts again as soon as input comes faster than the rounds take it.
 */
import { LIMITS } from "./limits.ts";

/** After so many waits in a row that gathered nothing, so many rounds start at once. Then waiting is tried again. */
const VAIN_WAITS = 3;
const PROMPT_ROUNDS = 400;

export class Pace {
  #beganMs = -Infinity;
  /** Since the last round began. */
  #arrivals = 0;
  #hasWaited = false;
  #vainWaits = 0;
  #promptRounds = 0;

  /** One write has come. A round for input that is not counted here is always spaced. */
  arrived(): void {
    this.#arrivals++;
  }

  /** When the next round may begin, if that is after now. */
  waitUntilMs(nowMs: number): number | undefined {
    const earliestMs = this.#beganMs + LIMITS.commitIntervalMs;
    const isPrompt = this.#promptRounds > 0 && this.#arrivals === 1;
    // The clock may have been set back.
    if (isPrompt || nowMs >= earliestMs || nowMs < this.#beganMs) return undefined;
    this.#hasWaited = true;
    return earliestMs;
  }

  begin(nowMs: number): void {
    if (this.#arrivals > 1) this.#resumeWaiting();
    else if (this.#promptRounds > 0) this.#promptRounds--;
    else if (this.#hasWaited && this.#arrivals === 1 && ++this.#vainWaits % VAIN_WAITS === 0) {
      this.#promptRounds = PROMPT_ROUNDS;
    }
    this.#beganMs = nowMs;
    this.#arrivals = 0;
    this.#hasWaited = false;
  }

  /** Whoever wrote during the round was not waiting for it. */
  end(): void {
    if (this.#arrivals > 0) this.#resumeWaiting();
  }

  #resumeWaiting(): void {
    this.#vainWaits = 0;
    this.#promptRounds = 0;
  }
}
