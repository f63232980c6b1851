/** Under `flink` a primitive loses what Flink does. Otherwise it declines the batch, and the row function names the value. */

import type { Semantics } from "../../types/semantics.ts";
import { isInteger, type SqlType, type TypeKind } from "../../types/sql-type.ts";
import { INTEGER_BITS } from "../../types/text.ts";
import { DECLINED, type Primitive } from "./primitive.ts";
import { vectorTypeOf } from "./vector-type.ts";

/** The numbers are those of `Unary` in `assembly/expression/numbers.ts`. */
const NARROWING: Partial<Record<TypeKind, number>> = { FLOAT: 6, TINYINT: 7, SMALLINT: 8, INT: 9, DATE: 9 };

/** Brings 64-bit results into the range of a smaller type, by wrapping or rounding them. */
export function narrowing(type: SqlType): Primitive {
  const operator = NARROWING[type.kind];
  return ({ wasm }, live, vector) =>
    operator === undefined ? vector : wasm.mapNumbers(live, vectorTypeOf(type), operator, vector);
}

/** As `narrowing`, for exact integers, which must fit. */
export function fitting(type: SqlType, { lossyValues }: Semantics): Primitive {
  if (lossyValues === "flink" || !isInteger(type) || type.kind === "BIGINT") return narrowing(type);
  const bits = INTEGER_BITS[type.kind];
  return ({ wasm }, live, longs) => (wasm.widthInBits(live, longs) <= bits ? longs : DECLINED);
}

/** Passes doubles on, if all are below the limit in size. */
export function below(limit: number, { lossyValues }: Semantics): Primitive {
  if (lossyValues === "flink") return (_kernel, _live, doubles) => doubles;
  return ({ wasm }, live, doubles) => (wasm.areBelow(live, doubles, limit) ? doubles : DECLINED);
}

/** The least BIGINT has no positive counterpart, so it is where a change of sign or a quotient has wrapped. */
export function aboveLeast(type: SqlType, semantics: Semantics): Primitive {
  if (semantics.lossyValues === "flink" || type.kind !== "BIGINT") return fitting(type, semantics);
  return ({ wasm }, live, longs) => (wasm.extremeLong(live, longs, false) === -(2n ** 63n) ? DECLINED : longs);
}

/** For a primitive that takes a row out of `live` where its DECIMAL has too many digits. */
export function keepingRows(primitive: Primitive, { lossyValues }: Semantics): Primitive {
  if (lossyValues === "flink") return primitive;
  return (kernel, live, ...operands) => {
    const count = kernel.wasm.countRows(live);
    const result = primitive(kernel, live, ...operands);
    return kernel.wasm.countRows(live) === count ? result : DECLINED;
  };
}
