/** Functions that build one string from others. Positions count characters from 1. */

import { checkValueSize } from "../../allowance.ts";
import { limit } from "../../limits.ts";
import { commonType } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import {
  isBinary,
  isString,
  MAX_LENGTH,
  notNull,
  type SqlType,
  STRING,
  varchar,
  withNullable,
} from "../../types/sql-type.ts";
import type { ScalarFunction } from "../definition.ts";
import { characterCount, characterSlice, reversed } from "./code-points.ts";
import {
  BINARY,
  define,
  either,
  INTEGER,
  keyword,
  LONG,
  literalValue,
  optional,
  orNull,
  repeated,
  SOME_STRING,
  TEXT,
} from "./define.ts";
import { joined } from "./parts.ts";

const lengthOf = ({ type }: Expr): number => (isString(type) || isBinary(type) ? type.length : MAX_LENGTH);
const varying = (text: Expr): SqlType => notNull(varchar(lengthOf(text)));
const varyingOrNull = (text: Expr): SqlType => varchar(lengthOf(text));
const summedLength = (a: Expr, b: Expr): number => Math.min(lengthOf(a) + lengthOf(b), MAX_LENGTH);

function concatenatedType(a: Expr, b: Expr): SqlType {
  const length = summedLength(a, b);
  const fixed = a.type.kind === "CHAR" && b.type.kind === "CHAR" && length < MAX_LENGTH;
  return { kind: fixed ? "CHAR" : "VARCHAR", length, nullable: false };
}

function trim(side: "BOTH" | "LEADING" | "TRAILING", characters: string, text: string): string {
  const units = characterCount(characters) === characters.length ? text : Array.from(text);
  let [start, end] = [0, units.length];
  if (side !== "TRAILING") while (start < end && characters.includes(units[start])) start++;
  if (side !== "LEADING") while (end > start && characters.includes(units[end - 1])) end--;
  return typeof units === "string" ? units.slice(start, end) : units.slice(start, end).join("");
}

function trimming<Name extends string>(
  name: Name,
  side: "BOTH" | "LEADING" | "TRAILING",
  where: string,
): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(s[, characters])`,
    summary: `Removes any of the characters, by default spaces, from ${where}.`,
    takes: [TEXT, optional(TEXT)],
    returns: side === "BOTH" ? SOME_STRING : varying,
    run: (text, characters = " ") => trim(side, characters, text),
  });
}

function substring(text: string, from: number, length = Infinity): string | null {
  if (length < 0) return null;
  const start = from < 0 ? characterCount(text) + from : Math.max(from - 1, 0);
  return start < 0 ? "" : characterSlice(text, start, start + length);
}

function padding<Name extends string>(name: Name, side: "left" | "right"): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(s, length, pad)`,
    summary: `Pads on the ${side}, or cuts, to a length. NULL for a negative length or an empty pad.`,
    takes: [TEXT, INTEGER, TEXT],
    returns: (_, length, pad) => withNullable(STRING, !(Number(literalValue(length)) >= 0 && literalValue(pad))),
    canFail: ({ args }) => !(Number(literalValue(args[1])) <= limit("value-size")),
    run(text, length, pad) {
      if (length < 0 || pad === "") return null;
      checkValueSize(length);
      const missing = length - characterCount(text);
      if (missing <= 0) return characterSlice(text, 0, length);
      const fill = characterSlice(pad.repeat(Math.ceil(missing / characterCount(pad))), 0, missing);
      return side === "left" ? fill + text : text + fill;
    },
  });
}

function overlay(text: string, placed: string, from: number, length = characterCount(placed)): string {
  if (from < 1 || from > characterCount(text)) return text;
  // As in Flink, a length of 0 drops the rest.
  const rest = length > 0 ? characterSlice(text, from - 1 + length) : "";
  return characterSlice(text, 0, from - 1) + placed + rest;
}

function translate(text: string, from: string | null, to: string | null): string {
  const [sources, targets] = [Array.from(from ?? ""), Array.from(to ?? "")];
  let result = "";
  for (const character of text) {
    const index = sources.indexOf(character);
    result += index < 0 ? character : (targets[index] ?? "");
  }
  return result;
}

function replace(text: string, old: string, replacement: string): string {
  return joined(old === "" ? ["", ...text, ""] : text.split(old), replacement);
}

