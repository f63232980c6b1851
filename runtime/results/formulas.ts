/** Finds the columns that hold a formula, without decoding their other values. */
import type { Column } from "../../core/batch/batch.ts";
import { cellReader } from "../../core/batch/values.ts";
import { isBinary, isString } from "../../core/types/sql-type.ts";
import { isFormula } from "./formula-rule.ts";

/** The characters that a formula can start with, as far as their first two bytes tell them apart. */
const STARTS = "\t\n\v\f\r =+-@\u00a0\u1680\u2000\u205f\u3000\ufeff＝";

/** By the first two bytes of a value. Those after a character of one byte may be any. */
const MAY_START = new Uint8Array(1 << 16);
for (const character of STARTS) {
  const [first, second] = Buffer.from(character);
  MAY_START.fill(1, (first << 8) + (second ?? 0), (first << 8) + (second ?? 0xff) + 1);
}

/** Base64 counts, as it can start with `+`. A negative number must stay a number. */
export function holdsFormula(column: Column): boolean {
  const { type, values, offsets, length } = column;
  if (!offsets || !(isString(type) || isBinary(type))) return false;
  const read = cellReader(column);
  const isAt = (row: number): boolean => {
    const value = read(row) as string | Uint8Array | null;
    return value !== null && isFormula(typeof value === "string" ? value : value.subarray(0, 1).toBase64());
  };
  const isText = isString(type);
  for (let row = 0; row < length; row++) {
    const start = offsets[row];
    if (start === offsets[row + 1]) continue;
    const second = start + 1 < values.length ? values[start + 1] : 0;
    if ((!isText || MAY_START[(values[start] << 8) | second]) && isAt(row)) return true;
  }
  return false;
}
