/**
 * Functions from DOUBLEs to a DOUBLE run in a loop over the kernel's own memory. The engine calls the platform's
 * mathematics library, which is faster and rounds better than one in WebAssembly.
 */
import { functionOf } from "../../functions/calls/call.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Call } from "../../types/expression.ts";
import type { Primitive } from "./primitive.ts";
import { VectorType } from "./vector-type.ts";

type OnDoubles = (x: number, y?: number) => number;

/** A constant has a step of 0. */
function viewOf({ wasm }: Kernel, vector: Address): [values: Float64Array, step: number] {
  const step = wasm.strideOf(vector) / Float64Array.BYTES_PER_ELEMENT;
  return [new Float64Array(wasm.memory.buffer, wasm.dataOf(vector) >>> 0, step === 0 ? 1 : wasm.countEveryRow()), step];
}

/** For a function that never fails, nor gives NULL. */
export function onDoubles(call: Call, context: FunctionContext): Primitive | undefined {
  const { args, type } = call;
  if (![type, ...args.map((arg) => arg.type)].every(({ kind }) => kind === "DOUBLE") || args.length === 0)
    return undefined;
  const apply = functionOf(call).compile(call, context) as OnDoubles;
  return (kernel, live, first, second = first) => {
    const { wasm } = kernel;
    const result = wasm.newVector(VectorType.Double, live);
    const rows = kernel.intsAt(wasm.listRows(live), wasm.countRows(live));
    const [[results], [x, xStep], [y, yStep]] = [result, first, second].map((vector) => viewOf(kernel, vector));
    if (args.length === 1) for (let at = 0; at < rows.length; at++) results[rows[at]] = apply(x[rows[at] * xStep]);
    else for (let at = 0; at < rows.length; at++) results[rows[at]] = apply(x[rows[at] * xStep], y[rows[at] * yStep]);
    return result;
  };
}
