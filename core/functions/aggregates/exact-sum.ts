/** Every finite double is a whole multiple of 2^-1074, so a BigInt of that unit adds them without rounding. */
const UNIT_BITS = 1074;
const MANTISSA_BITS = 53;

/** A sum of doubles that does not depend on their order, and from which any of them can be taken out again. */
export class ExactSum {
  #units = 0n;
  #nans = 0;
  #positiveInfinities = 0;
  #negativeInfinities = 0;
  readonly #bits = new DataView(new ArrayBuffer(8));

  /** Goes on from what `save` gave. */
  constructor(saved: string | null = null) {
    if (saved === null) return;
    const [mantissa, exponent, ...counts] = saved.split(" ");
    this.#units = BigInt(mantissa) << BigInt(Number(exponent) + UNIT_BITS);
    [this.#nans, this.#positiveInfinities, this.#negativeInfinities] = counts.map(Number);
  }

  /** Two doubles that add up to exactly the sum that was saved, if it is simple to find them. */
  static exactParts(saved: string | null): [high: number, low: number] | undefined {
    if (saved === null) return [0, 0];
    const [digits, exponent, ...counts] = saved.split(" ");
    if (counts.some((count) => count !== "0")) return undefined;
    const mantissa = BigInt(digits);
    const high = Number(mantissa);
    const scale = 2 ** Number(exponent);
    if (!Number.isFinite(high * scale)) return undefined;
    const low = Number(mantissa - BigInt(high));
    return Number.isSafeInteger(low) ? [high * scale, low * scale] : undefined;
  }

  add(value: number, weight: number): this {
    if (Number.isNaN(value)) this.#nans += weight;
    else if (value === Infinity) this.#positiveInfinities += weight;
    else if (value === -Infinity) this.#negativeInfinities += weight;
    else this.#units += this.#unitsOf(Math.abs(value)) * BigInt(value < 0 ? -weight : weight);
    return this;
  }

  /** The nearest double. */
  get value(): number {
    if (this.#nans > 0 || (this.#positiveInfinities > 0 && this.#negativeInfinities > 0)) return Number.NaN;
    if (this.#positiveInfinities > 0) return Infinity;
    if (this.#negativeInfinities > 0) return -Infinity;
    const magnitude = this.#units < 0n ? -this.#units : this.#units;
    // A few bits more than a double holds, the last set if any were cut, round as the whole number would.
    const cut = BigInt(Math.max(0, bitLength(magnitude) - MANTISSA_BITS - 8));
    const leading = magnitude >> cut;
    const rounded = Number(leading << cut === magnitude ? leading : leading | 1n) * 2 ** (Number(cut) - UNIT_BITS);
    return this.#units < 0n ? -rounded : rounded;
  }

  /** The nearest double, and the one nearest to what that leaves out. */
  get parts(): [high: number, low: number] {
    const high = this.value;
    if (!Number.isFinite(high)) return [high, 0];
    const low = this.add(high, -1).value;
    this.add(high, 1);
    return [high, low];
  }

  /** `m e nans +infinities -infinities`, for a finite part of m × 2^e; null for a sum of nothing. */
  save(): string | null {
    const counts = [this.#nans, this.#positiveInfinities, this.#negativeInfinities];
    if (this.#units === 0n && counts.every((count) => count === 0)) return null;
    const zeros = bitLength(this.#units & -this.#units) - 1;
    return [this.#units >> BigInt(zeros), zeros - UNIT_BITS, ...counts].join(" ");
  }

  #unitsOf(magnitude: number): bigint {
    this.#bits.setFloat64(0, magnitude);
    const exponent = this.#bits.getUint16(0) >> 4;
    const fraction = BigInt.asUintN(MANTISSA_BITS - 1, this.#bits.getBigUint64(0));
    return exponent === 0 ? fraction : (fraction | (1n << BigInt(MANTISSA_BITS - 1))) << BigInt(exponent - 1);
  }
}

/** 1 for 0. */
function bitLength(value: bigint): number {
  const digits = value.toString(16);
  return (digits.length - 1) * 4 + Number.parseInt(digits[0], 16).toString(2).length;
}
