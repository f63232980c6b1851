import { checkPartCount, ELEMENT_BYTES, largestValue } from "../../allowance.ts";
import { UserError } from "../../errors.ts";
import { childTypes, commonType } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import { arrayOf, mapOf, notNull, rowOf, type SqlType, STRING, withNullable } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { identityOf, type Value } from "../../types/value.ts";
import type { ScalarFunction } from "../definition.ts";
import { ARRAY, allAlike, elementOf } from "./array.ts";
import { ANY, accepting, compiledText, define, optional, orNull, repeated, TEXT } from "./define.ts";
import { javaStringHash } from "./hash.ts";
import { compileJavaRegex, splitByRegex } from "./java-regex.ts";

export type MapEntry = readonly [key: Value, value: Value];
type Splitter = (text: string, limit?: number) => string[];

const MAP = accepting<readonly MapEntry[]>((type) => type.kind === "MAP");

/** A repeated key keeps its first place and its last value. */
function withDistinctKeys(entries: readonly MapEntry[]): MapEntry[] {
  return [...new Map(entries.map((entry) => [identityOf(entry[0]), entry])).values()];
}

function alternating<T>(items: readonly T[], offset: 0 | 1): T[] {
  return items.filter((_, index) => index % 2 === offset);
}

function keysAndValuesAlike(types: SqlType[]): SqlType[] | undefined {
  const [key, value] = [commonType(alternating(types, 0)), commonType(alternating(types, 1))];
  return key && value && types.length % 2 === 0 ? types.map((_, index) => (index % 2 === 0 ? key : value)) : undefined;
}

function constructedType(...args: Expr[]): SqlType {
  const side = (offset: 0 | 1): SqlType =>
    withNullable(
      args[offset].type,
      alternating(args, offset).some(({ type }) => type.nullable),
    );
  return notNull(mapOf(side(0), side(1)));
}

/** Whether the regular expression only matches its own text. */
export function isPlainSeparator(pattern: string): boolean {
  return /^[^\\.+*?()|[\]{}^$]+$/.test(pattern);
}

function splitterOf(pattern: string): Splitter {
  if (isPlainSeparator(pattern)) return (text, limit) => splitByText(text, pattern, limit);
  const regex = compileJavaRegex(pattern);
  if (!regex) throw new UserError(`The separator ${quoteText(pattern)} is not a regular expression.`);
  return (text, limit) => splitByRegex(text, regex, limit);
}

function splitByText(text: string, separator: string, limit?: number): string[] {
  const parts = text.split(separator, largestValue() / ELEMENT_BYTES + 1);
  checkPartCount(parts.length);
  if (limit === undefined) while (parts.length > 0 && parts.at(-1) === "") parts.pop();
  else if (parts.length > limit) parts.push(parts.splice(limit - 1).join(separator));
  return parts;
}

const [BY_COMMA, BY_EQUALS] = [splitterOf(","), splitterOf("=")];

/** The entries come in the order of the `java.util.HashMap` that Flink fills: by bucket, and then as they were put. */
function stringToMap(text: string, splitPairs = BY_COMMA, splitPair = BY_EQUALS): MapEntry[] {
  const pairs = text === "" ? [] : splitPairs(text);
  const entries = withDistinctKeys(
    pairs.map((pair) => {
      const [key, value] = splitPair(pair, 2);
      return value === undefined ? [pair, null] : [key, value];
    }),
  );
  const buckets = 2 ** Math.ceil(Math.log2(Math.ceil(pairs.length / 0.75)));
  const bucketOf = ([key]: MapEntry): number => {
    const hash = javaStringHash(key as string);
    return (hash ^ (hash >>> 16)) & (buckets - 1);
  };
  return entries.sort((a, b) => bucketOf(a) - bucketOf(b));
}

function listing<Name extends string>(
  name: Name,
  summary: string,
  element: (key: SqlType, value: SqlType) => SqlType,
): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(map)`,
    summary,
    takes: [MAP],
    returns(map) {
      const [key, value] = childTypes(map.type);
      return notNull(arrayOf(element(key, value)));
    },
    inKernel: true,
  });
}

function entryType(key: SqlType, value: SqlType): SqlType {
  return rowOf(Object.entries({ key, value }).map(([name, type]) => ({ name, type })));
}

export const MAPS = [
  define({
    name: "MAP",
    usage: "MAP[key, value, …]",
    summary: "A map of the pairs. A repeated key keeps its last value.",
    takes: [orNull(ANY), ...repeated(orNull(ANY))],
    unify: keysAndValuesAlike,
    returns: constructedType,
    inKernel: true,
  }),
  listing("MAP_KEYS", "The keys, as an array.", (key) => key),
  listing("MAP_VALUES", "The values, as an array.", (_, value) => value),
  listing("MAP_ENTRIES", "The entries, as an array of rows with `key` and `value`.", entryType),
  define({
    name: "MAP_FROM_ARRAYS",
    usage: "MAP_FROM_ARRAYS(keys, values)",
    summary: "A map from two arrays of one length.",
    takes: [ARRAY, ARRAY],
    returns: (keys, values) => notNull(mapOf(elementOf(keys.type), elementOf(values.type))),
    canFail: true,
    inKernel: true,
    refuse: (keys, values) => {
      throw new UserError(`MAP_FROM_ARRAYS has ${keys.length} keys but ${values.length} values.`);
    },
  }),
  define({
    name: "MAP_UNION",
    usage: "MAP_UNION(map, …)",
    summary: "The entries of all the maps. A later map's value wins.",
    takes: [MAP, ...repeated(MAP)],
    unify: allAlike,
    returns: (map) => map.type,
    inKernel: true,
  }),
  define({
    name: "STR_TO_MAP",
    usage: "STR_TO_MAP(s[, pair_separator, key_separator])",
    summary: "Reads `a=1,b=2` as a map. The separators are regular expressions.",
    takes: [TEXT, optional(compiledText(splitterOf)), optional(compiledText(splitterOf))],
    returns: (...args) => (args.length === 2 ? undefined : mapOf(STRING, STRING)),
    run: stringToMap,
  }),
];
