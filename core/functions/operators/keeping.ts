/** Whether a value is the same value in another type, as it must be when a stored column changes its type. */
import { UserError } from "../../errors.ts";
import { canCast, childTypes, digitsOf } from "../../types/coercion.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  BYTES,
  isBinary,
  isFloating,
  isInteger,
  isNested,
  isString,
  type SqlType,
  STRING,
} from "../../types/sql-type.ts";
import { formatValue } from "../../types/text.ts";
import { compareValues, type Row, type Value } from "../../types/value.ts";
import { castCanOverflow, castFunction, keepsBytes } from "./cast.ts";

/** Whether every value of one type is a value of the other, and means the same there. */
export function isWidening(from: SqlType, to: SqlType): boolean {
  if (from.kind === "NULL") return true;
  if (isNested(from) || isNested(to)) {
    const [parts, targets] = [childTypes(from), childTypes(to)];
    const isAlike = from.kind === to.kind && parts.length === targets.length && !movesFields(from, to);
    return isAlike && parts.every((part, at) => isWidening(part, targets[at]) && takesNulls(part, targets[at]));
  }
  if (keepsBytes(from, to)) return true;
  const isExact = isInteger(from) || from.kind === "DECIMAL";
  if (isExact && (isInteger(to) || to.kind === "DECIMAL")) {
    return digitsOf(from).scale <= digitsOf(to).scale && !castCanOverflow(from, to);
  }
  if (to.kind === "DOUBLE") return from.kind === "FLOAT" || (isExact && digitsOf(from).precision <= DOUBLE_DIGITS);
  if (to.kind === "FLOAT") return isExact && digitsOf(from).precision <= FLOAT_DIGITS;
  return from.kind === to.kind && "precision" in from && "precision" in to && from.precision <= to.precision;
}

/** Every number of this many digits is told apart from the others by its nearest float. */
const DOUBLE_DIGITS = 15;
const FLOAT_DIGITS = 6;

function takesNulls(from: SqlType, to: SqlType): boolean {
  return to.nullable || !from.nullable;
}

/** A ROW is cast by position, so a field whose name has moved would get another field's value. */
function movesFields(from: SqlType, to: SqlType): boolean {
  if (from.kind !== "ROW" || to.kind !== "ROW") return false;
  return to.fields.some(({ name }, at) => from.fields.some((old, oldAt) => old.name === name && oldAt !== at));
}

/** The types must be a pair that `canCast` accepts. */
export function keepsValue(from: SqlType, to: SqlType, semantics: Semantics): (value: Value) => boolean {
  const keeps = isNested(from) && isNested(to) ? keepsParts(from, to, semantics) : keepsScalar(from, to, semantics);
  return (value) => {
    try {
      return value === null ? to.nullable : keeps(value);
    } catch (error) {
      if (error instanceof UserError) return false;
      throw error;
    }
  };
}

function keepsParts(from: SqlType, to: SqlType, semantics: Semantics): (value: Value) => boolean {
  if (movesFields(from, to)) return () => false;
  const tests = childTypes(from).map((part, at) => keepsValue(part, childTypes(to)[at], semantics));
  const keepsEntry = (entry: Value): boolean => tests.every((keeps, at) => keeps((entry as Row)[at]));
  if (from.kind === "ROW") return keepsEntry;
  return (value) => (value as Row).every(from.kind === "ARRAY" ? tests[0] : keepsEntry);
}

/** A value is kept if the way back leads to it again. */
function keepsScalar(from: SqlType, to: SqlType, semantics: Semantics): (value: Value) => boolean {
  const cast = castFunction(from, to, semantics);
  if (isString(from) && !("length" in to)) return (text) => spells(text as string, cast(text), to, semantics);
  if (!canCast(to, from)) {
    const whole = castFunction(from, STRING, semantics);
    return (value) => cast(value) === whole(value);
  }
  // The way back to its own length would hide that the value was cut or padded. Only the padding of a CHAR means nothing.
  const back = castFunction(to, isBinary(from) ? BYTES : from.kind === "VARCHAR" ? STRING : from, semantics);
  return (value) => compareValues(back(cast(value)), value) === 0;
}

/** Whether the text says no more than the value does. `007` does, and `1.50` does not. */
function spells(text: string, value: Value, type: SqlType, { timeZone }: Semantics): boolean {
  const spellings = [formatValue(value, type, timeZone), ...(isFloating(type) ? [String(value)] : [])];
  return spellings.map(plainest).includes(plainest(text));
}

function plainest(text: string): string {
  return text
    .trimEnd()
    .toUpperCase()
    .replace(/(\.\d*[1-9])0+$|\.0*$/, "$1")
    .replace(/(?<=\d)T(?=\d)/, " ")
    .replace(/ 00:00:00$/, "");
}
