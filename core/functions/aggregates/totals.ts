/** The primitives that keep running totals. `sums.ts` lowers the functions of SQL to them. */

import { powerOfTen } from "../../types/decimal.ts";
import {
  arrayOf,
  BIGINT,
  isFloating,
  isString,
  MAX_DECIMAL_PRECISION,
  type SqlType,
  STRING,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { ExactSum } from "./exact-sum.ts";
import type { ResumableReducer, Total } from "./primitive.ts";
import { SPREAD_TERMS, spreadOf } from "./spread.ts";

const COUNT: Total = {
  kind: "total",
  input: (args) => (args.includes(null) ? undefined : args.length === 1 ? args[0] : args),
  resumable: () => ({ savedType: BIGINT, resume: (saved) => countReducer(Number(saved)) }),
};

const SUM: Total = {
  kind: "total",
  resumable({ type }) {
    const reducer = isFloating(type) ? floatSumReducer : wholeSumReducer;
    return { savedType: STRING, resume: (saved) => reducer(type, saved as string | null) };
  },
};

/** Σ(x − mean)² of DOUBLEs. */
const SPREAD: Total = {
  kind: "total",
  resumable: () => ({
    savedType: arrayOf(STRING),
    resume: (saved) => spreadReducer(saved as (string | null)[] | null),
  }),
};

export const TOTALS = { COUNT, SUM, SPREAD };

function countReducer(saved: number): ResumableReducer {
  let count = saved;
  return { add: () => count++, drop: () => count--, result: () => BigInt(count), save: () => BigInt(count) };
}

function wholeSumReducer(type: SqlType, saved: string | null): ResumableReducer {
  let count = saved === null ? 0 : 1;
  let sum = BigInt(saved ?? 0);
  const change = (value: Value, sign: 1 | -1): void => {
    count += sign;
    sum += sign > 0 ? BigInt(value as bigint) : -BigInt(value as bigint);
  };
  return {
    add: (value) => change(value, 1),
    drop: (value) => change(value, -1),
    result: () => (count === 0 ? null : exactSum(sum, type)),
    save: () => (count === 0 ? null : String(sum)),
  };
}

/** The type is one that `withExactSums` gives, or text. */
function exactSum(sum: bigint, type: SqlType): Value {
  if (isString(type)) return String(sum);
  const limit = powerOfTen(MAX_DECIMAL_PRECISION);
  return sum < limit && sum > -limit ? sum : limit;
}

function floatSumReducer(type: SqlType, saved: string | null): ResumableReducer {
  let count = saved === null ? 0 : 1;
  const sum = new ExactSum(saved || null);
  const change = (value: Value, sign: 1 | -1): void => {
    count += sign;
    sum.add(value as number, sign);
  };
  return {
    add: (value) => change(value, 1),
    drop: (value) => change(value, -1),
    result: () => (count === 0 ? null : type.kind === "FLOAT" ? Math.fround(sum.value) : sum.value),
    save: () => (count === 0 ? null : (sum.save() ?? "")),
  };
}

/** It saves its sums, and then its count. */
function spreadReducer(saved: readonly (string | null)[] | null): ResumableReducer {
  let count = Number(saved?.at(-1) ?? 0);
  const sums = SPREAD_TERMS.map((_, term) => new ExactSum(saved?.[term]));
  const change = (value: Value, sign: 1 | -1): void => {
    count += sign;
    for (const [term, sum] of sums.entries()) sum.add(SPREAD_TERMS[term](value as number), sign);
  };
  const parts = (): number[][] => sums.map((sum) => sum.parts);
  return {
    add: (value) => change(value, 1),
    drop: (value) => change(value, -1),
    result: () => (count === 0 ? null : spreadOf(count, parts())),
    save: () => [...sums.map((sum) => sum.save()), String(count)],
  };
}
