import { widthOf } from "../types/physical.ts";
import type { Column } from "./batch.ts";

/** True only if all its rows, of which it has some, hold the same bytes or are all NULL. Most other columns take it a few steps. */
export function isUniform({ type, length, validity, values, offsets }: Column): boolean {
  if (validity) return validity.every((byte) => byte === 0);
  const width = offsets ? offsets[1] : widthOf(type);
  const lastStart = (length - 1) * width;
  if (values.length !== lastStart + width) return false;
  for (let at = 0; at < width; at++) if (values[at] !== values[lastStart + at]) return false;
  for (let row = 2; offsets && row < length; row++) if (offsets[row] !== row * width) return false;
  // Each value then equals the one after it.
  return Buffer.compare(values.subarray(0, lastStart), values.subarray(width)) === 0;
}
