/**
 * Keeps a wrong date from moving the watermark, which would make every later row late. A row is *ahead* if it is more
 * than a day beyond both the clock and the rows that have been believed. It is processed like any other, but its
 * watermark counts only if another row is within a day before it, and the source as a whole runs ahead. That is judged
 * when a poll ends, from counts and extremes alone, so the order and the batches of the poll's rows do not matter.
 *
 * State, in the dataflow's registers: those counts and extremes.
 */
import { MS_PER_DAY } from "../../units.ts";
import type { Registers } from "../operator/registers.ts";

/** So many different times are too many to be mistakes, however far apart they are. */
const KEPT_TIMES = 16;

/** The greatest watermarks of a batch's rows: of those that are not ahead, and of those that are. */
export interface Proposal {
  readonly usualMs: number;
  readonly aheadMs: number;
}

export class Outliers {
  constructor(
    private readonly name: string,
    private readonly registers: Registers,
  ) {}

  /** `believedMs` is the greatest watermark that counted when the last poll ended. */
  sift(timesMs: Float64Array, watermarksMs: Float64Array, nowMs: number, believedMs: number): Proposal {
    let usualMs = -Infinity;
    const ahead: number[] = [];
    for (let row = 0; row < timesMs.length; row++) {
      const watermarkMs = watermarksMs[row];
      if (timesMs[row] > nowMs + MS_PER_DAY && watermarkMs > believedMs + MS_PER_DAY) ahead.push(watermarkMs);
      else if (watermarkMs > usualMs) usualMs = watermarkMs;
    }
    this.#add("rows", timesMs.length);
    return { usualMs, aheadMs: ahead.length > 0 ? this.#note(Float64Array.from(ahead).sort()) : -Infinity };
  }

  /** Ends a poll. Returns the greatest watermark that counts, given that of the rows which are not ahead. */
  judge(usualMs: number): number {
    const leastMs = this.#get("least", Infinity);
    if (leastMs === Infinity) return usualMs;
    this.#set("least", Infinity);
    const greatest = this.#greatest();
    const followsOn = leastMs <= usualMs + MS_PER_DAY;
    // A few rows, or a minority, are one device with a wrong clock.
    const prevails = greatest.length === KEPT_TIMES && 2 * this.#get("rowsAhead", 0) > this.#get("rows", 0);
    if (usualMs > -Infinity && !followsOn && !prevails) return usualMs;
    const isBorneOut = (ms: number, rank: number): boolean =>
      rank === KEPT_TIMES - 1 || ms <= Math.max(usualMs, greatest[rank + 1] ?? -Infinity) + MS_PER_DAY;
    return Math.max(usualMs, greatest.find(isBorneOut) ?? -Infinity);
  }

  /** Returns the greatest. Rows with the same time, such as a placeholder of 9999-12-31, do not bear each other out. */
  #note(ascendingMs: Float64Array): number {
    const distinct = ascendingMs.filter((ms, index) => ms !== ascendingMs[index + 1]).slice(-KEPT_TIMES);
    const greatest = [...new Set([...this.#greatest(), ...distinct])].sort((a, b) => b - a).slice(0, KEPT_TIMES);
    for (const [rank, ms] of greatest.entries()) this.#set(`greatest.${rank}`, ms);
    this.#set("least", Math.min(this.#get("least", Infinity), ascendingMs[0]));
    this.#add("rowsAhead", ascendingMs.length);
    return ascendingMs[ascendingMs.length - 1];
  }

  /** Of the rows that were ahead, from the greatest down. */
  #greatest(): number[] {
    return Array.from({ length: KEPT_TIMES }, (_, rank) => this.#get(`greatest.${rank}`, -Infinity)).filter(
      Number.isFinite,
    );
  }

  #get(key: string, initial: number): number {
    return this.registers.get(`${this.name}.${key}`, initial);
  }

  #set(key: string, value: number): void {
    this.registers.set(`${this.name}.${key}`, value);
  }

  #add(key: string, count: number): void {
    this.#set(key, this.#get(key, 0) + count);
  }
}
