/**
 * Lets one thread see that another is stuck in a user's function. Reading the clock would cost more than many a call, so
 * the calls are only numbered, and the watcher notices a number that stays.
 */

/** The cells: the number of the call in hand or 0, the length of its function's name, and that name's code units. */
const [CALL, NAME_LENGTH, NAME] = [0, 1, 2];
const LONGEST_NAME = 200;
const MOST_CALLS = 2 ** 30;

export class CallWatch {
  #calls = 0;
  #name = "";
  #seen = { call: 0, sinceMs: 0 };

  constructor(readonly cells: Int32Array = new Int32Array(new SharedArrayBuffer(4 * (NAME + LONGEST_NAME)))) {}

  begin(name: string): void {
    if (name !== this.#name) this.#writeName(name);
    this.#calls = (this.#calls % MOST_CALLS) + 1;
    this.cells[CALL] = this.#calls;
  }

  end(): void {
    this.cells[CALL] = 0;
  }

  /** For the watcher, who asks now and then: the function that it has found in one call for so long, if any. */
  stuckFor(ms: number, nowMs: number): string | undefined {
    const call = Atomics.load(this.cells, CALL);
    if (call !== this.#seen.call) this.#seen = { call, sinceMs: nowMs };
    if (call === 0 || nowMs - this.#seen.sinceMs < ms) return undefined;
    return String.fromCharCode(...this.cells.subarray(NAME, NAME + this.cells[NAME_LENGTH]));
  }

  #writeName(name: string): void {
    this.#name = name;
    this.cells[NAME_LENGTH] = Math.min(name.length, LONGEST_NAME);
    for (let at = 0; at < this.cells[NAME_LENGTH]; at++) this.cells[NAME + at] = name.charCodeAt(at);
  }
}

let own = new CallWatch();

/** This thread's. */
export function callWatch(): CallWatch {
  return own;
}

export function reportCallsTo(cells: Int32Array): void {
  own = new CallWatch(cells);
}
