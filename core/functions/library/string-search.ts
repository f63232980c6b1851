/** Functions that measure, search, test or split a string. */
import { refuseSize } from "../../allowance.ts";
import { UserError } from "../../errors.ts";
import type { Expr } from "../../types/expression.ts";
import { arrayOf, isFloating, isInteger, isString, notNull, type SqlType, STRING } from "../../types/sql-type.ts";
import type { ScalarFunction } from "../definition.ts";
import { BINARY, define, either, INTEGER, optional, orNull, SOME_BOOLEAN, SOME_INT, TEXT } from "./define.ts";
import { NUMBER } from "./math.ts";

/** What Java's `Double.parseDouble` takes. */
const JAVA_DOUBLE =
  /^[+-]?(?:NaN|Infinity|(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|0[xX](?:[\da-fA-F]+(?:\.[\da-fA-F]*)?|\.[\da-fA-F]+)[pP][+-]?\d+)[fFdD]?)$/;

function affixTest<Name extends string>(name: Name, end: "start" | "end"): ScalarFunction<Name> {
  const sameFamily = (a: Expr, b: Expr): SqlType | undefined =>
    isString(a.type) === isString(b.type) ? SOME_BOOLEAN : undefined;
  return define({
    name,
    usage: `${name}(s, affix)`,
    summary: `Whether a string or binary string ${end}s with another.`,
    takes: [either(TEXT, BINARY), either(TEXT, BINARY)],
    returns: sameFamily,
    inKernel: true,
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

export const STRING_SEARCH = [
  define({
    name: "CHAR_LENGTH",
    aliases: ["CHARACTER_LENGTH"],
    usage: "CHAR_LENGTH(s)",
    summary: "The number of characters.",
    takes: [TEXT],
    returns: SOME_INT,
    inKernel: true,
  }),
  define({
    name: "POSITION",
    usage: "POSITION(needle IN s [FROM start])",
    summary: "Where the needle first occurs, from 1; 0 if it does not.",
    takes: [TEXT, TEXT, optional(INTEGER)],
    returns: SOME_INT,
    inKernel: true,
  }),
  define({
    name: "LOCATE",
    usage: "LOCATE(needle, s[, start])",
    summary: "The same as POSITION.",
    takes: [TEXT, TEXT, optional(INTEGER)],
    returns: SOME_INT,
    inKernel: true,
  }),
  define({
    name: "INSTR",
    usage: "INSTR(s, needle[, start[, occurrence]])",
    summary: "Where the needle occurs, from 1; 0 if it does not. A negative start searches back from the end.",
    takes: [TEXT, TEXT, optional(INTEGER), optional(INTEGER)],
    returns: SOME_INT,
    canFail: ({ args }) => args.length === 4,
    inKernel: true,
    refuse: (_text, _needle, _from, occurrence) => {
      throw new UserError(`The occurrence that INSTR looks for must be positive, but it is ${occurrence}.`);
    },
  }),
  affixTest("STARTSWITH", "start"),
  affixTest("ENDSWITH", "end"),
  define({
    name: "ASCII",
    usage: "ASCII(s)",
    summary: "The first byte of the UTF-8 form, as a signed number; 0 for an empty string.",
    takes: [TEXT],
    returns: SOME_INT,
    inKernel: true,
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
    inKernel: true,
    refuse: refuseSize,
  }),
  define({
    name: "SPLIT_INDEX",
    usage: "SPLIT_INDEX(s, separator, index)",
    summary: "The part at an index from 0; NULL if there is none. The separator may be a character's code.",
    takes: [TEXT, either(TEXT, INTEGER), INTEGER],
    returns: STRING,
    inKernel: true,
  }),
];
