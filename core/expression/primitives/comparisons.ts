import { columnOf } from "../../batch/values.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Call } from "../../types/expression.ts";
import { isFloating, isNested, isString, MAX_DECIMAL_PRECISION, sameType } from "../../types/sql-type.ts";
import { compareValues } from "../../types/value.ts";
import { always, chain, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { decliningNulls } from "./ranges.ts";
import { listVector } from "./vector-type.ts";

/** The numbers are the kernel's, in `assembly/expression/compare.ts`. */
export const Outcome = { Less: 1, Equal: 2, Greater: 4, Unordered: 8 } as const;

/** A shorter list is faster as a chain of comparisons. */
const MIN_SEARCHED_ITEMS = 8;

/** It declines a value that has no room for the digits. */
function addingDigits(digits: number): Primitive {
  if (digits <= 0) return chain();
  return decliningNulls(({ wasm }, live, decimals) =>
    wasm.shiftDecimals(live, decimals, digits, MAX_DECIMAL_PRECISION),
  );
}

function comparison(outcomes: number): (call: Call) => Primitive | undefined {
  return ({ args: [{ type: left }, { type: right }] }) => {
    if (isNested(left)) return undefined;
    if (left.kind === "BOOLEAN") {
      return ({ wasm }, live, a, b) =>
        wasm.compareVectors(live, outcomes, wasm.bitsToLongs(live, a), wasm.bitsToLongs(live, b));
    }
    const scaleGap = left.kind === "DECIMAL" && right.kind === "DECIMAL" ? right.scale - left.scale : 0;
    const [scaleLeft, scaleRight] = [addingDigits(scaleGap), addingDigits(-scaleGap)];
    return (kernel, live, a, b) =>
      kernel.wasm.compareVectors(live, outcomes, scaleLeft(kernel, live, a), scaleRight(kernel, live, b));
  };
}

function searchLiterals({ args: [{ type }, ...items] }: Call): Primitive | undefined {
  if (items.length < MIN_SEARCHED_ITEMS || isFloating(type) || isNested(type) || type.kind === "BOOLEAN") {
    return undefined;
  }
  const values = items.map((item) =>
    item.kind === "literal" && (isString(type) || sameType(item.type, type)) ? item.value : null,
  );
  if (values.includes(null)) return undefined;
  const sorted = columnOf(type, values.sort(compareValues));
  return (kernel, live, needles) =>
    kernel.wasm.searchSortedList(live, needles, listVector(kernel, sorted), sorted.length);
}

export const COMPARISON_RULES: PrimitiveRules = {
  "=": comparison(Outcome.Equal),
  "<>": comparison(Outcome.Less | Outcome.Greater | Outcome.Unordered),
  "<": comparison(Outcome.Less),
  "<=": comparison(Outcome.Less | Outcome.Equal),
  ">": comparison(Outcome.Greater),
  ">=": comparison(Outcome.Greater | Outcome.Equal),
  IN: searchLiterals,
  $MAY_BE_KEY: always(({ wasm }, live, values, filter) => wasm.mayBeKeys(live, values, filter)),
  NOT:
    () =>
    ({ wasm }, live, bits) =>
      wasm.bitsVector(live, wasm.rowsExcept(live, wasm.trueRowsOf(bits))),
};

/** The live rows on which an integer compares with a constant in one of the given ways. */
export function rowsWhere(
  { wasm }: Kernel,
  live: Address,
  longs: Address,
  outcomes: number,
  constant: bigint,
): Address {
  return wasm.rowsInBoth(
    live,
    wasm.trueRowsOf(wasm.compareVectors(live, outcomes, longs, wasm.vectorOfLong(constant))),
  );
}
