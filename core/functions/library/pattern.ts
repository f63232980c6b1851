/** LIKE, SIMILAR TO and the REGEXP functions. */

import { checkValueSize } from "../../allowance.ts";
import { messageOf, UserError } from "../../errors.ts";
import { TooLongError } from "../../patience.ts";
import { arrayOf, INT, STRING, withNullable } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { ScalarFunction } from "../definition.ts";
import { characterCount, positionAt } from "./code-points.ts";
import { compiledText, define, INTEGER, literalValue, optional, remembered, SOME_BOOLEAN, TEXT } from "./define.ts";
import { compileJavaRegex } from "./java-regex.ts";
import { javaRegexOf } from "./postgres-regex.ts";
import { ANY_CHARACTER, type Matcher, quoteRegex, Regex } from "./regex.ts";

type Test = Pick<Matcher, "test">;

/** One character of a pattern, and whether an escape made it stand for itself. */
interface PatternSymbol {
  readonly character: string;
  readonly escaped: boolean;
}

const WILDCARDS: Record<string, string | undefined> = { "%": `${ANY_CHARACTER}*`, _: ANY_CHARACTER };
const REGEX = compiledText(compileJavaRegex);

function symbolsOf(pattern: string, escapeCharacter: string | undefined, escapable: string): PatternSymbol[] {
  if (escapeCharacter !== undefined && characterCount(escapeCharacter) !== 1) {
    throw new UserError(`The ESCAPE must be one character, but it is ${quoteText(escapeCharacter)}.`);
  }
  const characters = Array.from(pattern);
  const symbols: PatternSymbol[] = [];
  for (let index = 0; index < characters.length; index++) {
    const escaped = characters[index] === escapeCharacter;
    const character = characters[escaped ? ++index : index];
    if (escaped && (character === undefined || !(escapable + escapeCharacter).includes(character))) {
      throw new UserError(
        `In the pattern ${quoteText(pattern)}, the escape must come before itself or one of ${escapable}.`,
      );
    }
    symbols.push({ character, escaped });
  }
  return symbols;
}

function matchingWhole(source: string): Regex {
  return new Regex(`^(?:${source})$`);
}

function likeTest(pattern: string, escapeCharacter?: string): Test {
  // With no ESCAPE, Flink still reads `\_` as an underscore.
  const symbols =
    escapeCharacter === undefined
      ? symbolsOf(pattern.replace(/\\(?!_)/g, "\\\\"), "\\", "_")
      : symbolsOf(pattern, escapeCharacter, "%_");
  const is = (symbol: PatternSymbol, wildcard: string): boolean => !symbol.escaped && symbol.character === wildcard;
  if (symbols.some((symbol) => is(symbol, "_"))) {
    const parts = symbols.map(({ character, escaped }) => (!escaped && WILDCARDS[character]) || quoteRegex(character));
    return matchingWhole(parts.join(""));
  }
  const pieces = [""];
  for (const symbol of symbols) pieces.push(is(symbol, "%") ? "" : pieces.pop() + symbol.character);
  return piecesTest(pieces);
}

/** The pieces, in order, with anything between them. */
function piecesTest([first, ...middle]: string[]): Test {
  const last = middle.pop();
  if (last === undefined) return { test: (text) => text === first };
  const test = (text: string): boolean => {
    if (!text.startsWith(first)) return false;
    let position = first.length;
    for (const piece of middle) {
      const found = text.indexOf(piece, position);
      if (found < 0) return false;
      position = found + piece.length;
    }
    return position + last.length <= text.length && text.endsWith(last);
  };
  return { test };
}

export function similarRegex(pattern: string, escapeCharacter?: string): Regex {
  let [source, classDepth] = ["", 0];
  for (const { character, escaped } of symbolsOf(pattern, escapeCharacter, "[]()|^-+*_%?{}")) {
    if (escaped || character === "\\" || character === "$") source += quoteRegex(character);
    else source += (classDepth === 0 && WILDCARDS[character]) || character;
    if (!escaped) classDepth = Math.max(0, classDepth + Number(character === "[") - Number(character === "]"));
  }
  try {
    return matchingWhole(source.replace(/\[:(WHITE)?([A-Z]+):\]/g, (_, _white, name) => `[:${name.toLowerCase()}:]`));
  } catch (error) {
    if (error instanceof TooLongError) throw error;
    throw new UserError(`${quoteText(pattern)} is not a SIMILAR TO pattern: ${messageOf(error)}.`);
  }
}