export const STRINGS = [
  define({
    name: "||",
    usage: "s || t",
    summary: "Joins two strings.",
    takes: [TEXT, TEXT],
    returns: concatenatedType,
    run: (a, b) => a + b,
  }),
  define({
    name: "CONCAT",
    usage: "CONCAT(s, …)",
    summary: "Joins strings; NULL if any is NULL.",
    takes: [TEXT, ...repeated(TEXT)],
    returns: SOME_STRING,
    run: (...texts) => texts.join(""),
  }),
  define({
    name: "CONCAT_WS",
    usage: "CONCAT_WS(separator, s, …)",
    summary: "Joins strings with a separator, leaving out NULLs.",
    takes: [TEXT, ...repeated(orNull(TEXT))],
    returns: (...args) =>
      withNullable(
        STRING,
        args.some(({ type }) => type.nullable),
      ),
    run: (separator, ...texts) =>
      joined(
        texts.filter((text) => text !== null),
        separator,
      ),
  }),
  define({
    name: "UPPER",
    usage: "UPPER(s)",
    summary: "In upper case.",
    takes: [TEXT],
    returns: (text) => text.type,
    run: (text) => text.toUpperCase(),
  }),
  define({
    name: "LOWER",
    usage: "LOWER(s)",
    summary: "In lower case.",
    takes: [TEXT],
    returns: (text) => text.type,
    run: (text) => text.toLowerCase(),
  }),
  define({
    name: "INITCAP",
    usage: "INITCAP(s)",
    summary: "Capitalises each run of ASCII letters and digits.",
    takes: [TEXT],
    returns: (text) => text.type,
    run: (text) => text.replace(/[A-Za-z0-9]+/g, (word) => word[0].toUpperCase() + word.slice(1).toLowerCase()),
  }),
  define({
    name: "TRIM",
    usage: "TRIM([BOTH | LEADING | TRAILING] [characters FROM] s)",
    summary: "Removes any of the characters, by default spaces, from one end or both.",
    takes: [keyword(["BOTH", "LEADING", "TRAILING"]), TEXT, TEXT],
    returns: (_side, _characters, text) => varying(text),
    run: trim,
  }),
  trimming("LTRIM", "LEADING", "the start"),
  trimming("RTRIM", "TRAILING", "the end"),
  trimming("BTRIM", "BOTH", "both ends"),
  define({
    name: "SUBSTRING",
    aliases: ["SUBSTR"],
    usage: "SUBSTRING(s FROM start [FOR length]) or SUBSTRING(s, start[, length])",
    summary: "Part of a string. A negative start counts from the end, and a negative length gives NULL.",
    takes: [TEXT, INTEGER, optional(INTEGER)],
    returns: varyingOrNull,
    run: substring,
  }),
  define({
    name: "LEFT",
    usage: "LEFT(s, count)",
    summary: "The first characters.",
    takes: [TEXT, INTEGER],
    returns: varyingOrNull,
    run: (text, count) => (count > 0 ? characterSlice(text, 0, count) : ""),
  }),
  define({
    name: "RIGHT",
    usage: "RIGHT(s, count)",
    summary: "The last characters.",
    takes: [TEXT, INTEGER],
    returns: varyingOrNull,
    run: (text, count) => (count > 0 ? characterSlice(text, -count) : ""),
  }),
  padding("LPAD", "left"),
  padding("RPAD", "right"),
  define({
    name: "OVERLAY",
    usage: "OVERLAY(s PLACING t FROM start [FOR length])",
    summary: "Puts t in place of `length` characters, by default as many as t has.",
    takes: [TEXT, TEXT, INTEGER, optional(INTEGER)],
    returns: (text, placed) => notNull(varchar(summedLength(text, placed))),
    run: overlay,
  }),
  define({
    name: "REPLACE",
    usage: "REPLACE(s, old, new)",
    summary: "Replaces every occurrence.",
    takes: [TEXT, TEXT, TEXT],
    returns: SOME_STRING,
    run: replace,
  }),
  define({
    name: "TRANSLATE",
    aliases: ["TRANSLATE3"],
    usage: "TRANSLATE(s, from, to)",
    summary: "Replaces each character of `from` by its counterpart in `to`, or removes it if it has none.",
    takes: [TEXT, orNull(TEXT), orNull(TEXT)],
    returns: SOME_STRING,
    run: translate,
  }),
  define({
    name: "REPEAT",
    usage: "REPEAT(s, count)",
    summary: "The string, `count` times over.",
    takes: [TEXT, INTEGER],
    returns: SOME_STRING,
    canFail: true,
    run(text, count) {
      checkValueSize(text.length * count);
      return text.repeat(Math.max(count, 0));
    },
  }),
  define({
    name: "REVERSE",
    usage: "REVERSE(s)",
    summary: "The characters from last to first.",
    takes: [TEXT],
    returns: STRING,
    run: reversed,
  }),
  define({
    name: "CHR",
    usage: "CHR(code)",
    summary: "The Latin-1 character for the code modulo 256; empty for a negative code.",
    takes: [LONG],
    returns: STRING,
    run: (code) => (code < 0n ? "" : String.fromCharCode(Number(code & 255n))),
  }),
  define({
    name: "ELT",
    usage: "ELT(index, s, …)",
    summary: "The string or binary string at an index from 1; NULL if there is none.",
    takes: [LONG, orNull(either(TEXT, BINARY)), ...repeated(orNull(either(TEXT, BINARY)))],
    returns(_, ...choices) {
      const common = commonType(choices.map(({ type }) => type));
      return common && withNullable(common, true);
    },
    run: (index, ...choices) => choices[Number(index) - 1] ?? null,
  }),
];
