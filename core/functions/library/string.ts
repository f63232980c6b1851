/** Functions that build one string from others. Positions count characters from 1. */

import { refuseSize } from "../../allowance.ts";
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

const lengthOf = ({ type }: Expr): number => (isString(type) || isBinary(type) ? type.length : MAX_LENGTH);
const varying = (text: Expr): SqlType => notNull(varchar(lengthOf(text)));
const varyingOrNull = (text: Expr): SqlType => varchar(lengthOf(text));
const summedLength = (a: Expr, b: Expr): number => Math.min(lengthOf(a) + lengthOf(b), MAX_LENGTH);

function concatenatedType(a: Expr, b: Expr): SqlType {
  const length = summedLength(a, b);
  const fixed = a.type.kind === "CHAR" && b.type.kind === "CHAR" && length < MAX_LENGTH;
  return { kind: fixed ? "CHAR" : "VARCHAR", length, nullable: false };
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
    inKernel: true,
  });
}

function padding<Name extends string>(name: Name, side: "left" | "right"): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(s, length, pad)`,
    summary: `Pads on the ${side}, or cuts, to a length. NULL for a negative length or an empty pad.`,
    takes: [TEXT, INTEGER, TEXT],
    returns: (_, length, pad) => withNullable(STRING, !(Number(literalValue(length)) >= 0 && literalValue(pad))),
    canFail: ({ args }) => !(Number(literalValue(args[1])) <= limit("value-size")),
    inKernel: true,
    refuse: refuseSize,
  });
}

export const STRINGS = [
  define({
    name: "||",
    usage: "s || t",
    summary: "Joins two strings.",
    takes: [TEXT, TEXT],
    returns: concatenatedType,
    inKernel: true,
  }),
  define({
    name: "CONCAT",
    usage: "CONCAT(s, …)",
    summary: "Joins strings; NULL if any is NULL.",
    takes: [TEXT, ...repeated(TEXT)],
    returns: SOME_STRING,
    inKernel: true,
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
    inKernel: true,
    refuse: refuseSize,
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
    inKernel: true,
  }),
  define({
    name: "TRIM",
    usage: "TRIM([BOTH | LEADING | TRAILING] [characters FROM] s)",
    summary: "Removes any of the characters, by default spaces, from one end or both.",
    takes: [keyword(["BOTH", "LEADING", "TRAILING"]), TEXT, TEXT],
    returns: (_side, _characters, text) => varying(text),
    inKernel: true,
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
    inKernel: true,
  }),
  define({
    name: "LEFT",
    usage: "LEFT(s, count)",
    summary: "The first characters.",
    takes: [TEXT, INTEGER],
    returns: varyingOrNull,
    inKernel: true,
  }),
  define({
    name: "RIGHT",
    usage: "RIGHT(s, count)",
    summary: "The last characters.",
    takes: [TEXT, INTEGER],
    returns: varyingOrNull,
    inKernel: true,
  }),
  padding("LPAD", "left"),
  padding("RPAD", "right"),
  define({
    name: "OVERLAY",
    usage: "OVERLAY(s PLACING t FROM start [FOR length])",
    summary: "Puts t in place of `length` characters, by default as many as t has.",
    takes: [TEXT, TEXT, INTEGER, optional(INTEGER)],
    returns: (text, placed) => notNull(varchar(summedLength(text, placed))),
    inKernel: true,
  }),
  define({
    name: "REPLACE",
    usage: "REPLACE(s, old, new)",
    summary: "Replaces every occurrence.",
    takes: [TEXT, TEXT, TEXT],
    returns: SOME_STRING,
    inKernel: true,
    refuse: refuseSize,
  }),
  define({
    name: "TRANSLATE",
    aliases: ["TRANSLATE3"],
    usage: "TRANSLATE(s, from, to)",
    summary: "Replaces each character of `from` by its counterpart in `to`, or removes it if it has none.",
    takes: [TEXT, orNull(TEXT), orNull(TEXT)],
    returns: SOME_STRING,
    inKernel: true,
  }),
  define({
    name: "REPEAT",
    usage: "REPEAT(s, count)",
    summary: "The string, `count` times over.",
    takes: [TEXT, INTEGER],
    returns: SOME_STRING,
    canFail: true,
    inKernel: true,
    refuse: refuseSize,
  }),
  define({
    name: "REVERSE",
    usage: "REVERSE(s)",
    summary: "The characters from last to first.",
    takes: [TEXT],
    returns: STRING,
    inKernel: true,
  }),
  define({
    name: "CHR",
    usage: "CHR(code)",
    summary: "The Latin-1 character for the code modulo 256; empty for a negative code.",
    takes: [LONG],
    returns: STRING,
    inKernel: true,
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
    inKernel: true,
  }),
];
