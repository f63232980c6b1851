/** Chance comes from the context, a number at a time. The calls that have a seed are left to their row functions. */
import type { FunctionContext } from "../../functions/definition.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { Operator } from "./longs.ts";
import type { PrimitiveRules } from "./primitive.ts";
import { VectorType } from "./vector-type.ts";

const UUID_WORDS = 4;
const SIGN_BIT = 1 << 31;

function fractions({ wasm }: Kernel, live: Address, context: FunctionContext): Address {
  const result = wasm.newVector(VectorType.Double, live);
  const values = new Float64Array(wasm.memory.buffer, wasm.dataOf(result) >>> 0, wasm.countEveryRow());
  for (let row = 0; row < values.length; row++) values[row] = context.random();
  return result;
}

export const RANDOM_RULES: PrimitiveRules = {
  RAND: ({ args }, context) => (args.length > 0 ? undefined : (kernel, live) => fractions(kernel, live, context)),
  RAND_INTEGER({ args }, context) {
    if (args.length > 1) return undefined;
    return (kernel, live, bounds) => {
      const { wasm } = kernel;
      wasm.declineOutside(live, bounds, 1n, 2n ** 31n - 1n);
      const factors = [fractions(kernel, live, context), wasm.integersToDoubles(live, bounds, 1, Infinity)] as const;
      return wasm.doublesToLongs(live, wasm.combineNumbers(live, VectorType.Double, Operator.Multiply, ...factors), 64);
    };
  },
  UUID: (_call, context) => (kernel, live) => {
    const count = UUID_WORDS * kernel.wasm.countRows(live);
    const address = kernel.wasm.scratch(count * Int32Array.BYTES_PER_ELEMENT);
    const words = kernel.intsAt(address, count);
    // A number outside the signed range would take a slow path, so its first bit is flipped on the way.
    for (let at = 0; at < count; at++) words[at] = Math.floor((context.random() - 0.5) * 2 ** 32) ^ SIGN_BIT;
    return kernel.wasm.uuidsOfBits(live, address);
  },
};
