/** The memory budget, as far as it concerns the machine and the garbage collector. */
import { totalmem } from "node:os";
import { UserError } from "../../core/errors.ts";
import { memoryBudgetBytes } from "../../core/memory.ts";
import { parseByteSize } from "../../core/units.ts";

/** A thread looks at the size of the process this often, and spends at most this share of its time on collections. */
const LOOK_MS = 50;
const COLLECTING_SHARE = 0.05;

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
  const startedMs = performance.now();
  if (startedMs < nextLookMs) return;
  if (process.memoryUsage.rss() > memoryBudgetBytes()) Bun.gc(true);
  nextLookMs = startedMs + Math.max(LOOK_MS, (performance.now() - startedMs) / COLLECTING_SHARE);
}
