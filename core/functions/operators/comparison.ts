/**
 * Comparisons. Both sides are cast to one type, unless that would change a value: strings keep their
 * lengths, and two DECIMALs that together need over 38 digits keep their scales. Floats compare as in Java.
 */
import { UserError } from "../../errors.ts";
import { commonType, digitsOf } from "../../types/coercion.ts";
import { rescale } from "../../types/decimal.ts";
import type { Expr } from "../../types/expression.ts";
import {
  BIGINT,
  BOOLEAN,
  decimal,
  isBinary,
  isFloating,
  isInterval,
  isNested,
  isNumeric,
  isString,
  notNull,
  type SqlType,
  typeName,
} from "../../types/sql-type.ts";
import { compareValues, type Value } from "../../types/value.ts";
import { refuseVariantOrder } from "../../types/variant.ts";
import type { ScalarFunction, Signature } from "../definition.ts";

/** Negative, zero or positive; NaN if the values have no order. */
type Comparator = (a: Value, b: Value) => number;

/** The type that text is read as, to compare it with a value of `other`. */
function typeForText(other: SqlType, readsNumbers: boolean): SqlType | undefined {
  if (isNested(other) || isInterval(other) || isBinary(other)) return undefined;
  if (!isNumeric(other)) return other;
  if (readsNumbers) return commonType([other, BIGINT]);
  throw new UserError(
    `There is no implicit conversion between a string and ${typeName({ ...other, nullable: true })}. CAST one side.`,
  );
}

/** Flink reads text as a number for `<` and IN, but not for `=`. */
function comparisonSignature(args: readonly Expr[], readsNumbers: boolean): Signature | undefined {
  const types = args.map((arg) => arg.type);
  const others = types.filter((type) => !isString(type) && type.kind !== "NULL");
  let common = commonType(others.length > 0 ? others : types);
  if (common && others.length > 0 && types.some(isString)) common = typeForText(common, readsNumbers);
  if (!common) return undefined;
  const parameters = types.map((type) => {
    if (isString(common)) return isString(type) ? type : common;
    if (common.kind !== "DECIMAL" || !isNumeric(type)) return common;
    const { precision, scale } = digitsOf(type);
    return scale > common.scale ? decimal(precision, scale) : common;
  });
  return { returns: notNull(BOOLEAN), parameters };
}

function comparator(left: SqlType, right: SqlType): Comparator {
  if (isFloating(left)) return (a, b) => (a === b ? 0 : (a as number) - (b as number));
  if (left.kind !== "DECIMAL" || right.kind !== "DECIMAL" || left.scale === right.scale) return compareValues;
  const scale = Math.max(left.scale, right.scale);
  return (a, b) => compareValues(rescale(a as bigint, left.scale, scale), rescale(b as bigint, right.scale, scale));
}

/** The order of a map's entries does not count. */
function equality(left: SqlType, right: SqlType): Comparator {
  if (left.kind !== "MAP" && left.kind !== "MULTISET") return comparator(left, right);
  return (a, b) => compareValues((a as Value[]).toSorted(compareValues), (b as Value[]).toSorted(compareValues));
}

function comparison<Name extends string>(
  name: Name,
  meaning: string,
  holds: (order: number) => boolean,
): ScalarFunction<Name> {
  const isOrdering = name !== "=" && name !== "<>";
  return {
    name,
    usage: `a ${name} b`,
    summary: `Whether a ${meaning} b.`,
    signature(args) {
      if (isOrdering) for (const { type } of args) refuseVariantOrder(type);
      return args.length === 2 ? comparisonSignature(args, isOrdering) : undefined;
    },
    compile({ args }) {
      const compare = (isOrdering ? comparator : equality)(args[0].type, args[1].type);
      return (a, b) => holds(compare(a, b));
    },
  };
}

function distinctness<Name extends string>(name: Name, summary: string, ifSame: boolean): ScalarFunction<Name> {
  return {
    name,
    usage: `a ${name} b`,
    summary,
    takesNulls: true,
    signature: (args) => (args.length === 2 ? comparisonSignature(args, false) : undefined),
    compile({ args }) {
      const compare = equality(args[0].type, args[1].type);
      return (a, b) => (a === null || b === null ? a === b : compare(a, b) === 0) === ifSame;
    },
  };
}

const IN: ScalarFunction<"IN"> = {
  name: "IN",
  usage: "a IN (b, …)",
  summary: "TRUE if a equals an item. Otherwise NULL if a or an item is NULL, and FALSE if none is.",
  takesNulls: true,
  passesNull: (index) => index === 0,
  signature(args) {
    // As in Flink, a FLOAT is sought among the FLOATs nearest to the literals, so that 0.1 is found.
    const isRounded = (item: Expr): boolean =>
      args[0].type.kind === "FLOAT" && item.kind === "literal" && isNumeric(item.type);
    const compared = args.map((arg) => (isRounded(arg) ? args[0] : arg));
    const signature = args.length >= 2 ? comparisonSignature(compared, true) : undefined;
    return signature && { ...signature, returns: { ...BOOLEAN, nullable: args.some((arg) => arg.type.nullable) } };
  },
  compile({ args: [needle, ...items] }) {
    const compares = items.map((item) => equality(needle.type, item.type));
    return (value, ...candidates) => {
      if (value === null) return null;
      if (candidates.some((candidate, index) => candidate !== null && compares[index](value, candidate) === 0)) {
        return true;
      }
      return candidates.includes(null) ? null : false;
    };
  },
};

export const EQUALS = comparison("=", "equals", (order) => order === 0);

export const COMPARISONS = [
  EQUALS,
  { ...comparison("<>", "differs from", (order) => order !== 0), aliases: ["!="] },
  comparison("<", "is less than", (order) => order < 0),
  comparison("<=", "is at most", (order) => order <= 0),
  comparison(">", "is greater than", (order) => order > 0),
  comparison(">=", "is at least", (order) => order >= 0),
  distinctness("IS DISTINCT FROM", "As <>, but NULL is a value like any other.", false),
  distinctness("IS NOT DISTINCT FROM", "As =, but NULL is a value like any other.", true),
  IN,
];
