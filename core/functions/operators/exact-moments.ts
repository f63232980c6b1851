/** The last step of a mean or a variance, from sums that may be larger than any DECIMAL and so come as digits. */

import { divideDecimals, rescale } from "../../types/decimal.ts";
import type { Call } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import { isInteger, type TypeOf } from "../../types/sql-type.ts";
import type { InternalFunction, RowFunction } from "../definition.ts";
import { fitDigits, fitInteger } from "../overflow.ts";

type Total = bigint | string;

export const VARIANCES = {
  VAR_POP: { isSample: false, isRoot: false },
  VAR_SAMP: { isSample: true, isRoot: false },
  STDDEV_POP: { isSample: false, isRoot: true },
  STDDEV_SAMP: { isSample: true, isRoot: true },
} as const;

export type VarianceName = keyof typeof VARIANCES;

/** Takes the unscaled total, the count and, for a DECIMAL, the total's scale. */
function compileMean({ type }: Call, semantics: Semantics): RowFunction {
  if (isInteger(type)) return (total, size) => fitInteger(BigInt(total as Total) / (size as bigint), type, semantics);
  const target = type as TypeOf<"DECIMAL">;
  return (total, size, scale) =>
    fitDigits(
      divideDecimals(BigInt(total as Total), scale as number, size as bigint, 0, target.scale),
      target,
      semantics,
    );
}

/** Takes the unscaled total, the count, the total's scale and the unscaled sums of squares, of which some may be NULL. */
function variance(name: VarianceName): InternalFunction<`$${VarianceName}`> {
  const { isSample, isRoot } = VARIANCES[name];
  return {
    name: `$${name}`,
    takesNulls: true,
    canOverflow: () => true,
    compile:
      ({ type }, semantics) =>
      (total, size, scale, ...squares) => {
        const count = size as bigint;
        const divisor = count - (isSample ? 1n : 0n);
        if (total === null || divisor === 0n) return null;
        const sumOfSquares = squares.reduce<bigint>((sum, part) => sum + BigInt((part as Total | null) ?? 0), 0n);
        const squaredTotal = BigInt(total as Total) ** 2n;
        if (isInteger(type)) {
          const result = (sumOfSquares - squaredTotal / count) / divisor;
          return fitInteger(isRoot ? BigInt(Math.trunc(Math.sqrt(Number(result)))) : result, type, semantics);
        }
        const target = type as TypeOf<"DECIMAL">;
        // A root is taken of twice the digits, or a deviation below 0.001 would be 0.
        const resultScale = isRoot ? 2 * target.scale + 2 : target.scale;
        const spread = count * sumOfSquares - squaredTotal;
        const result = divideDecimals(spread, 2 * (scale as number), count * divisor, 0, resultScale);
        return fitDigits(
          isRoot ? rescale(wholeRoot(result), target.scale + 1, target.scale) : result,
          target,
          semantics,
        );
      },
  };
}

/** The square root, rounded down, by Newton's method from just above it. */
function wholeRoot(square: bigint): bigint {
  let root = BigInt(Math.ceil(Math.sqrt(Number(square)) * (1 + 1e-15)));
  while (root * root > square) root = (root + square / root) / 2n;
  return root;
}

export const EXACT_MOMENTS: readonly InternalFunction<`$${"AVG" | VarianceName}`>[] = [
  { name: "$AVG", compile: compileMean, canOverflow: ({ type }) => type.kind === "DECIMAL" },
  ...(Object.keys(VARIANCES) as VarianceName[]).map(variance),
];
