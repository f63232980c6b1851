/** The memory budget, as far as it concerns the machine and the garbage collector. */
import { totalmem } from "node:os";
import { UserError } from "../../core/errors.ts";
import { memoryBudgetBytes } from "../../core/memory.ts";
import { parseByteSize } from "../../core/units.ts";

/** A thread looks at the size of the process this often, and as a rule spends at most this share of its CPU time on collections. */
const LOOK_MS = 20;
const COLLECTING_SHARE = 0.1;
/** Collections begin below the budget, as more garbage comes before the next look. */
const COLLECTED_FROM_SHARE = 0.9;

/** A thread does not rest between collections if the process has grown by so much of the budget since the last. */
const GROWTH_SHARE = 1 / 8;
const LEAST_GROWTH_BYTES = 96 << 20;

let nextLookMs = 0;
let restedMs = 0;
/** The least that the process has been seen to hold since the last collection. */
let leastBytes = Infinity;

/** Without a size, it is half of what the machine or its cgroup has. */
export function readMemoryBudget(size: string | undefined): number {
  if (size === undefined) return Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2;
  // Whoever writes 512 means megabytes, and a budget of so many bytes would make everything slow without a word.
  const bytes = /\d\s*$/.test(size) ? undefined : parseByteSize(size);
  if (bytes === undefined) throw new UserError(`The memory takes a size such as '4gb' or '512mb', not '${size}'.`);
  return bytes;
}

/** The collector knows nothing of the budget, and lets garbage grow as large as all that is live, kernels included. */
export function collectIfOverBudget(): void {
  if (performance.now() < nextLookMs) return;
  const [bytes, budgetBytes] = [process.memoryUsage.rss(), memoryBudgetBytes()];
  leastBytes = Math.min(leastBytes, bytes);
  const hasGrown = bytes - leastBytes > Math.max(LEAST_GROWTH_BYTES, budgetBytes * GROWTH_SHARE);
  if (bytes > budgetBytes * COLLECTED_FROM_SHARE && (hasGrown || performance.now() >= restedMs)) {
    const spentMs = collect();
    restedMs = performance.now() + spentMs / COLLECTING_SHARE;
    leastBytes = process.memoryUsage.rss();
  }
  nextLookMs = performance.now() + LOOK_MS;
}

/** Returns the CPU time that it took. By the clock it takes far longer on a busy machine, where garbage is no less. */
function collect(): number {
  const before = process.threadCpuUsage();
  Bun.gc(true);
  const { user, system } = process.threadCpuUsage(before);
  return (user + system) / 1000;
}