function matching<Name extends string>(
  name: Name,
  summary: string,
  compile: (pattern: string, escapeCharacter?: string) => Test,
): ScalarFunction<Name> {
  return define({
    name,
    usage: `s ${name} pattern [ESCAPE character]`,
    summary,
    takes: [TEXT, TEXT, optional(TEXT)],
    returns(_, ...parts) {
      const [pattern, escapeCharacter] = parts.map(literalValue) as string[];
      if (parts.every((part) => typeof literalValue(part) === "string")) compile(pattern, escapeCharacter);
      return SOME_BOOLEAN;
    },
    canFail: ({ args }) => args.slice(1).some((arg) => arg.kind !== "literal"),
    compile() {
      const testsFor = remembered((escapeCharacter?: string) =>
        remembered((pattern: string) => compile(pattern, escapeCharacter)),
      );
      return (text, pattern, escapeCharacter) => testsFor(escapeCharacter)(pattern).test(text);
    },
  });
}

function hasGroup(regex: Matcher | null, group: number): regex is Matcher {
  return regex !== null && group >= 0 && group <= regex.groupCount;
}

function extract(text: string, regex: Matcher | null, group = 0): string | null {
  return hasGroup(regex, group) ? (regex.matches(text, group, 1)[0]?.[group] ?? null) : null;
}

function extractAll(text: string, regex: Matcher | null, group = 1): (string | null)[] | null {
  return hasGroup(regex, group) ? regex.matches(text, group).map((match) => match[group] ?? null) : null;
}

function replaceAll(text: string, regex: Matcher | null, replacement: string): string | null {
  if (!regex) return null;
  let [result, start] = ["", 0];
  for (const match of regex.matches(text)) {
    result += text.slice(start, match.index) + replacement;
    checkValueSize(result.length);
    start = match.index + match[0].length;
  }
  return result + text.slice(start);
}

export const PATTERNS = [
  matching("LIKE", "Whether the whole string fits: `%` is any run of characters, and `_` any one.", likeTest),
  matching("SIMILAR TO", "As LIKE, with the `| * + ? {} () []` of regular expressions.", similarRegex),
  define({
    name: "REGEXP",
    usage: "REGEXP(s, regex)",
    summary: "Whether some part of the string matches.",
    takes: [TEXT, compiledText((pattern) => (pattern === "" ? null : compileJavaRegex(pattern)))],
    returns: SOME_BOOLEAN,
    run: (text, regex) => regex?.test(text) ?? false,
  }),
  define({
    name: "JAVA_REGEX",
    usage: "JAVA_REGEX(regex)",
    summary:
      "Spells one of Postgres's, which may have `[[:digit:]]` or `\\y`, as Java does. The operator `~` reads its pattern so.",
    takes: [compiledText(javaRegexOf)],
    returns: STRING,
    run: (regex) => regex,
  }),
  define({
    name: "REGEXP_REPLACE",
    usage: "REGEXP_REPLACE(s, regex, replacement)",
    summary: "Replaces every match. The replacement is plain text: `$1` is not a group.",
    takes: [TEXT, REGEX, TEXT],
    returns(_, regex) {
      const pattern = literalValue(regex);
      return withNullable(STRING, typeof pattern !== "string" || !compileJavaRegex(pattern));
    },
    run: replaceAll,
  }),
  define({
    name: "REGEXP_EXTRACT",
    usage: "REGEXP_EXTRACT(s, regex[, group])",
    summary: "A group of the first match, by default the whole match; NULL if there is none.",
    takes: [TEXT, REGEX, optional(INTEGER)],
    returns: STRING,
    run: extract,
  }),
  define({
    name: "REGEXP_EXTRACT_ALL",
    usage: "REGEXP_EXTRACT_ALL(s, regex[, group])",
    summary: "A group of every match, by default group 1.",
    takes: [TEXT, REGEX, optional(INTEGER)],
    returns: arrayOf(STRING),
    run: extractAll,
  }),
  define({
    name: "REGEXP_SUBSTR",
    usage: "REGEXP_SUBSTR(s, regex)",
    summary: "The first match; NULL if there is none.",
    takes: [TEXT, REGEX],
    returns: STRING,
    run: (text, regex) => extract(text, regex),
  }),
  define({
    name: "REGEXP_COUNT",
    usage: "REGEXP_COUNT(s, regex)",
    summary: "The number of matches.",
    takes: [TEXT, REGEX],
    returns: INT,
    run: (text, regex) => regex?.matches(text).length ?? null,
  }),
  define({
    name: "REGEXP_INSTR",
    usage: "REGEXP_INSTR(s, regex)",
    summary: "Where the first match starts, from 1; 0 if there is none.",
    takes: [TEXT, REGEX],
    returns: INT,
    run: (text, regex) => regex && positionAt(text, regex.matches(text, 0, 1)[0]?.index ?? -1),
  }),
];
