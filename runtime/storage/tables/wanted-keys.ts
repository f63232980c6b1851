/** Recognises a read by key: one whose hints leave each column of the table's key only a few values. */

import { withoutWidening } from "../../../core/formats/format/bounds.ts";
import type { Expr } from "../../../core/types/expression.ts";
import { type Field, isFloating, isInteger, isNested, isString, type SqlType } from "../../../core/types/sql-type.ts";
import { compareValues, type Row, type Value } from "../../../core/types/value.ts";
import type { TableLayout } from "./layout.ts";

/** Each may cost a row group, so more are no faster than a scan. */
const MOST_KEYS = 256;

/** What is needed of a relation's read. */
interface Read {
  readonly relation: { readonly columns: readonly Field[] };
  readonly hints: readonly Expr[];
}

/** Returns the distinct keys that a read asks for, in order. Undefined if rows of other keys may matter too. */
export function wantedKeys({ key, fields }: TableLayout, { relation, hints }: Read): Row[] | undefined {
  if (key.length === 0) return undefined;
  let keys: Row[] = [[]];
  for (const { name, type } of key.map((index) => fields[index])) {
    const column = relation.columns.findIndex((one) => one.name === name);
    const values = hints.map((hint) => valuesAllowed(hint, column, type)).find((some) => some !== undefined);
    if (!values || keys.length * values.length > MOST_KEYS) return undefined;
    keys = keys.flatMap((start) => values.map((value) => [...start, value]));
  }
  return keys.sort(compareValues).filter((one, index) => index === 0 || compareValues(one, keys[index - 1]) !== 0);
}

function valuesAllowed(hint: Expr, column: number, type: SqlType): readonly Value[] | undefined {
  if (hint.kind !== "call") return undefined;
  const isColumn = (expr: Expr): boolean => {
    const bare = withoutWidening(expr);
    return bare.kind === "column" && bare.index === column;
  };
  const { name, args } = hint;
  if (name === "OR") return allOf(args.map((arg) => valuesAllowed(arg, column, type)))?.flat();
  if (name !== "=" && name !== "IN") return undefined;
  const [operand, ...constants] = name === "=" && isColumn(args[1]) ? args.toReversed() : args;
  return isColumn(operand) ? allOf(constants.map((constant) => asCell(constant, type))) : undefined;
}

/** A literal as a cell of this type would read, if the two are equal in SQL exactly when they compare so. */
function asCell(constant: Expr, type: SqlType): Value | undefined {
  if (constant.kind !== "literal" || isFloating(type) || isNested(type)) return undefined;
  const { value, type: given } = constant;
  if (value === null) return null;
  if (isInteger(type) && isInteger(given)) return (type.kind === "BIGINT" ? BigInt : Number)(value as number | bigint);
  if (type.kind === "DECIMAL") return given.kind === "DECIMAL" && given.scale === type.scale ? value : undefined;
  // Half of a surrogate pair is stored, and compared, as U+FFFD.
  if (isString(given) && isString(type)) return (value as string).toWellFormed();
  return given.kind === type.kind ? value : undefined;
}

function allOf<T>(items: readonly (T | undefined)[]): readonly T[] | undefined {
  return items.includes(undefined) ? undefined : (items as readonly T[]);
}
