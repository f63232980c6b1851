/** Runs a primitive on one row of values, for a constant or the planner. The thread keeps a kernel for that. */
import { allowanceLeft, Overrun } from "../allowance.ts";
import { columnOf, valuesOf } from "../batch/values.ts";
import { ArenaLimitError, type Kernel } from "../kernel/kernel.ts";
import type { Call } from "../types/expression.ts";
import { physicalOf } from "../types/physical.ts";
import type { Row, Value } from "../types/value.ts";
import type { KernelCall } from "./primitives/index.ts";
import { constantVector } from "./primitives/vector-type.ts";

/** The arena holds copies of the arguments, and room for results that may turn out smaller. */
const ARENA_FACTOR = 8;
/** A kernel whose memory has grown past this is dropped, since that never shrinks. */
const MOST_KEPT_BYTES = 16 << 20;

let makeKernel: () => Kernel;
let kept: Kernel | undefined;

/** The runtime hands in the kernel, because `core` reads no files. */
export function provideKernel(source: () => Kernel): void {
  makeKernel = source;
}

/** Undefined if the primitive declines the row. */
export function runOnRow(inKernel: KernelCall, { args, type }: Call, values: Row): Value | undefined {
  const kernel = kept ?? makeKernel();
  const { wasm } = kernel;
  try {
    return kernel.call(() => {
      wasm.limitArena(ARENA_FACTOR * allowanceLeft());
      const rows = wasm.beginVectors(1);
      const operands = args.map((arg, index) => constantVector(kernel, columnOf(arg.type, [values[index]])));
      const { vector, declined } = inKernel(kernel, rows, operands);
      if (declined) return undefined;
      return valuesOf(kernel.getColumn(wasm.columnOfVector(vector, physicalOf(type)), type, 1))[0];
    });
  } catch (error) {
    throw error instanceof ArenaLimitError ? new Overrun() : error;
  } finally {
    kept = kernel.memoryBytes > MOST_KEPT_BYTES ? undefined : kernel;
  }
}
