/** The memory budget, as far as it concerns the machine and the garbage collector. */
import { totalmem } from "node:os";
import { UserError } from "../../core/errors.ts";
import { memoryBudgetBytes } from "../../core/memory.ts";
import { parseByteSize } from "../../core/units.ts";

/** A thread looks at the size of the process this often, and spends at most this share of its CPU time on collections. */
const LOOK_MS = 20;
const COLLECTING_SHARE = 0.1;
/** Collections begin below the budget, as more garbage comes before the next look. */
const COLLECTED_FROM_SHARE = 0.9;

let nextLookMs = 0;

/** Without a size, it is half of what the machine or its cgroup has. */
export function readMemoryBudget(size: string | undefined): number {
  if (size === undefined) return Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2;
  const bytes = parseByteSize(size);
  if (bytes === undefined) throw new UserError(`The memory takes a size such as '4gb' or '512mb', not '${size}'.`);
  return bytes;
}

/** The collector knows nothing of the budget, and lets garbage grow as large as all that is live, kernels included. */
export function collectIfOverBudget(): void {
  if (performance.now() < nextLookMs) return;
  const spentMs = process.memoryUsage.rss() > memoryBudgetBytes() * COLLECTED_FROM_SHARE ? collect() : 0;
  nextLookMs = performance.now() + Math.max(LOOK_MS, spentMs / COLLECTING_SHARE);
}

/** Returns the CPU time that it took. By the clock it takes far longer on a busy machine, where garbage is no less. */
function collect(): number {
  const before = process.threadCpuUsage();
  Bun.gc(true);
  const { user, system } = process.threadCpuUsage(before);
  return (user + system) / 1000;
}
