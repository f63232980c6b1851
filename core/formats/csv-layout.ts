/** Works out from a file's first lines what its options leave open: the delimiter, and the header with its order. */
import { didYouMean } from "../errors.ts";
import { type Field, quoteName } from "../types/sql-type.ts";
import { type Cell, type Line, readLine } from "./csv-lines.ts";
import type { CsvOptions } from "./csv-options.ts";
import { DecodeError } from "./format.ts";

export interface Layout {
  readonly delimiter: string;
  /** The field in each cell of a line; -1 for none. */
  readonly fields: readonly number[];
  readonly hasHeader: boolean;
  /** Whether the header has a space after each delimiter. */
  readonly isSpaced: boolean;
}

/** A layout, and where the rows start. */
export interface Opening {
  readonly layout: Layout;
  readonly end: number;
}

export const DELIMITERS = [",", ";", "\t", "|"];
/** How many lines may stand above the header, blank ones aside. */
const MAX_TITLE_LINES = 20;

interface Reading {
  readonly delimiter: string;
  /** Up to the first that is full enough to be a row. */
  readonly lines: readonly Line[];
  /** Whether more input could add to them. */
  readonly isCutShort: boolean;
}

interface Header extends Opening {
  readonly line: Line;
  readonly matches: number;
}

/** Undefined if it needs more input. `isRow` says whether cells are valid values of the fields, in order. */
export function findLayout(
  text: Buffer,
  fields: readonly Field[],
  options: CsvOptions,
  isLast: boolean,
  isRow: (cells: readonly Cell[]) => boolean,
): Opening | undefined {
  // In a table of one column, any other delimiter is part of the value.
  const delimiters = options.delimiter ? [options.delimiter] : fields.length > 1 ? DELIMITERS : [","];
  const readings = delimiters.map((delimiter) => firstLines(text, delimiter, fields.length, options, isLast));
  const header = readings
    .flatMap(({ delimiter, lines }) => lines.map((line) => asHeader(line, delimiter, fields)))
    .reduce<Header | undefined>((best, next) => (next.matches > (best?.matches ?? 0) ? next : best), undefined);
  if (options.hasHeader !== false && header?.matches === fields.length) return checked(header, fields);

  if (options.hasHeader && header) return checked(header, fields);
  if (options.hasHeader === undefined && header && mayBeHeader(header, fields, options, isRow)) {
    throw partialHeader(header, fields, options);
  }

  const reading = readings.find(({ lines }) => lines.at(-1)?.cells.length === fields.length) ?? readings[0];
  const [first] = reading.lines;
  if (first === undefined || (reading.isCutShort && !isRow(first.cells))) return undefined;
  if (options.hasHeader) {
    throw new DecodeError("no line names any of the table's columns.", first.cells[0]?.offset ?? 0);
  }
  const layout = {
    delimiter: reading.delimiter,
    fields: fields.map((_, index) => index),
    hasHeader: false,
    isSpaced: false,
  };
  return { layout, end: options.skipsFirstLine ? first.end : 0 };
}

function firstLines(
  text: Buffer,
  delimiter: string,
  fieldCount: number,
  options: CsvOptions,
  isLast: boolean,
): Reading {
  const dialect = { ...options, delimiter: Buffer.from(delimiter), trims: options.trims ?? false };
  const lines: Line[] = [];
  for (let at = 0; lines.length <= MAX_TITLE_LINES; ) {
    const line = readLine(text, at, dialect, isLast);
    if (line === undefined) return { delimiter, lines, isCutShort: !isLast };
    at = line.end;
    if (line.cells.length > 0 || line.error) lines.push(line);
    if (line.cells.filter((cell) => cell.text !== "").length >= fieldCount) break;
  }
  return { delimiter, lines, isCutShort: false };
}

/** Names match exactly; failing that, in any letter case; failing that, whatever stands between their words. */
const NAME_FORMS: readonly ((name: string) => string)[] = [
  (name) => name,
  (name) => name.trim().normalize().toLowerCase(),
  (name) =>
    name
      .normalize()
      .toLowerCase()
      .replace(/[\s_-]/g, ""),
];

function asHeader(line: Line, delimiter: string, fields: readonly Field[]): Header {
  const order = line.cells.map(() => -1);
  for (const form of NAME_FORMS) {
    const names = line.cells.map(({ text }) => form(text));
    for (const [field, { name }] of fields.entries()) {
      if (order.includes(field)) continue;
      const wanted = form(name);
      const cell = names.findIndex((candidate, index) => candidate === wanted && wanted !== "" && order[index] < 0);
      if (cell >= 0) order[cell] = field;
    }
  }
  const matches = order.filter((field) => field >= 0).length;
  const isSpaced = order.length > 1 && line.cells.slice(1).every(({ text }) => text.startsWith(" "));
  return { layout: { delimiter, fields: order, hasHeader: true, isSpaced }, end: line.end, line, matches };
}

/** Of a line that names only some columns. A value may equal a name by chance, above all a name of one letter. */
function mayBeHeader(
  { line: { cells }, layout }: Header,
  fields: readonly Field[],
  options: CsvOptions,
  isRow: (cells: readonly Cell[]) => boolean,
): boolean {
  if (cells.some(({ text }) => /^\s*[+-]?\d/.test(text))) return false;
  const names = cells.filter(({ text }, index) => layout.fields[index] >= 0 && text.length > 1).length;
  return (names > 1 && names * 2 >= fields.length) || (!options.ignoresErrors && !isRow(cells));
}

function checked(header: Header, fields: readonly Field[]): Opening {
  const { cells } = header.line;
  for (const [index, cell] of cells.entries()) {
    const first = cells.findIndex(({ text }) => text === cell.text);
    const field = header.layout.fields[first];
    if (first < index && field >= 0) {
      throw new DecodeError(`the header names the column ${quoteName(fields[field].name)} twice.`, cell.offset);
    }
  }
  return header;
}

function partialHeader({ layout, line }: Header, fields: readonly Field[], { spelling }: CsvOptions): DecodeError {
  const { name } = fields.filter((_, index) => !layout.fields.includes(index))[0];
  const unmatched = line.cells.filter((_, index) => layout.fields[index] < 0).map(({ text }) => text);
  return new DecodeError(
    `this looks like a header, but it lacks the column ${quoteName(name)}.${didYouMean(name, unmatched)} ` +
      `Set '${spelling.optionName("header")}' to 'true' to read missing columns as NULL, or to 'false' if this is a row; ` +
      `or set '${spelling.optionName("ignore-first-line")}' to skip it and read by position.`,
    line.cells[0].offset,
  );
}
