/** What rows, arrays, maps and multisets share: reaching a part, and describing the whole. */
import { UserError } from "../../errors.ts";
import { childTypes } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import {
  BIGINT,
  INT,
  isInteger,
  isString,
  MAX_LENGTH,
  notNull,
  rowOf,
  type SqlType,
  STRING,
  typeName,
  VARIANT,
  withNullable,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { searchedType } from "./array.ts";
import {
  ANY,
  accepting,
  define,
  either,
  FLAG,
  INTEGER,
  literalValue,
  optional,
  orNull,
  repeated,
  SOME_INT,
} from "./define.ts";

const COLLECTION = accepting<readonly Value[]>(({ kind }) => kind === "ARRAY" || kind === "MAP" || kind === "MULTISET");
const ROW = accepting<readonly Value[]>(({ kind }) => kind === "ROW");

function withSubscript([collection, subscript]: SqlType[]): SqlType[] | undefined {
  if (collection.kind === "VARIANT") {
    if (isString(subscript)) return [collection, subscript];
    return isInteger(subscript) || subscript.kind === "NULL" ? [collection, BIGINT] : undefined;
  }
  if (collection.kind === "ARRAY") {
    return isInteger(subscript) || subscript.kind === "NULL" ? [collection, INT] : undefined;
  }
  const key = searchedType(childTypes(collection)[0], subscript);
  const widened = key && { ...collection, [collection.kind === "MAP" ? "key" : "element"]: key };
  return widened && [widened, isString(subscript) ? subscript : key];
}

function itemType({ type }: Expr, subscript: Expr): SqlType {
  if (type.kind === "VARIANT") return VARIANT;
  if (type.kind !== "ARRAY") return type.kind === "MAP" ? withNullable(type.value, true) : INT;
  const index = Number(literalValue(subscript) ?? 1);
  if (index < 1) throw new UserError(`An array's elements are numbered from 1, so it has no index ${index}.`);
  return withNullable(type.element, true);
}

/** Flink's serializable form spells out the lengths that its summary calls STRING and BYTES. */
function serializableName(type: SqlType): string {
  return typeName(type).replace(/`[^`]*`|'[^']*'|STRING|BYTES|TIMESTAMP_LTZ\((\d)\)/g, (found, precision) => {
    if (precision) return `TIMESTAMP(${precision}) WITH LOCAL TIME ZONE`;
    return /^[`']/.test(found) ? found : `${found === "STRING" ? "VARCHAR" : "VARBINARY"}(${MAX_LENGTH})`;
  });
}

export const STRUCTURE = [
  define({
    name: "ROW",
    usage: "ROW(x, …)",
    summary: "A row of the values. Its fields are named EXPR$0, EXPR$1 and so on.",
    takes: [orNull(ANY), ...repeated(orNull(ANY))],
    returns: (...args) => notNull(rowOf(args.map(({ type }, index) => ({ name: `EXPR$${index}`, type })))),
    inKernel: true,
  }),
  define({
    name: "FIELD",
    usage: "row.field",
    summary: "A field of a row.",
    takes: [ROW, INTEGER],
    returns: (row, index) => childTypes(row.type)[Number(literalValue(index))],
    inKernel: true,
  }),
  define({
    name: "ITEM",
    usage: "array[index], map[key] or variant[index or key]",
    summary: "The element at an index from 1, the value of a key, or the count in a multiset; NULL if there is none.",
    takes: [
      either(
        COLLECTION,
        accepting(({ kind }) => kind === "VARIANT"),
      ),
      ANY,
    ],
    unify: withSubscript,
    returns: itemType,
    inKernel: true,
  }),
  define({
    name: "CARDINALITY",
    usage: "CARDINALITY(collection)",
    summary: "The number of elements of an array, or of entries of a map or multiset.",
    takes: [COLLECTION],
    returns: SOME_INT,
    inKernel: true,
  }),
  define({
    name: "TYPEOF",
    usage: "TYPEOF(x[, serializable])",
    summary: "The name of the type of x.",
    takes: [orNull(ANY), optional(FLAG)],
    returns: STRING,
    compile({ args: [{ type }] }) {
      const [summary, serializable] = [typeName(type), serializableName(type)];
      return (_, spelledOut) => (spelledOut ? serializable : summary);
    },
  }),
];
