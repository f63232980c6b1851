/** Under `flink` a primitive loses what Flink does. Otherwise it declines the row, and the row function names the value. */

import type { Semantics } from "../../types/semantics.ts";
import { isInteger, type SqlType, type TypeKind } from "../../types/sql-type.ts";
import { INTEGER_BITS } from "../../types/text.ts";
import type { Primitive } from "./primitive.ts";
import { vectorTypeOf } from "./vector-type.ts";

/** The numbers are those of `Unary` in `assembly/expression/numbers.ts`. */
const NARROWING: Partial<Record<TypeKind, number>> = { FLOAT: 6, TINYINT: 7, SMALLINT: 8, INT: 9, DATE: 9 };

/** Brings 64-bit results into the range of a smaller type, by wrapping or rounding them. */
export function narrowing(type: SqlType): Primitive {
  const operator = NARROWING[type.kind];
  return ({ wasm }, live, vector) =>
    operator === undefined ? vector : wasm.mapNumbers(live, vectorTypeOf(type), operator, vector);
}

/** Passes integers on, and declines those outside the bounds. */
export function between(least: bigint, greatest: bigint): Primitive {
  return ({ wasm }, live, longs) => {
    wasm.declineOutside(live, longs, least, greatest);
    return longs;
  };
}

/** As `narrowing`, for exact integers, which must fit. */
export function fitting(type: SqlType, { lossyValues }: Semantics): Primitive {
  if (lossyValues === "flink" || !isInteger(type) || type.kind === "BIGINT") return narrowing(type);
  const limit = 2n ** BigInt(INTEGER_BITS[type.kind] - 1);
  return between(-limit, limit - 1n);
}

/** Passes doubles on, and declines those that are not below the limit in size. */
export function below(limit: number, { lossyValues }: Semantics): Primitive {
  return ({ wasm }, live, doubles) => {
    if (lossyValues !== "flink") wasm.declineUnlessBelow(live, doubles, limit);
    return doubles;
  };
}

/** The least BIGINT has no positive counterpart, so it is where a change of sign or a quotient has wrapped. */
export function aboveLeast(type: SqlType, semantics: Semantics): Primitive {
  if (semantics.lossyValues === "flink" || type.kind !== "BIGINT") return fitting(type, semantics);
  return between(1n - 2n ** 63n, 2n ** 63n - 1n);
}

/** Declines the rows that the primitive makes NULL. */
export function decliningNulls(primitive: Primitive): Primitive {
  return (kernel, live, ...operands) => {
    const before = kernel.wasm.copyRows(live);
    const result = primitive(kernel, live, ...operands);
    kernel.wasm.declineLost(before, live);
    return result;
  };
}

/** For a primitive that takes a row out of `live` where its DECIMAL has too many digits. */
export function keepingRows(primitive: Primitive, { lossyValues }: Semantics): Primitive {
  return lossyValues === "flink" ? primitive : decliningNulls(primitive);
}
