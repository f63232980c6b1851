import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";
import { charsetOf } from "../format/charset.ts";
import { type TextOptions, textOptionsOf } from "../text/options.ts";
import type { Dialect } from "./lines.ts";

export interface CsvOptions extends Omit<Dialect, "delimiter" | "trims"> {
  /** If undefined, it is detected in each file. */
  readonly delimiter: string | undefined;
  /** If undefined, cells are trimmed only if the header has a space after each delimiter. */
  readonly trims: boolean | undefined;
  /** Whether a line names the columns. If undefined, that is detected in each file. */
  readonly hasHeader: boolean | undefined;
  readonly skipsFirstLine: boolean;
  readonly elementDelimiter: string;
  readonly nullLiteral: string | undefined;
  readonly emptyIsNull: boolean;
  readonly allowsShortLines: boolean;
  readonly allowsLongLines: boolean;
  readonly allowsTrailingDelimiter: boolean;
  readonly ignoresErrors: boolean;
  readonly hasPlainDecimals: boolean;
  readonly textOptions: TextOptions;
  readonly charset: string | undefined;
}

export function csvOptionsOf(options: OptionReader): CsvOptions {
  const mark = (name: string): number | undefined =>
    options.parsed(name, "one ASCII character", (text) => (/^[!-~]$/.test(text) ? text.charCodeAt(0) : undefined));
  const conflict = (one: string, other: string): UserError =>
    new UserError(`The options '${options.fullName(one)}' and '${options.fullName(other)}' contradict each other.`);
  const delimiter = options.parsed("field-delimiter", "one character, such as ';' or '\\t'", readDelimiter);
  const [givenQuote, escapeMark] = [mark("quote-character"), mark("escape-character")];
  const isQuoteless = options.boolean("disable-quote-character") ?? false;
  if (isQuoteless && givenQuote !== undefined) throw conflict("quote-character", "disable-quote-character");
  const quote = isQuoteless ? undefined : (givenQuote ?? '"'.charCodeAt(0));
  if (delimiter && delimiter.charCodeAt(0) === quote) throw conflict("field-delimiter", "quote-character");
  if (delimiter && delimiter.charCodeAt(0) === escapeMark) throw conflict("field-delimiter", "escape-character");
  const [hasHeader, skipsFirstLine] = [options.boolean("header"), options.boolean("ignore-first-line")];
  if (hasHeader && skipsFirstLine) throw conflict("header", "ignore-first-line");
  return {
    delimiter,
    quote,
    // A quote that escapes itself is what RFC 4180 has anyway.
    escape: escapeMark === quote ? undefined : escapeMark,
    allowsComments: options.boolean("allow-comments") ?? false,
    trims: options.boolean("trim-spaces"),
    hasHeader: hasHeader ?? (skipsFirstLine === undefined ? undefined : false),
    skipsFirstLine: skipsFirstLine ?? false,
    elementDelimiter: options.parsed("array-element-delimiter", "some text", (text) => text || undefined) ?? ";",
    nullLiteral: options.text("null-literal"),
    emptyIsNull: options.boolean("empty-string-as-null") ?? false,
    allowsShortLines: options.boolean("fail-on-missing-columns") === false,
    allowsLongLines: options.boolean("ignore-trailing-unmappable") ?? false,
    allowsTrailingDelimiter: options.boolean("allow-trailing-comma") ?? true,
    ignoresErrors: options.boolean("ignore-parse-errors") ?? false,
    hasPlainDecimals: options.boolean("write-bigdecimal-in-scientific-notation") === false,
    textOptions: textOptionsOf(options),
    charset: charsetOf(options),
  };
}

/** Flink takes Java's escapes here. */
function readDelimiter(text: string): string | undefined {
  const character = text
    .replace(/^\\u([0-9a-f]{4})$/i, (_, unit: string) => String.fromCharCode(Number.parseInt(unit, 16)))
    .replace(/^\\([0-7]{1,3})$/, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)))
    .replace(/^\\t$/, "\t")
    .replace(/^\\\\$/, "\\");
  return character.length === 1 && !"\n\r\0".includes(character) ? character : undefined;
}
