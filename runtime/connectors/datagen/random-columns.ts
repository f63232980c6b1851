/** Columns of generated values. Wide integers are worked in 32-bit limbs, so that no row needs a BigInt. */
import type { Column } from "../../../core/batch/batch.ts";
import { LIMB } from "../../../core/batch/integers.ts";
import { widthOf } from "../../../core/types/physical.ts";
import type { SqlType } from "../../../core/types/sql-type.ts";
import type { Dice } from "./dice.ts";

const HEX_DIGITS = Buffer.from("0123456789abcdef");

function limbCountOf(type: SqlType): number {
  return Math.ceil(widthOf(type) / 4);
}

function limbsOf(value: bigint, count: number): Uint32Array {
  return Uint32Array.from({ length: count }, (_, limb) => Number(BigInt.asUintN(32, value >> BigInt(32 * limb))));
}

/** Adds `addend` to the number at `from`, and puts the sum at `to`. */
function addLimbs(limbs: Uint32Array, from: number, to: number, addend: Uint32Array): void {
  for (let limb = 0, carry = 0; limb < addend.length; limb++) {
    const sum = limbs[from + limb] + addend[limb] + carry;
    limbs[to + limb] = sum;
    carry = sum >= LIMB ? 1 : 0;
  }
}

function fixedColumn(type: SqlType, length: number, values: ArrayBufferView): Column {
  return { type, length, validity: null, values: new Uint8Array(values.buffer), offsets: null };
}

function integerColumn(type: SqlType, length: number, limbs: Uint32Array): Column {
  const width = widthOf(type);
  return fixedColumn(type, length, width === 1 ? new Uint8Array(limbs) : width === 2 ? new Uint16Array(limbs) : limbs);
}

export function integerSequence(type: SqlType, length: number, first: bigint, step: bigint): Column {
  const count = limbCountOf(type);
  const limbs = new Uint32Array(length * count);
  const stepLimbs = limbsOf(step, count);
  limbs.set(limbsOf(first, count));
  for (let at = count; at < limbs.length; at += count) addLimbs(limbs, at - count, at, stepLimbs);
  return integerColumn(type, length, limbs);
}

/** Uniform from `least` to `most`, both included. */
export function randomIntegers(type: SqlType, length: number, least: bigint, most: bigint, dice: Dice): Column {
  const count = limbCountOf(type);
  const limbs = new Uint32Array(length * count);
  const [base, span] = [limbsOf(least, count), limbsOf(most - least, count)];
  const top = Math.max(0, span.findLastIndex(Boolean));
  for (let at = 0; at < limbs.length; at += count) {
    dice.at(at / count);
    // Only the top limb is drawn within its range, so a draw may come out above the span. It is then repeated.
    for (let excess = 1; excess > 0; ) {
      limbs[at + top] = dice.share() * (span[top] + 1);
      excess = limbs[at + top] - span[top];
      for (let limb = top - 1; limb >= 0; limb--) {
        limbs[at + limb] = dice.word();
        excess ||= limbs[at + limb] - span[limb];
      }
    }
    addLimbs(limbs, at, at, base);
  }
  return integerColumn(type, length, limbs);
}

export function floatingColumn(type: SqlType, length: number, valueAt: (row: number) => number): Column {
  const values = type.kind === "FLOAT" ? new Float32Array(length) : new Float64Array(length);
  for (let row = 0; row < length; row++) values[row] = valueAt(row);
  return fixedColumn(type, length, values);
}

/** Hexadecimal digits for a string, and any bytes otherwise. */
export function randomBytes(type: SqlType, length: number, shortest: number, longest: number, dice: Dice): Column {
  const offsets = new Int32Array(length + 1);
  for (let row = 0; row < length; row++) {
    offsets[row + 1] = offsets[row] + shortest + Math.floor(dice.at(row).share() * (longest - shortest + 1));
  }
  const values = new Uint8Array(offsets[length]);
  const isText = type.kind === "CHAR" || type.kind === "VARCHAR";
  for (let row = 0; row < length; row++) {
    // Past the throw that chose the length.
    dice.at(row).share();
    for (let byte = offsets[row], bits = 0, left = 0; byte < offsets[row + 1]; byte++, left--, bits >>>= 8) {
      if (left === 0) {
        bits = dice.word();
        left = 4;
      }
      values[byte] = isText ? HEX_DIGITS[bits & 15] : bits;
    }
  }
  return { type, length, validity: null, values, offsets };
}

export function withNulls(column: Column, rate: number, dice: Dice): Column {
  if (rate === 0) return column;
  const validity = new Uint8Array((column.length + 7) >> 3);
  for (let row = 0; row < column.length; row++) if (dice.at(row).share() >= rate) validity[row >> 3] |= 1 << (row & 7);
  return { ...column, validity };
}
