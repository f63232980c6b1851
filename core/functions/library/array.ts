/** The ARRAY functions. Among elements, NULL equals NULL. */

import { refuseSize } from "../../allowance.ts";
import { UserError } from "../../errors.ts";
import { commonType, holdsVariant } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import { arrayOf, isNested, isString, notNull, type SqlType, withNullable } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { ScalarFunction } from "../definition.ts";
import {
  ANY,
  accepting,
  define,
  FLAG,
  INTEGER,
  optional,
  orNull,
  repeated,
  SOME_BOOLEAN,
  SOME_INT,
  SOME_STRING,
  TEXT,
} from "./define.ts";

type Elements = readonly Value[];

export const ARRAY = accepting<Elements>((type) => type.kind === "ARRAY");
const ORDERED_ARRAY = accepting<Elements>((type) => type.kind === "ARRAY" && isOrdered(type.element));
const STRING_ARRAY = accepting<Elements>((type) => type.kind === "ARRAY" && isString(type.element));

function isOrdered(type: SqlType): boolean {
  if (holdsVariant(type)) return false;
  return !isNested(type) || (type.kind === "ARRAY" ? isOrdered(type.element) : type.kind === "ROW");
}

export function elementOf(type: SqlType): SqlType {
  if (type.kind !== "ARRAY" && type.kind !== "MULTISET") throw new Error(`${type.kind} has no elements`);
  return type.element;
}

/** Casts every argument to the one type that holds them all. */
export function allAlike(types: SqlType[]): SqlType[] | undefined {
  const common = commonType(types);
  return common && types.map(() => common);
}

/** The type in which a collection's members meet a value that is looked for among them. */
export function searchedType(member: SqlType, sought: SqlType): SqlType | undefined {
  // Strings of any length compare as they are, which spares casting the collection.
  if (isString(member) && isString(sought)) return member;
  const common = commonType([member, sought]);
  return common && withNullable(common, member.nullable);
}

function withSought([array, sought]: SqlType[]): SqlType[] | undefined {
  const element = searchedType(elementOf(array), sought);
  return element && [arrayOf(element), isString(sought) ? sought : element];
}

function withAdded([array, added]: SqlType[]): SqlType[] | undefined {
  const element = commonType([elementOf(array), added]);
  return element && [arrayOf(element), element];
}

const typeOfFirst = (array: Expr): SqlType => array.type;

function extreme<Name extends string>(name: Name, summary: string): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(array)`,
    summary,
    takes: [ORDERED_ARRAY],
    returns: (array) => withNullable(elementOf(array.type), true),
    inKernel: true,
  });
}

function adding<Name extends string>(name: Name, summary: string): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(array, x)`,
    summary,
    takes: [ARRAY, orNull(ANY)],
    unify: withAdded,
    returns: typeOfFirst,
    inKernel: true,
  });
}

function combining<Name extends string>(name: Name, summary: string): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(a, b)`,
    summary,
    takes: [ARRAY, ARRAY],
    unify: allAlike,
    returns: typeOfFirst,
    inKernel: true,
  });
}

export const ARRAYS = [
  define({
    name: "ARRAY",
    usage: "ARRAY[x, …]",
    summary: "An array of the values, in their common type.",
    takes: [orNull(ANY), ...repeated(orNull(ANY))],
    unify: allAlike,
    returns: (...args) =>
      notNull(
        arrayOf(
          withNullable(
            args[0].type,
            args.some(({ type }) => type.nullable),
          ),
        ),
      ),
    inKernel: true,
  }),
  define({
    name: "ELEMENT",
    usage: "ELEMENT(array)",
    summary: "The only element; NULL for an empty array, and an error for a longer one.",
    takes: [ARRAY],
    returns: (array) => withNullable(elementOf(array.type), true),
    canFail: true,
    inKernel: true,
    refuse: (elements) => {
      throw new UserError(`ELEMENT needs an array of one element, but it has ${elements.length}.`);
    },
  }),
  define({
    name: "ARRAY_CONTAINS",
    usage: "ARRAY_CONTAINS(array, x)",
    summary: "Whether x, which may be NULL, is an element.",
    takes: [ARRAY, orNull(ANY)],
    unify: withSought,
    returns: SOME_BOOLEAN,
    inKernel: true,
  }),
  define({
    name: "ARRAY_POSITION",
    usage: "ARRAY_POSITION(array, x)",
    summary: "Where x first occurs, from 1; 0 if it does not.",
    takes: [ARRAY, ANY],
    unify: withSought,
    returns: SOME_INT,
    inKernel: true,
  }),
  define({
    name: "ARRAY_REMOVE",
    usage: "ARRAY_REMOVE(array, x)",
    summary: "Without the elements that equal x.",
    takes: [ARRAY, orNull(ANY)],
    unify: withSought,
    returns: typeOfFirst,
    inKernel: true,
  }),
  adding("ARRAY_APPEND", "With x at the end."),
  adding("ARRAY_PREPEND", "With x at the start."),
  define({
    name: "ARRAY_CONCAT",
    usage: "ARRAY_CONCAT(array, …)",
    summary: "The arrays, one after another.",
    takes: [ARRAY, ...repeated(ARRAY)],
    unify: allAlike,
    returns: typeOfFirst,
    inKernel: true,
  }),
  combining("ARRAY_UNION", "The distinct elements of both."),
  combining("ARRAY_INTERSECT", "The distinct elements of a that are in b."),
  combining("ARRAY_EXCEPT", "The distinct elements of a that are not in b."),
  define({
    name: "ARRAY_DISTINCT",
    usage: "ARRAY_DISTINCT(array)",
    summary: "The first of each set of equal elements.",
    takes: [ARRAY],
    returns: typeOfFirst,
    inKernel: true,
  }),
  define({
    name: "ARRAY_REVERSE",
    usage: "ARRAY_REVERSE(array)",
    summary: "The elements from last to first.",
    takes: [ARRAY],
    returns: typeOfFirst,
    inKernel: true,
  }),
  define({
    name: "ARRAY_SLICE",
    usage: "ARRAY_SLICE(array, start[, end])",
    summary: "The elements between two positions from 1, both included. Negative ones count from the end.",
    takes: [ARRAY, INTEGER, optional(INTEGER)],
    returns: typeOfFirst,
    inKernel: true,
  }),
  define({
    name: "ARRAY_SORT",
    usage: "ARRAY_SORT(array[, ascending[, nulls_first]])",
    summary: "The elements in order. By default NULL counts as the least.",
    takes: [ORDERED_ARRAY, optional(FLAG), optional(FLAG)],
    returns: typeOfFirst,
    inKernel: true,
  }),
  extreme("ARRAY_MAX", "The greatest element that is not NULL."),
  extreme("ARRAY_MIN", "The least element that is not NULL."),
  define({
    name: "ARRAY_JOIN",
    usage: "ARRAY_JOIN(array, separator[, for_null])",
    summary: "Joins an array of strings. NULLs are left out, or replaced.",
    takes: [STRING_ARRAY, TEXT, optional(TEXT)],
    returns: SOME_STRING,
    inKernel: true,
    refuse: refuseSize,
  }),
];
