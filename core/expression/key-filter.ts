/** The keys on one side of a join, as a predicate that drops most of the rows on the other side that match none. */
import type { Column } from "../batch/batch.ts";
import { call, internalCall } from "../functions/calls/call.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { type Call, type Expr, literal } from "../types/expression.ts";
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  DATE,
  isFloating,
  isInteger,
  isNested,
  type SqlType,
  withNullable,
} from "../types/sql-type.ts";
import { vectorTypeOf } from "./primitives/vector-type.ts";

/** Takes a value of the keys' type. Integers may be of any width. */
export type KeyFilter = (value: Expr) => Expr;

/** Equal values of such a type have the same bytes. */
export function canFilterBy(type: SqlType): boolean {
  return !isFloating(type) && !isNested(type) && type.kind !== "BOOLEAN" && type.kind !== "NULL";
}

export function keyFilterOf(kernel: Kernel, keys: Column): KeyFilter {
  const { wasm } = kernel;
  const bytes = kernel.call(() => {
    wasm.beginVectors(keys.length);
    const vector = wasm.vectorOfColumn(kernel.putColumns([keys]), vectorTypeOf(keys.type));
    if (wasm.countRows(wasm.validRowsOf(vector)) === 0) return undefined;
    const filter = wasm.newKeyFilter(vector);
    // It goes to a side worker with each chunk, and is then not copied.
    const shared = new Uint8Array(new SharedArrayBuffer(wasm.keyFilterBytes(filter)));
    shared.set(kernel.bytesAt(filter, shared.length));
    return shared;
  });
  if (!bytes) return () => literal(false, BOOLEAN);
  return (value) =>
    internalCall("$MAY_BE_KEY", [value, literal(bytes, BYTES)], withNullable(BOOLEAN, value.type.nullable));
}

/** Comparisons that follow from a call of `$MAY_BE_KEY`, by which a reader can skip row groups. */
export function keyBoundsOf({ args: [value, filter] }: Call): Expr[] {
  const { type } = value;
  if (filter.kind !== "literal" || (!isInteger(type) && type.kind !== "DATE")) return [];
  const { buffer, byteOffset } = filter.value as Uint8Array;
  const bound = (key: bigint): Expr => (isInteger(type) ? literal(key, BIGINT) : literal(Number(key), DATE));
  const [least, greatest] = new BigInt64Array(buffer, byteOffset, 2);
  return [call(">=", [value, bound(least)]), call("<=", [value, bound(greatest)])];
}
