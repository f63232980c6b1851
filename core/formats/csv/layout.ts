/** Works out from a file's first lines what its options leave open: the delimiter, and which line is the header. */
import { didYouMean } from "../../errors.ts";
import { type Field, isString, quoteName } from "../../types/sql-type.ts";
import { DecodeError } from "../format/decoder.ts";
import { ColumnNames } from "../format/names.ts";
import { asHeader, checkHeaderText, type Header, isSpaced, type Layout, layoutUnder, looseName } from "./header.ts";
import { type Cell, type Line, readLine } from "./lines.ts";
import type { CsvOptions } from "./options.ts";

/** A layout, and where the rows start. */
export interface Opening {
  readonly layout: Layout;
  readonly end: number;
  /** The first row, if no option says whether there is a header. */
  readonly firstRow?: Line;
}

export interface CsvTable {
  readonly fields: readonly Field[];
  readonly options: CsvOptions;
  /** Whether cells are valid values of the fields, in order. */
  isRow(cells: readonly Cell[]): boolean;
}

export const DELIMITERS = [",", ";", "\t", "|"];
/** How many lines may stand above the header, blank ones aside. */
export const MAX_TITLE_LINES = 20;

/** The first lines, as one delimiter cuts them. */
interface Reading {
  readonly delimiter: string;
  readonly lines: readonly Line[];
  /** Those up to the first that is full enough to be a row. */
  readonly opening: readonly Line[];
  /** Whether more input could add to those. */
  readonly isCutShort: boolean;
}

/** Undefined if it needs more input. */
export function findLayout(text: Buffer, table: CsvTable, isLast: boolean): Opening | undefined {
  const { fields, options } = table;
  const delimiters = options.delimiter
    ? [options.delimiter]
    : DELIMITERS.filter((mark) => mark === "," || text.includes(mark));
  const readings = delimiters.map((delimiter) => firstLines(text, delimiter, table, isLast));
  const header = options.hasHeader === false ? undefined : findHeader(readings, text, table);
  if (header) return { layout: layoutUnder(header, text, fields, options), end: header.line.end };

  // In a table of one column, a comma is an error, and any other delimiter is part of the value.
  const fitting = readings.find(({ opening }) => opening.at(-1)?.cells.length === fields.length);
  const { delimiter, opening, isCutShort } = fitting && fields.length > 1 ? fitting : readings[0];
  const [first] = opening;
  if (first === undefined || (isCutShort && !readings.some(endsInRows) && !table.isRow(first.cells))) return undefined;
  if (options.hasHeader) {
    const widest = opening.reduce((wide, line) => (filledCells(line) > filledCells(wide) ? line : wide));
    checkHeaderText(text, widest, options);
    const problem = new ColumnNames(fields).mismatch(widest.cells.map((cell) => cell.text));
    throw new DecodeError(`in the header, ${problem}`, widest.cells[0]?.offset ?? 0);
  }
  const layout = {
    delimiter,
    fields: fields.map((_, index) => index),
    hasHeader: false,
    // A space before text may be that text's own, but not one before a number.
    isSpaced: isSpaced(first) && fields.slice(1).some(({ type }) => !isString(type)),
  };
  const firstRow = options.hasHeader === undefined ? first : undefined;
  return { layout, end: options.skipsFirstLine ? first.end : 0, firstRow };
}

function firstLines(text: Buffer, delimiter: string, { fields, options }: CsvTable, isLast: boolean): Reading {
  const dialect = { ...options, delimiter: Buffer.from(delimiter), trims: options.trims ?? false };
  const lines: Line[] = [];
  for (let line = readLine(text, 0, dialect, isLast); line; line = readLine(text, line.end, dialect, isLast)) {
    if ((line.cells.length > 0 || line.error) && lines.push(line) > MAX_TITLE_LINES) break;
  }
  const full = lines.findIndex((line) => filledCells(line) >= fields.length);
  const isCutShort = full < 0 && lines.length <= MAX_TITLE_LINES && !isLast;
  return { delimiter, lines, opening: full < 0 ? lines : lines.slice(0, full + 1), isCutShort };
}

function filledCells({ cells }: Line): number {
  return cells.filter(({ text }) => text !== "").length;
}

/** Two lines of several values each are no titles, however few columns they fill. */
function endsInRows({ lines }: Reading): boolean {
  const [one, other] = lines.slice(-2).map(filledCells);
  return one > 1 && one === other;
}

/** It throws where a line may be the header or a row. */
function findHeader(readings: readonly Reading[], text: Buffer, table: CsvTable): Header | undefined {
  const { fields, options } = table;
  let best: Header | undefined;
  for (const { delimiter, opening } of readings) {
    for (const line of opening) {
      const header = asHeader(line, delimiter, fields);
      if (header.matches > (best?.matches ?? 0)) best = header;
      if (best?.matches === fields.length) return best;
    }
  }
  for (const reading of readings) {
    const lower = headerBelow(reading, table);
    if (lower) return lower;
  }
  if (!best || options.hasHeader) return best;
  if (!mayBeHeader(best, table)) return undefined;
  checkHeaderText(text, best.line, options);
  throw partialHeader(best, table);
}

/** A title with a comma in it may look as full as a row. A line below it is the header only if it names every column. */
function headerBelow({ delimiter, lines }: Reading, { fields, options, isRow }: CsvTable): Header | undefined {
  // One value, or a few single letters, may well be the names by chance.
  const word = fields.find(({ name }) => options.hasHeader || name.length > 1);
  if (fields.length < 2 || !word) return undefined;
  const wanted = looseName(word.name);
  for (const [index, line] of lines.entries()) {
    if (line.cells.length < fields.length || !line.cells.some(({ text }) => looseName(text) === wanted)) continue;
    const header = asHeader(line, delimiter, fields);
    if (header.matches < fields.length) continue;
    if (options.hasHeader || !lines.slice(0, index).some(({ cells }) => isRow(cells))) return header;
    throw new DecodeError(
      "this looks like a header, but the lines above it look like rows. " +
        `Set '${options.textOptions.optionName("header")}' to 'true' to pass over them, or to 'false' if all are rows.`,
      line.cells[0].offset,
    );
  }
  return undefined;
}

/** Of a line that names only some columns. A value may equal a name by chance, above all a name of one letter. */
function mayBeHeader({ line: { cells }, order, matches }: Header, { fields, options, isRow }: CsvTable): boolean {
  const words = cells.filter(({ text }, index) => order[index] >= 0 && text.length > 1);
  const hasNumber = cells.some(({ text }) => /^\s*[+-]?\d[\d\s.,:/TZ+-]*$/.test(text));
  if (!hasNumber) return words.length > 0 || !isRow(cells) || (matches > 1 && matches === fields.length - 1);
  if (words.length !== 1) return words.length > 1;
  // Years may name the columns after the first.
  return (words[0] === cells[0] && order[0] === 0) || (!options.ignoresErrors && !isRow(cells));
}

function partialHeader({ order, line }: Header, { fields, options: { textOptions } }: CsvTable): DecodeError {
  const { name } = fields.filter((_, index) => !order.includes(index))[0];
  const unmatched = line.cells.filter((_, index) => order[index] < 0).map(({ text }) => text);
  return new DecodeError(
    `this looks like a header, but it lacks the column ${quoteName(name)}.${didYouMean(name, unmatched)} ` +
      `Set '${textOptions.optionName("header")}' to 'true' to read missing columns as NULL, or to 'false' if this is a row; ` +
      `or set '${textOptions.optionName("ignore-first-line")}' to skip it and read by position.`,
    line.cells[0].offset,
  );
}
