/** The header and the columns that the start of a CSV file shows. Where a line may be a header or a row, it asks. */

import { UserError } from "../../errors.ts";
import { isNumeric, quoteName, type SqlType, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Inference, Sample } from "../format/inference.ts";
import { byColumnName } from "../format/names.ts";
import { inferredField, typeOfTexts } from "../text/inferred-types.ts";
import { separatorAdvice } from "../text/numbers.ts";
import { readSamples } from "../text/samples.ts";
import { positionalName } from "./header.ts";
import { DELIMITERS, MAX_TITLE_LINES } from "./layout.ts";
import { readLine } from "./lines.ts";
import { type CsvOptions, csvOptionsOf } from "./options.ts";
import { looksLikeNull } from "./values.ts";

type Cells = readonly string[];

/** How many lines are enough to tell a header from them. */
const JUDGED_LINES = 1000;

/** A title may look like a row, so this many of the first rows are searched for a header. */
const ODD_LINES = 4;

interface SampledColumn {
  readonly name: string;
  readonly texts: readonly string[];
}

export const csvInference: Inference = {
  async columns(files, reader, declared = []) {
    const options = csvOptionsOf(reader);
    const tables = await readSamples(files, reader, (sample) => csvColumns(sample, options));
    return Array.from(byColumnName(tables), ([name, parts]) => {
      const given = declared.find((column) => column.name === name);
      if (given) return given;
      const texts = parts.flatMap((part) => part.texts);
      return inferredField(name, csvType({ name, texts }, options), texts, options.textOptions);
    });
  },
  options: {
    header(columns, options) {
      const hasNames = columns.some(({ name }, index) => name !== positionalName(index));
      return hasNames && options.written("ignore-first-line") === undefined ? "true" : undefined;
    },
  },
};

/** Numbers in a notation that is not read would be text, and so would be compared and sorted wrongly. */
function csvType({ name, texts }: SampledColumn, { textOptions }: CsvOptions): SqlType {
  const type = typeOfTexts(texts, textOptions);
  if (type !== STRING) return type;
  const areNumbers = (some: readonly string[], decimalSeparator = textOptions.decimalSeparator): boolean =>
    isNumeric(typeOfTexts(some, { ...textOptions, decimalSeparator }));
  const refusal = (text: string, advice: string): UserError =>
    new UserError(
      `The type of the column ${quoteName(name)} cannot be inferred, as it holds numbers such as ${quoteText(text)}. ${advice}`,
    );
  const withComma = textOptions.decimalSeparator ? undefined : texts.find((text) => text.includes(","));
  if (withComma && (areNumbers(texts, ".") || areNumbers(texts, ",")))
    throw refusal(withComma, separatorAdvice(textOptions));
  const odd = texts.find((text) => inUsualSigns(text) !== text);
  if (odd && areNumbers(texts.map(inUsualSigns))) throw refusal(odd, "Declare it STRING, and convert it in a query.");
  return STRING;
}

/** Replaces wide digits, and the minus of a typographer or of an accountant, by the usual ones. */
function inUsualSigns(text: string): string {
  return text.normalize("NFKC").replace(/^\u2212(.+)$|^\((.+)\)$|^(.+)-$/, "-$1$2$3");
}

/** Undefined if the sample has no line. */
function csvColumns(sample: Sample, options: CsvOptions): SampledColumn[] | undefined {
  const lines = linesOf(sample, options);
  if (lines.length === 0) return undefined;
  const at = headerLine(lines.slice(0, JUDGED_LINES), sample.name, options);
  const header = lines[at] ?? [];
  const rows = at < 0 ? lines : rowsUnder(lines, at);
  const repeated = header.find((name, index) => name !== "" && header.indexOf(name) < index);
  if (repeated) throw cannotInfer(sample.name, `its header has ${quoteText(repeated)} twice. Declare them.`);
  if (sample.isWhole && endsInTotal(rows)) {
    throw cannotInfer(
      sample.name,
      `${lineText(rows[rows.length - 1])} is a total and not a row. Remove it, or declare them.`,
    );
  }
  const columns = Array.from({ length: at < 0 ? commonestLines(lines)[0].length : header.length }, (_, index) => ({
    name: header[index] || positionalName(index),
    texts: textsAt(rows, index, options),
  }));
  // A delimiter at the end of each line makes no column.
  const isUnnamed = (index: number): boolean => (at < 0 ? index === columns.length - 1 : header[index] === "");
  return columns.filter((_, index) => !isUnnamed(index) || rows.some((cells) => cells[index]));
}

/** Its position among the lines, or -1. */
function headerLine(lines: readonly Cells[], file: string, options: CsvOptions): number {
  if (options.skipsFirstLine) return 0;
  if (options.hasHeader === false) return -1;
  const width = commonestLines(lines).reduce((most, cells) => Math.max(most, cells.findLastIndex(Boolean) + 1), 1);
  const at = Math.max(
    0,
    lines.slice(0, MAX_TITLE_LINES + 1).findIndex((cells) => !isTitle(cells, width)),
  );
  if (options.hasHeader) return at;

  const rows = rowsUnder(lines, at);
  const verdict = verdictOn(lines[at], rows, options);
  // A title that is as wide as a row may be one, unless an empty row sets it apart.
  const isUnderRows = at > 0 && lines[at - 1].length >= width && !/^(?:sep=.?)?$/.test(lines[at - 1][0]);
  if (verdict === "row") {
    const odd = lines
      .slice(0, at + ODD_LINES)
      .find((cells, index) => verdictOn(cells, lines.slice(Math.max(at, index + 1)), options) === "header");
    if (!odd) return -1;
    throw cannotInfer(file, `${lineText(odd)} is no row, and no header that has only titles above it. Declare them.`);
  }
  if (verdict === "header" || (verdict === "words" && !isUnderRows)) {
    if (rows.length < 3 || verdictOn(rows[0], rows.slice(1), options) !== "header") return at;
    throw cannotInfer(file, `both ${lineText(lines[at])} and the next line look like its header. Declare them.`);
  }
  const advice = `Set '${options.textOptions.optionName("header")}' to 'true' or 'false'.`;
  throw cannotInfer(file, `${lineText(lines[at])} may be its header or a row. ${advice}`);
}

