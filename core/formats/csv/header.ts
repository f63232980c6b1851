/** A line of CSV as a header: which field each of its cells names. */
import { type Field, quoteName } from "../../types/sql-type.ts";
import { encodingOf } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import { refusesColumns } from "../text/options.ts";
import { checkUtf8 } from "../text/values.ts";
import type { Cell, Line } from "./lines.ts";
import type { CsvOptions } from "./options.ts";

/** It is the decoder's context, and so is stored with a file's position. */
export interface Layout {
  readonly delimiter: string;
  /** The field in each cell of a line; -1 for none. */
  readonly fields: readonly number[];
  readonly hasHeader: boolean;
  /** Whether the header, or else the first row, has a space after each delimiter. */
  readonly isSpaced: boolean;
  /** Whether the header ends in a delimiter, which its rows may lack. */
  readonly hasTrailingDelimiter?: boolean;
  /** The header's first characters, by which the kernel knows a line that may repeat it. */
  readonly headerStart?: string;
  /** Under the option `strict`, the names of the cells that no field has, by their positions. */
  readonly unknownNames?: Readonly<Record<number, string>>;
}

export interface Header {
  readonly line: Line;
  readonly delimiter: string;
  /** The field that each cell names; -1 for none. */
  readonly order: readonly number[];
  readonly matches: number;
}

/** The kernel compares this many at once. */
const HEADER_START_BYTES = 16;

/** Names match exactly; failing that, in any letter case; failing that, whatever stands between their words. */
const NAME_FORMS: readonly ((name: string) => string)[] = [String, anyCase, looseName];

function anyCase(name: string): string {
  return name.trim().normalize().toLowerCase();
}

export function looseName(name: string): string {
  return anyCase(name).replace(/[\s_-]/g, "");
}

/** What a column is called that no header names. */
export function positionalName(index: number): string {
  return `f${index}`;
}

export function isSpaced({ cells }: Line): boolean {
  return cells.length > 1 && cells.slice(1).every(({ text }) => text.startsWith(" "));
}

export function asHeader(line: Line, delimiter: string, fields: readonly Field[]): Header {
  const order = line.cells.map(() => -1);
  const unmatched = new Set(fields.keys());
  const match = (names: readonly string[], form: (name: string) => string): void => {
    const free = [...order.keys()].filter((cell) => order[cell] < 0);
    const cellsByName = Map.groupBy(free, (cell) => form(names[cell]));
    for (const field of unmatched) {
      const wanted = form(fields[field].name);
      const cell = wanted === "" ? undefined : cellsByName.get(wanted)?.shift();
      if (cell === undefined) continue;
      order[cell] = field;
      unmatched.delete(field);
    }
  };
  const texts = line.cells.map(({ text }) => text);
  for (const form of NAME_FORMS) match(texts, form);
  // A header may leave a column unnamed, as pandas does its index.
  if (unmatched.size < fields.length) match(line.cells.map(cellName), String);
  return { line, delimiter, order, matches: fields.length - unmatched.size };
}

/** Throws if the header is not sound. `text` holds its line. */
export function layoutUnder(header: Header, text: Buffer, fields: readonly Field[], options: CsvOptions): Layout {
  const { line, delimiter, order } = header;
  const { cells } = line;
  checkHeaderText(text, line, options);
  checkRivals(header, fields);
  const unknownNames = cells.flatMap((cell, index) => (order[index] < 0 ? [[index, cellName(cell, index)]] : []));
  const start = text.subarray(cells[0].offset, line.end - 1).subarray(0, HEADER_START_BYTES);
  // A streaming decoder leaves out a character that is cut in two.
  const headerStart = new TextDecoder().decode(start, { stream: true }).trimEnd();
  return {
    delimiter,
    fields: order,
    hasHeader: true,
    isSpaced: isSpaced(line),
    ...(cells.at(-1)?.text === "" && order.at(-1) === -1 && { hasTrailingDelimiter: true }),
    ...(cells.length > 1 && { headerStart }),
    ...(refusesColumns(options.textOptions) && { unknownNames: Object.fromEntries(unknownNames) }),
  };
}

/** A name in another character set would only seem to be missing. */
export function checkHeaderText(text: Buffer, { cells, end }: Line, { textOptions }: CsvOptions): void {
  checkUtf8(text, cells[0]?.offset ?? end, end, textOptions.optionName("charset"));
}

/** Whether a line names the columns just as the file's header did. */
export function repeatsHeader(text: Buffer, line: Line, layout: Layout, fields: readonly Field[]): boolean {
  if (!layout.headerStart) return false;
  const { offset } = line.cells[0];
  const start = offset + encodingOf(text.subarray(offset)).markBytes;
  if (!text.toString("utf8", start, start + HEADER_START_BYTES).startsWith(layout.headerStart)) return false;
  return Bun.deepEquals(asHeader(line, layout.delimiter, fields).order, layout.fields);
}

/** A cell that no field took may not have as good a claim to one as the cell that it did take. */
function checkRivals({ line: { cells }, order }: Header, fields: readonly Field[]): void {
  const spare = cells.filter(({ text }, index) => order[index] < 0 && text !== "");
  for (const form of spare.length > 0 ? NAME_FORMS : []) {
    const claims = new Map(spare.map((cell) => [form(cell.text), cell]));
    for (const [index, field] of order.entries()) {
      if (field < 0) continue;
      const { name } = fields[field];
      const rival = claims.get(form(name));
      if (rival && form === NAME_FORMS.find((any) => any(cells[index].text) === any(name))) {
        throw new DecodeError(`the header names the column ${quoteName(name)} twice.`, rival.offset);
      }
    }
  }
}

function cellName({ text }: Cell, index: number): string {
  return text.trim() || positionalName(index);
}
