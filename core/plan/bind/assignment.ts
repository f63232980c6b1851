import { UserError } from "../../errors.ts";
import { describeValue } from "../../expression/describe.ts";
import { call, fitTo, isCallOf } from "../../functions/calls/call.ts";
import { parameterPosition } from "../../functions/operators/parameter.ts";
import { canAssign } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import { LOSSY_VALUES_KEY } from "../../types/semantics.ts";
import {
  bareTypeName,
  type Field,
  isInteger,
  isNumeric,
  isString,
  isTimestamp,
  type SqlType,
  sameType,
} from "../../types/sql-type.ts";

/** The value as the column's type, with no more conversion than an INSERT allows. */
export function assigned(value: Expr, { name, type }: Field): Expr {
  // A VARIANT has no literal, and is written as the text of its JSON.
  if (type.kind === "VARIANT" && isString(value.type) && (value.kind === "literal" || isParameter(value))) {
    return call("PARSE_JSON", [value]);
  }
  if (
    !canAssign(value.type, type) &&
    !isSpelling(value, type) &&
    !(isParameter(value) && canNarrow(value.type, type))
  ) {
    const types = `${bareTypeName(type)}, and cannot take ${bareTypeName(value.type)}`;
    const hint = type.kind === "VARIANT" && isString(value.type) ? " To read the text as JSON, use PARSE_JSON." : "";
    throw new UserError(`Column '${name}' is ${types} without a CAST.${hint}`);
  }
  const fitted = fitTo(value, type, `column '${name}'`);
  if (value.kind !== "literal") return fitted;
  if (value.value === null && !type.nullable)
    throw new UserError(`Column '${name}' is NOT NULL, and cannot take NULL.`, undefined, { condition: "notNull" });
  if (fitted.kind !== "literal" && (isInteger(type) || type.kind === "DECIMAL")) {
    const problem = `The value ${describeValue(value.value, value.type)} does not fit column '${name}'`;
    const target = bareTypeName(type);
    throw new UserError(`${problem}, which is ${target}. A literal must fit, whatever '${LOSSY_VALUES_KEY}' says.`);
  }
  return fitted;
}

/** Whether a number may go into a narrower type if it fits. A fraction never goes into an integer. */
export function canNarrow(from: SqlType, to: SqlType): boolean {
  return isNumeric(from) && isNumeric(to) && (isInteger(from) || !isInteger(to));
}

/** A driver chooses a parameter's type by its value, whatever the column has. The value of one hides in a cast to its own type. */
function isParameter(value: Expr): boolean {
  if (!isCallOf(value, "CAST")) return parameterPosition(value) !== undefined;
  return sameType(value.args[0].type, value.type) || isParameter(value.args[0]);
}

/** Whether the value is the natural way to write one of a type that has no literal of its own, or a wordy one. */
function isSpelling(value: Expr, type: SqlType): boolean {
  if (value.kind !== "literal") return false;
  if (isString(value.type)) return isTimestamp(type) || type.kind === "DATE" || type.kind === "TIME";
  return isInteger(value.type) ? isInteger(type) : value.type.kind === "DOUBLE" && type.kind === "FLOAT";
}
