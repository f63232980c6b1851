import { expect } from "bun:test";
import { rowsOf } from "../../core/batch/values.ts";
import { DecodeError } from "../../core/formats/format/decoder.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";
import { decliningKernel } from "../support/formats.ts";

let kernelRows = 0;
export const kernel = newKernel();
const { closeTable, tableRows } = kernel.wasm;
kernel.wasm = {
  ...kernel.wasm,
  closeTable(root) {
    kernelRows += tableRows();
    return closeTable(root);
  },
};

/** How many rows the kernel has read by itself since this was last called. */
export function takeKernelRows() {
  const count = kernelRows;
  kernelRows = 0;
  return count;
}

/** What `decode` gives with the kernel, which must be what it gives when TypeScript reads every record. */
export async function agreed(decode, note = "") {
  const outcome = await decode(kernel);
  expect(outcome, note).toEqual(await decode(decliningKernel));
  return outcome;
}

/** The rows, or the error if it is a clear one. */
export async function outcomeOf(decode) {
  try {
    const { batch, batches = [batch], usedBytes, origins, skippedRows } = await decode();
    const weights = batches.flatMap(({ length, weights }) => [...(weights ?? Array(length).fill(1))]);
    return { rows: batches.flatMap(rowsOf), weights, usedBytes, origins, skippedRows };
  } catch (error) {
    if (!(error instanceof DecodeError || error.name === "UserError")) throw error;
    return { error: error.message, offset: error.offset };
  }
}
