/**
 * The CPU time that all threads have spent on tasks. That of the process also has the compilers' threads, which take a whole
 * core for a job's first moments, and would make the machine seem full just when shards are cheapest to add.
 */
import process from "node:process";

const COUNT_EVERY_MS = 5;

/** Microseconds, in shared memory. */
let total: BigInt64Array = new BigInt64Array(new SharedArrayBuffer(BigInt64Array.BYTES_PER_ELEMENT));
let countedUs = threadUs();
let nextCountMs = 0;

function threadUs(): number {
  const { user, system } = process.threadCpuUsage();
  return user + system;
}

/** What a new thread is given. */
export function workTimeCounter(): BigInt64Array {
  return total;
}

export function shareWorkTimeCounter(counter: BigInt64Array): void {
  total = counter;
  countedUs = threadUs();
}

/** Each thread calls it now and then, to add its own time. */
export function countWorkTime(): void {
  if (performance.now() < nextCountMs) return;
  nextCountMs = performance.now() + COUNT_EVERY_MS;
  const us = threadUs();
  Atomics.add(total, 0, BigInt(us - countedUs));
  countedUs = us;
}

export function cpuTimes(): { readonly threadCpuMs: number; readonly allCpuMs: number } {
  countWorkTime();
  return { threadCpuMs: countedUs / 1000, allCpuMs: Number(Atomics.load(total, 0)) / 1000 };
}
