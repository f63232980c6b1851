/** Functions that measure, search, test or split a string. */
import { UserError } from "../../errors.ts";
import type { Expr } from "../../types/expression.ts";
import { arrayOf, isFloating, isInteger, isString, notNull, type SqlType, STRING } from "../../types/sql-type.ts";
import type { ScalarFunction } from "../definition.ts";
import { characterCount, characterSlice, positionAt, reversed } from "./code-points.ts";
import { BINARY, define, either, INTEGER, optional, orNull, SOME_BOOLEAN, SOME_INT, TEXT } from "./define.ts";
import { NUMBER } from "./math.ts";
import { split } from "./parts.ts";

/** What Java's `Double.parseDouble` takes. */
const JAVA_DOUBLE =
  /^[+-]?(?:NaN|Infinity|(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|0[xX](?:[\da-fA-F]+(?:\.[\da-fA-F]*)?|\.[\da-fA-F]+)[pP][+-]?\d+)[fFdD]?)$/;

function position(needle: string, text: string, from = 1): number {
  if (needle === "") return 1;
  return positionAt(text, text.indexOf(needle, from > 1 ? characterSlice(text, 0, from - 1).length : 0));
}

function nthPosition(text: string, needle: string, from = 1, occurrence = 1): number {
  if (occurrence < 1) {
    throw new UserError(`The occurrence that INSTR looks for must be positive, but it is ${occurrence}.`);
  }
  if (from === 0) return 0;
  if (from < 0) {
    const fromEnd = nthPosition(reversed(text), reversed(needle), -from, occurrence);
    return fromEnd && characterCount(text) + 2 - fromEnd - characterCount(needle);
  }
  let found = position(needle, text, from);
  for (let seen = 1; seen < occurrence && found > 0 && needle !== ""; seen++) found = position(needle, text, found + 1);
  return found;
}

function affixTest<Name extends string>(name: Name, end: "start" | "end"): ScalarFunction<Name> {
  const sameFamily = (a: Expr, b: Expr): SqlType | undefined =>
    isString(a.type) === isString(b.type) ? SOME_BOOLEAN : undefined;
  return define({
    name,
    usage: `${name}(s, affix)`,
    summary: `Whether a string or binary string ${end}s with another.`,
    takes: [either(TEXT, BINARY), either(TEXT, BINARY)],
    returns: sameFamily,
    run(whole, affix) {
      const offset = end === "start" ? 0 : whole.length - affix.length;
      if (affix.length > whole.length) return false;
      if (typeof whole === "string") return whole.startsWith(affix as string, offset);
      return (affix as Uint8Array).every((byte, index) => byte === whole[offset + index]);
    },
  });
}

function characterTest<Name extends string>(
  name: Name,
  summary: string,
  test: (text: string) => boolean,
  passes: (type: SqlType) => boolean,
): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(s)`,
    summary: `${summary} FALSE for NULL.`,
    takes: [orNull(either(TEXT, NUMBER))],
    returns: SOME_BOOLEAN,
    compile:
      ({ args }) =>
      (value) =>
        typeof value === "string" ? test(value) : value !== null && passes(args[0].type),
  });
}

function splitIndex(text: string, separator: string | number, index: number): string | null {
  if (text === "" || index < 0) return null;
  if (typeof separator === "number" && (separator < 1 || separator > 255)) return null;
  const divider = typeof separator === "number" ? String.fromCharCode(separator) : separator || /\s/;
  return text.split(divider, index + 1)[index] ?? null;
}

export const STRING_SEARCH = [
  define({
    name: "CHAR_LENGTH",
    aliases: ["CHARACTER_LENGTH"],
    usage: "CHAR_LENGTH(s)",
    summary: "The number of characters.",
    takes: [TEXT],
    returns: SOME_INT,
    run: characterCount,
  }),
  define({
    name: "POSITION",
    usage: "POSITION(needle IN s [FROM start])",
    summary: "Where the needle first occurs, from 1; 0 if it does not.",
    takes: [TEXT, TEXT, optional(INTEGER)],
    returns: SOME_INT,
    run: position,
  }),
  define({
    name: "LOCATE",
    usage: "LOCATE(needle, s[, start])",
    summary: "The same as POSITION.",
    takes: [TEXT, TEXT, optional(INTEGER)],
    returns: SOME_INT,
    run: position,
  }),
  define({
    name: "INSTR",
    usage: "INSTR(s, needle[, start[, occurrence]])",
    summary: "Where the needle occurs, from 1; 0 if it does not. A negative start searches back from the end.",
    takes: [TEXT, TEXT, optional(INTEGER), optional(INTEGER)],
    returns: SOME_INT,
    canFail: ({ args }) => args.length === 4,
    run: nthPosition,
  }),
  affixTest("STARTSWITH", "start"),
  affixTest("ENDSWITH", "end"),
  define({
    name: "ASCII",
    usage: "ASCII(s)",
    summary: "The first byte of the UTF-8 form, as a signed number; 0 for an empty string.",
    takes: [TEXT],
    returns: SOME_INT,
    run: (text) => (text.charCodeAt(0) < 128 ? text.charCodeAt(0) : (Buffer.from(text.slice(0, 2))[0] << 24) >> 24),
  }),
  characterTest(
    "IS_ALPHA",
    "Whether the string is letters alone.",
    (text) => /^\p{L}+$/u.test(text),
    () => false,
  ),
  characterTest("IS_DIGIT", "Whether the string is digits alone.", (text) => /^\p{Nd}+$/u.test(text), isInteger),
  characterTest(
    "IS_DECIMAL",
    "Whether the string is a number.",
    (text) => JAVA_DOUBLE.test(text.trim()),
    (type) => isInteger(type) || isFloating(type),
  ),
  define({
    name: "SPLIT",
    usage: "SPLIT(s, separator)",
    summary: "The parts between the separators. An empty separator gives the characters.",
    takes: [TEXT, TEXT],
    returns: notNull(arrayOf(STRING)),
    run: (text, separator) => (text === "" ? [] : split(text, separator)),
  }),
  define({
    name: "SPLIT_INDEX",
    usage: "SPLIT_INDEX(s, separator, index)",
    summary: "The part at an index from 0; NULL if there is none. The separator may be a character's code.",
    takes: [TEXT, either(TEXT, INTEGER), INTEGER],
    returns: STRING,
    run: splitIndex,
  }),
];