/** A spreadsheet pads a title with delimiters. A line that starts with an empty cell may be a data frame's header. */
function isTitle(cells: Cells, width: number): boolean {
  const filled = cells.filter(Boolean).length;
  return filled === 0 || cells.length < width || (cells[0] !== "" && filled * 2 <= width);
}

/** A `header` has words over columns of other types. `words` over nothing but text are taken for one too. */
function verdictOn(line: Cells, rows: readonly Cells[], options: CsvOptions): "header" | "words" | "row" | "unclear" {
  const isText = (texts: readonly string[]): boolean => typeOfTexts(texts, options.textOptions) === STRING;
  const cells = line.map((text, index) => {
    const below = textsAt(rows, index, options);
    const isAbsent = text === "" || text === "-" || text === options.nullLiteral;
    const isWord = !isAbsent && isText([text]) && /[^\d\s.,:/+-]/.test(text);
    const isTyped = !isText(below);
    return {
      isValue: !isAbsent && !isWord,
      namesType: isWord && isTyped && !looksLikeNull(text),
      // A data frame's index has no name.
      mayBeValue: isWord
        ? isTyped || below.includes(text)
        : below.length > 0 && (index > 0 || below.length < rows.length),
    };
  });
  const namesType = cells.some((cell) => cell.namesType);
  if (cells.some((cell) => cell.isValue)) return namesType || countsUp(line) ? "unclear" : "row";
  if (namesType) return "header";
  return cells.some((cell) => cell.mayBeValue) ? "unclear" : "words";
}

/** Years name the columns of many tables, and 0, 1, 2 those of a data frame that has no names. */
function countsUp(line: Cells): boolean {
  const numbers = line.filter((text) => /^\d+$/.test(text)).map(Number);
  const startsRun = (numbers[0] >= 1900 && numbers[0] <= 2100) || (numbers[0] === 0 && line[0] === "");
  return numbers.length > 1 && startsRun && numbers.every((number, index) => number === numbers[0] + index);
}

function endsInTotal(rows: readonly Cells[]): boolean {
  const isTotal = (cells: Cells): boolean => /^(?:(?:grand )?totals?|sum):?$/i.test(cells.find(Boolean) ?? "");
  return rows.length > 2 && rows.findIndex(isTotal) === rows.length - 1;
}

function rowsUnder(lines: readonly Cells[], at: number): Cells[] {
  return lines.slice(at + 1).filter((cells) => cells.some(Boolean) && !Bun.deepEquals(cells, lines[at]));
}

function textsAt(rows: readonly Cells[], index: number, { nullLiteral }: CsvOptions): string[] {
  return rows.map((cells) => cells[index]).filter((text) => text && text !== nullLiteral);
}

/** Splits by the delimiter that makes the most cuts in lines of one width. */
function linesOf({ text, isWhole }: Sample, options: CsvOptions): Cells[] {
  const tables = (options.delimiter ? [options.delimiter] : DELIMITERS).map((delimiter) => {
    const dialect = { ...options, delimiter: Buffer.from(delimiter), trims: true };
    const lines: Cells[] = [];
    if (delimiter !== (options.delimiter ?? ",") && !text.includes(delimiter)) return { lines, cuts: 0 };
    for (let line = readLine(text, 0, dialect, isWhole); line; line = readLine(text, line.end, dialect, isWhole)) {
      if (line.cells.length > 0 && !line.error) lines.push(line.cells.map((cell) => cell.text));
    }
    const commonest = commonestLines(lines);
    const width = commonest[0]?.length ?? 1;
    // Commas in every row, but in no line above them, are those of decimals or of prose.
    const isInHeader = commonest[0] === lines[0] || commonest[0]?.every((cell) => !/^[+-]?\d/.test(cell));
    return { lines, cuts: commonest.length * (width - 1), isInHeader: width > 1 && isInHeader };
  });
  const rank = ({ cuts, isInHeader }: (typeof tables)[number]): number => cuts + (isInHeader ? text.length : 0);
  return tables.reduce((best, next) => (rank(next) > rank(best) ? next : best)).lines;
}

/** Those of the commonest width, or the greater of two that are as common. */
function commonestLines(lines: readonly Cells[]): readonly Cells[] {
  const widths = [...Map.groupBy(lines, (cells) => cells.length).values()];
  return widths.sort((a, b) => b.length - a.length || b[0].length - a[0].length)[0] ?? [];
}

function lineText(cells: Cells): string {
  return `the line ${quoteText(cells.join(", "))}`;
}

function cannotInfer(file: string, reason: string): UserError {
  return new UserError(`The columns cannot be inferred from ${file}, as ${reason}`);
}
