/** Decimals as Avro and Debezium hold them: a scale, and the unscaled value in big-endian two's complement. */
import { formatDecimal, rescale } from "../../types/decimal.ts";

/** More than any database has. */
export const MAX_SCALE = 20_000;

export function unscaledOf(bytes: Uint8Array): bigint {
  return BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toHex()}`));
}

/** Big-endian, in as few bytes as it needs but at least `leastBytes`. */
export function twosComplement(value: bigint, leastBytes: number): Buffer {
  let length = leastBytes;
  while (BigInt.asIntN(length * 8, value) !== value) length++;
  return Buffer.from(
    BigInt.asUintN(length * 8, value)
      .toString(16)
      .padStart(length * 2, "0"),
    "hex",
  );
}

/** The scale may be negative. */
export function decimalText(unscaled: bigint, scale: number): string {
  return scale < 0 ? String(rescale(unscaled, scale, 0)) : formatDecimal(unscaled, scale);
}
