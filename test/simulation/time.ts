/** Time and chance under a seed, so that the same seed takes the same course. */

import { Gunzip, ZstdDecompress } from "node:zlib";
import { CatalogWriter } from "../../runtime/catalog/sqlite/catalog-writer.ts";

const MOST_TURNS = 20_000;

/** How many chunks zlib has on its own threads. That takes real time, in which the simulated time stands still. */
let unpacking = 0;
for (const { prototype } of [Gunzip, ZstdDecompress]) {
  const transform = prototype._transform;
  prototype._transform = function (chunk, encoding, done) {
    let isOver = false;
    const end = () => {
      if (!isOver) unpacking--;
      isOver = true;
    };
    unpacking++;
    this.once("close", end);
    transform.call(this, chunk, encoding, (...result) => {
      this.off("close", end);
      end();
      done(...result);
    });
  };
}

/** As on a real machine, timers go by a steady time, from which the time of day can jump. */
export class SimulatedClock {
  #steadyMs = 0;
  #offsetMs = Date.parse("2026-03-01T00:00:00Z");
  #timers = new Set();

  constructor(random) {
    this.random = random;
  }

  nowMs() {
    return this.#steadyMs + this.#offsetMs;
  }

  after(delayMs, callback) {
    const timer = { dueMs: this.#steadyMs + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  jump(byMs) {
    this.#offsetMs += byMs;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Lets time pass until the work is done: slowly at first, and in longer steps while it is not. */
  async during(work) {
    let isDone = false;
    Promise.allSettled([work]).then(() => (isDone = true));
    for (let turn = 0; !isDone; turn++) {
      if (turn === MOST_TURNS) throw new Error("The engine hangs");
      do await new Promise(setImmediate);
      while (unpacking > 0);
      this.#steadyMs += this.random.below(10 + turn * 2);
      for (const timer of [...this.#timers]) {
        if (timer.dueMs <= this.#steadyMs && this.#timers.delete(timer)) timer.callback();
      }
    }
    return work;
  }
}

/** The two things that the runtime takes from the machine itself: its ids, and when a task gives up its turn. */
export function seedGlobals(random) {
  // It starts before any time that an earlier seed has left in a module, so that no seed depends on another.
  let elapsedMs = -1e9;
  performance.now = () => (elapsedMs += random.below(4));
  crypto.getRandomValues = (bytes) => bytes.map(() => random.below(256));
  return {
    [Symbol.dispose]() {
      Object.assign(performance, { now: REAL.now });
      Object.assign(crypto, { getRandomValues: REAL.getRandomValues });
    },
  };
}

/** The catalog's writer has no thread here. As if it had, other work goes on before it commits, and before it answers. */
export function slowWriter(random) {
  const { commit } = CatalogWriter.prototype;
  const dawdle = async () => {
    while (random.chance(0.5)) await new Promise(setImmediate);
  };
  CatalogWriter.prototype.commit = async function (transaction) {
    await dawdle();
    return commit.call(this, transaction).finally(dawdle);
  };
  return { [Symbol.dispose]: () => Object.assign(CatalogWriter.prototype, { commit }) };
}

const REAL = { now: performance.now, getRandomValues: crypto.getRandomValues };
