/** Lets a thread try work that nothing can interrupt, and give it up if it turns out to be long. */

/** Work of fewer steps is never given up, however busy the machine is. */
const STEPS_PER_CLOCK_READ = 4096;

/** It is no UserError, so nothing takes it for a mistake in a statement. */
export class TooLongError extends Error {}

let deadlineMs = Infinity;
let stepsLeft = STEPS_PER_CLOCK_READ;

/** For the functions that all parsing, binding and planning go through. */
export function keepTime(steps = 1): void {
  stepsLeft -= steps;
  if (stepsLeft > 0) return;
  stepsLeft = STEPS_PER_CLOCK_READ;
  if (Date.now() > deadlineMs) throw new TooLongError();
}

/** Call this before a single step that is known to be long. */
export function announceLongStep(): void {
  if (deadlineMs < Infinity) throw new TooLongError();
}

/** Throws a TooLongError if the work takes longer than `ms`. It must be safe to abandon. */
export function briefly<T>(ms: number, work: () => T): T {
  [deadlineMs, stepsLeft] = [Date.now() + ms, STEPS_PER_CLOCK_READ];
  try {
    return work();
  } finally {
    deadlineMs = Infinity;
  }
}
