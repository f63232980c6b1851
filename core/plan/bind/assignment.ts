import { UserError } from "../../errors.ts";
import { castTo } from "../../functions/call.ts";
import { canAssign } from "../../types/coercion.ts";
import {
  type Field,
  isInteger,
  isString,
  isTimestamp,
  type SqlType,
  typeName,
  withNullable,
} from "../../types/sql-type.ts";
import type { Expr } from "../expression.ts";

/** The value as the column's type, with no more conversion than an INSERT allows. */
export function assigned(value: Expr, { name, type }: Field): Expr {
  if (!canAssign(value.type, type) && !isSpelling(value, type)) {
    const types = `${typeName(withNullable(type, true))}, and cannot take ${typeName(withNullable(value.type, true))}`;
    throw new UserError(`Column '${name}' is ${types} without a CAST.`);
  }
  const cast = castTo(value, type);
  if (value.kind !== "literal" || cast.kind !== "literal") return cast;
  if (value.value === null) {
    if (!type.nullable) throw new UserError(`Column '${name}' is NOT NULL, and cannot take NULL.`);
  } else if (cast.value === null || (isInteger(type) && Number(cast.value) !== Number(value.value))) {
    throw new UserError(`The value does not fit column '${name}', which is ${typeName(withNullable(type, true))}.`);
  }
  return cast;
}

/** Whether the value is the natural way to write one of a type that has no literal of its own, or a wordy one. */
function isSpelling(value: Expr, type: SqlType): boolean {
  if (value.kind !== "literal") return false;
  if (isString(value.type)) return isTimestamp(type) || type.kind === "DATE" || type.kind === "TIME";
  return isInteger(value.type) ? isInteger(type) : value.type.kind === "DOUBLE" && type.kind === "FLOAT";
}
