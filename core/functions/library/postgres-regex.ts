/** Turns Postgres's regular expressions into Java's, where the two read the same text in other ways. */
import { UserError } from "../../errors.ts";
import { quoteText } from "../../types/text.ts";
import { compileJavaRegex, POSIX_CLASSES } from "./java-regex.ts";

const ESCAPES: Readonly<Record<string, string | undefined>> = {
  "\\y": "\\b",
  "\\Y": "\\B",
  "\\m": "\\b(?=\\w)",
  "\\M": "\\b(?!\\w)",
  "\\b": "\\x08",
  "\\B": "\\\\",
  "\\Z": "\\z",
};
const CLASSES = new Map([
  ...POSIX_CLASSES.map((name) => [`[:${name.toLowerCase()}:]`, `\\p{${name}}`] as const),
  ["[:word:]", "\\w"],
  // In Java these two join classes.
  ["[", "\\["],
  ["&", "\\&"],
]);

/** An escape, or the bracket that opens a class and its members. */
const PART = /\\.|\[(\^?\]?(?:\[:\w+:\]|\\.|[^\]])*)/gs;
const MEMBER = /\\.|\[:\w+:\]|[[&]/gs;

export function javaRegexOf(pattern: string): string {
  const malformed = (): never => {
    throw new UserError(`${quoteText(pattern)} is not a regular expression.`);
  };
  const member = (part: string): string =>
    part[0] === "\\" ? (ESCAPES[part] ?? part) : (CLASSES.get(part) ?? malformed());
  const java = pattern.replace(PART, (part, members?: string) =>
    members === undefined ? member(part) : `[${members.replace(MEMBER, member)}`,
  );
  return compileJavaRegex(java) ? java : malformed();
}
