/**
 * The memory that the evaluation in hand may still take. Whatever builds values charges them here, so that an
 * expression's memory is bounded whichever functions it calls.
 */
import { limit, pastLimit } from "./limits.ts";

/** About what an element of a collection takes as a JavaScript value. */
export const ELEMENT_BYTES = 32;
/** What one more reference to a value takes. */
export const REFERENCE_BYTES = 8;

/** The evaluation needs more than it is allowed. It is no UserError, so no function takes it for a bad row. */
export class Overrun extends Error {
  constructor(readonly rowsDone = Infinity) {
    super("An evaluation overran its allowance");
  }
}

/** A value may pass `value-size` by so many times the size of the row that it is made from. */
const GROWTH = 8;

let bytesLeft = Infinity;
/** The size of what is being evaluated, or null if these are rows that can be evaluated apart. */
let inputBytes: number | null = 0;

/** Throws an Overrun if the work is charged more than `bytes`. */
export function allowing<T>(bytes: number, work: () => T, input = inputBytes): T {
  const [outerLeft, outerInput] = [bytesLeft, inputBytes];
  bytesLeft = bytes;
  inputBytes = input;
  try {
    return work();
  } finally {
    bytesLeft = outerLeft;
    inputBytes = outerInput;
  }
}

/** The limit is on what a function makes out of little. A value that is stored may be of any size, and stays usable. */
export function largestValue(): number {
  return limit("value-size") + GROWTH * (inputBytes ?? 0);
}

export function allowanceLeft(): number {
  return bytesLeft;
}

/** Counts memory that the evaluation is about to take, or has just taken. */
export function charge(bytes: number, rowsDone?: number): void {
  bytesLeft -= bytes;
  if (bytesLeft < 0) throw new Overrun(rowsDone);
}

/** A function whose result can be many times the size of its arguments calls this before it builds one. */
export function checkValueSize(bytes: number): void {
  if (bytes > largestValue()) refuseSize();
  if (bytes > bytesLeft) throw new Overrun();
}

export function checkPartCount(count: number): void {
  checkValueSize(count * ELEMENT_BYTES);
}

/** For a result that is known to be larger than `largestValue`. */
export function refuseSize(): never {
  // Only a row's own size may decide whether it is refused, and not that of its batch.
  throw inputBytes === null ? new Overrun() : pastLimit("value-size", "The result would be too large");
}

/** An estimate that does not look inside the elements of a collection. */
export function sizeOf(value: unknown): number {
  if (typeof value === "string" || value instanceof Uint8Array) return value.length;
  return Array.isArray(value) ? value.length * ELEMENT_BYTES : 0;
}
