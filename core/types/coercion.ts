/** Which types convert to which, and the type in which several meet. */
import type { Digits } from "./decimal.ts";
import {
  arrayOf,
  DOUBLE,
  decimal,
  FLOAT,
  type IntegerKind,
  isBinary,
  isFloating,
  isInteger,
  isInterval,
  isNested,
  isNumeric,
  isString,
  isTimestamp,
  MAX_DECIMAL_PRECISION,
  mapOf,
  multisetOf,
  rowOf,
  type SqlType,
  withNullable,
} from "./sql-type.ts";

const INTEGER_DIGITS: Record<IntegerKind, number> = { TINYINT: 3, SMALLINT: 5, INT: 10, BIGINT: 19 };

/** The size of a DECIMAL, or of the smallest DECIMAL that holds an integer type. */
export function digitsOf(type: SqlType): Digits {
  if (type.kind === "DECIMAL") return type;
  if (isInteger(type)) return { precision: INTEGER_DIGITS[type.kind], scale: 0 };
  throw new Error(`${type.kind} is not an exact number`);
}

/** The types of a nested type's elements, keys and values, or fields. */
export function childTypes(type: SqlType): SqlType[] {
  if (type.kind === "ROW") return type.fields.map((field) => field.type);
  if (type.kind === "MAP") return [type.key, type.value];
  return type.kind === "ARRAY" || type.kind === "MULTISET" ? [type.element] : [];
}

export function holdsVariant(type: SqlType): boolean {
  return type.kind === "VARIANT" || childTypes(type).some(holdsVariant);
}

/** The narrowest type for values of all these types, as in CASE and UNION. It is nullable if any of them is. */
export function commonType(types: readonly SqlType[]): SqlType | undefined {
  let common: SqlType | undefined = types[0];
  for (const type of types.slice(1)) common &&= commonShape(common, type);
  const nullable = types.some((type) => type.nullable);
  return common && withNullable(common, nullable);
}

function commonShape(a: SqlType, b: SqlType): SqlType | undefined {
  if (a.kind === "NULL" || b.kind === "NULL") return a.kind === "NULL" ? b : a;
  if (isNumeric(a) && isNumeric(b)) return commonNumber(a, b);
  if ((isString(a) && isString(b)) || (isBinary(a) && isBinary(b))) {
    if (a.kind === b.kind && a.length === b.length) return a;
    return { kind: isString(a) ? "VARCHAR" : "VARBINARY", length: Math.max(a.length, b.length), nullable: true };
  }
  if (isTimestamp(a) && isTimestamp(b)) {
    const kind = a.kind === b.kind ? a.kind : "TIMESTAMP_LTZ";
    return { kind, precision: Math.max(a.precision, b.precision), nullable: true };
  }
  if (a.kind === "DATE" && isTimestamp(b)) return b;
  if (b.kind === "DATE" && isTimestamp(a)) return a;
  if (a.kind === "TIME" && b.kind === "TIME") return a.precision >= b.precision ? a : b;
  if (a.kind !== b.kind) return undefined;
  return isNested(a) ? commonNested(a, b) : a;
}

function commonNumber(a: SqlType, b: SqlType): SqlType {
  if (isFloating(a) || isFloating(b)) {
    return [a, b].some(({ kind }) => kind === "DOUBLE" || kind === "DECIMAL") ? DOUBLE : FLOAT;
  }
  const [left, right] = [digitsOf(a), digitsOf(b)];
  if (isInteger(a) && isInteger(b)) return left.precision >= right.precision ? a : b;
  const wholeDigits = Math.max(left.precision - left.scale, right.precision - right.scale);
  const scale = Math.min(Math.max(left.scale, right.scale), MAX_DECIMAL_PRECISION - wholeDigits);
  return decimal(wholeDigits + scale, scale);
}

function commonNested(a: SqlType, b: SqlType): SqlType | undefined {
  const [left, right] = [childTypes(a), childTypes(b)];
  if (left.length !== right.length || differInClass(a, b)) return undefined;
  const children = left.map((child, index) => commonType([child, right[index]]));
  if (!children.every((child) => child !== undefined)) return undefined;
  if (a.kind === "ROW")
    return rowOf(
      a.fields.map(({ name }, index) => ({ name, type: children[index] })),
      a.className ?? classOf(b),
    );
  if (a.kind === "MAP") return mapOf(children[0], children[1]);
  return a.kind === "ARRAY" ? arrayOf(children[0]) : multisetOf(children[0]);
}

function classOf(type: SqlType): string | undefined {
  return type.kind === "ROW" ? type.className : undefined;
}

/** A plain ROW goes with a STRUCTURED type of any class. */
function differInClass(a: SqlType, b: SqlType): boolean {
  return (classOf(a) ?? classOf(b)) !== (classOf(b) ?? classOf(a));
}

/** Whether JSON has a form for each value of the type. */
function fitsVariant(type: SqlType): boolean {
  if (isInterval(type) || type.kind === "MULTISET" || (type.kind === "MAP" && !isString(type.key))) return false;
  return childTypes(type).every(fitsVariant);
}

function childrenConvert(from: SqlType, to: SqlType, converts: (from: SqlType, to: SqlType) => boolean): boolean {
  const [sources, targets] = [childTypes(from), childTypes(to)];
  if (from.kind !== to.kind || sources.length !== targets.length) return false;
  return sources.every((source, index) => converts(source, targets[index]));
}

/** Whether CAST accepts the pair. */
export function canCast(from: SqlType, to: SqlType): boolean {
  if (from.kind === "NULL" || isString(to)) return true;
  if (from.kind === "VARIANT" || to.kind === "VARIANT") return fitsVariant(from) && fitsVariant(to);
  if (isNested(from) || isNested(to)) return childrenConvert(from, to, canCast);
  if (from.kind === to.kind) return true;
  if (isString(from)) return to.kind !== "NULL" && !isInterval(to);
  if (isBinary(to)) return isBinary(from);
  if (isInterval(to)) return isInteger(from);
  if (isNumeric(to)) return isNumeric(from) || from.kind === "BOOLEAN";
  if (to.kind === "BOOLEAN") return isNumeric(from);
  if (isTimestamp(to)) return isTimestamp(from) || from.kind === "DATE" || from.kind === "TIME";
  return (to.kind === "DATE" || to.kind === "TIME") && isTimestamp(from);
}

/** Whether a value goes into a column without a CAST. Lengths, precisions and NOT NULL are checked on the values. */
export function canAssign(from: SqlType, to: SqlType): boolean {
  if (from.kind === "NULL") return true;
  if (isNested(from) || isNested(to)) return !differInClass(from, to) && childrenConvert(from, to, canAssign);
  if (from.kind === to.kind) return true;
  if (isInteger(to)) return isInteger(from) && INTEGER_DIGITS[from.kind] <= INTEGER_DIGITS[to.kind];
  if (isNumeric(to)) return isNumeric(from) && !(from.kind === "DOUBLE" && to.kind === "FLOAT");
  if (to.kind === "DATE" || to.kind === "TIME") return from.kind === "TIMESTAMP";
  return [isString, isBinary, isTimestamp].some((isFamily) => isFamily(from) && isFamily(to));
}
