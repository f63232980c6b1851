/** The `csv` format. The decoder's context is the file's layout, once its first lines have shown it. */

import { isUtf8 } from "node:buffer";
import { kernelField } from "../../kernel/fields.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { OptionReader } from "../../option-reader.ts";
import { type Field, isString } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { LINE_FEED } from "../format/charset.ts";
import { DecodeError, type Decoder, type DecodeTarget } from "../format/decoder.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { ColumnNames, lacksColumn } from "../format/names.ts";
import { type ErrorHandler, nullInstead } from "../rows/parse-errors.ts";
import { inserted, malformed, NO_ROWS, recordDecoder, type TextRecord } from "../rows/records.ts";
import { textFlags } from "../text/options.ts";
import { checkedValue, checkUtf8 } from "../text/values.ts";
import { csvEncoder, csvHeader, writtenDelimiter } from "./encoder.ts";
import { type Layout, repeatsHeader } from "./header.ts";
import { csvInference } from "./inference.ts";
import { findLayout } from "./layout.ts";
import { type Cell, type Dialect, HASH, type Line, readLine } from "./lines.ts";
import { type CsvOptions, csvOptionsOf } from "./options.ts";
import { cellReader, checkCsvType } from "./values.ts";

export const csv: FormatDefinition = {
  create: csvFormat,
  extension: "csv",
  isPositional: true,
  holdsVariants: false,
  inference: csvInference,
  upload: {
    mediaTypes: ["text/csv"],
    pattern: /^(?:application|text)\/(?:csv|tab-separated-values)$/,
    // RFC 4180 has its own words for whether there is a header.
    optionValue: (name, value) =>
      name === "header" && (value === "present" || value === "absent") ? String(value === "present") : value,
  },
};

function csvFormat(reader: OptionReader, fields: readonly Field[]): RowFormat {
  for (const field of fields) checkCsvType(field);
  const options = csvOptionsOf(reader);
  const layout: Layout = {
    delimiter: writtenDelimiter(options),
    fields: fields.map((_, index) => index),
    hasHeader: false,
    isSpaced: false,
  };
  const hasHeader = options.hasHeader || options.skipsFirstLine;
  return {
    kind: "row",
    isChangelog: false,
    onBadValue: options.ignoresErrors ? "null" : undefined,
    charset: options.charset,
    decoder: (target) => csvDecoder(fields, options, target),
    encoder: (framing) => csvEncoder(fields, options, framing),
    fileHeader: hasHeader ? (kernel) => csvHeader(fields, options, kernel) : undefined,
    ownContext: hasHeader ? undefined : JSON.stringify(layout),
  };
}

/** It stands in for the column of a cell that none may take, as in `assembly/formats/csv.ts`. */
const MUST_BE_EMPTY = -2;

/** A layout as one decoder uses it. */
interface ResolvedLayout extends Layout {
  readonly context: string;
  readonly dialect: Dialect;
  /** The cell of each column that is read; -1 for none. */
  readonly cellOfColumn: readonly number[];
}

function csvDecoder(fields: readonly Field[], options: CsvOptions, target: DecodeTarget): Decoder {
  const { columns, timeZone } = target;
  const readers = fields.map((field) => cellReader(field, options, target));
  const others = new ColumnNames(target.otherColumns ?? []);
  let recent: ResolvedLayout | undefined;
  const resolve = (context: string): ResolvedLayout => {
    if (recent?.context === context) return recent;
    const layout: Layout = JSON.parse(context);
    const dialect = { ...options, delimiter: Buffer.from(layout.delimiter), trims: options.trims ?? layout.isSpaced };
    const unknownNames = Object.entries(layout.unknownNames ?? {}).filter(
      ([, name]) => others.match([name]).size === 0,
    );
    const cellOfColumn = columns.map((field) => layout.fields.indexOf(field));
    recent = { ...layout, context, dialect, cellOfColumn, unknownNames: Object.fromEntries(unknownNames) };
    return recent;
  };

  /** Finds a fault in any column, whether or not it is read. */
  const faultIn = (cells: readonly Cell[]): DecodeError | undefined => {
    try {
      for (const [index, cell] of cells.slice(0, fields.length).entries()) readers[index](cell, false);
      return undefined;
    } catch (error) {
      if (error instanceof DecodeError) return error;
      throw error;
    }
  };
  const isRow = (cells: readonly Cell[]): boolean =>
    fields.length > 0 && cells.length >= fields.length && !faultIn(cells);

  /** A header with other names would pass for a row in a query that reads only text, or that only counts. */
  const headerFault = (text: Buffer, line: Line): DecodeError | undefined => {
    const fault =
      isAllWords(line) && line.cells.length === fields.length && isUtf8(text.subarray(0, line.end))
        ? faultIn(line.cells)
        : undefined;
    return fault && withHeaderAdvice(fault, options);
  };

  const rowOf = ({ cells }: Line, { cellOfColumn }: ResolvedLayout, onError: ErrorHandler): Row =>
    columns.map((field, column) => {
      const cell = cells[cellOfColumn[column]];
      if (cell) return readers[field](cell, onError);
      return checkedValue(fields[field], cells[0], false, () => null);
    });

  /** Files that were joined end to end repeat their header. Where every column is text, it may be a row too. */
  const passHeader = ({ cells }: Line): [] => {
    if (!fields.every(({ type }) => isString(type))) return [];
    const option = options.textOptions.optionName("ignore-first-line");
    throw new DecodeError(`this line repeats the header. If it is a row, set '${option}'.`, cells[0].offset);
  };

  const nextRecord = (text: Buffer, start: number, context: string, isLast: boolean): TextRecord | undefined => {
    if (context === "") {
      const opening = findLayout(text, { fields, options, isRow }, isLast);
      if (!opening) return undefined;
      const found = JSON.stringify(opening.layout);
      const { firstRow } = opening;
      const fault = firstRow && !options.ignoresErrors ? headerFault(text, firstRow) : undefined;
      return firstRow && fault
        ? malformed(fault, firstRow.end, found)
        : { end: opening.end, context: found, rows: NO_ROWS };
    }
    const layout = resolve(context);
    const line = readLine(text, start, layout.dialect, isLast);
    if (line === undefined) return undefined;
    const rows: TextRecord["rows"] = (onError) => {
      if (line.error) throw line.error;
      if (isBlank(line, layout)) return [];
      checkUtf8(text, start, line.end, options.textOptions.optionName("charset"));
      if (repeatsHeader(text, line, layout, fields)) return passHeader(line);
      checkCellCount(line.cells, layout, options, onError);
      checkUnknownCells(line.cells, layout, options, onError);
      try {
        return inserted(rowOf(line, layout, onError));
      } catch (error) {
        throw error instanceof DecodeError && !layout.hasHeader && line.cells.length > 1 && isAllWords(line)
          ? withHeaderAdvice(error, options)
          : error;
      }
    };
    return { end: line.end, context, rows };
  };

  return recordDecoder({
    columns: columns.map((index) =>
      kernelField(fields[index], (type) => textFlags(type, options.textOptions, timeZone)),
    ),
    isChangelog: false,
    ignoresErrors: options.ignoresErrors,
    nextRecord,
    kernelReader({ kernel, root }) {
      let described: Address | undefined;
      return (address, maxRows, context) => {
        if (context === "") return address;
        const { dialect, fields: order, cellOfColumn, unknownNames, headerStart } = resolve(context);
        const lacksValue = cellOfColumn.some((cell, column) => cell < 0 && !fields[columns[column]].type.nullable);
        if (dialect.delimiter.length > 1 || lacksValue) return address;
        described ??= putDialect(
          kernel,
          { ...options, ...dialect, headerStart },
          order.map((field, cell) => (unknownNames?.[cell] === undefined ? columns.indexOf(field) : MUST_BE_EMPTY)),
        );
        return kernel.wasm.decodeCsv(root, described, address, maxRows);
      };
    },
  });
}

/** Under a header, a line of nothing but delimiters is a spreadsheet's empty row. */
function isBlank({ cells }: Line, { hasHeader }: Layout): boolean {
  return cells.length === 0 || (hasHeader && cells.every(({ text, isQuoted }) => text === "" && !isQuoted));
}

function checkCellCount(cells: readonly Cell[], layout: Layout, options: CsvOptions, onError: ErrorHandler): void {
  const expected = layout.fields.length;
  const isTrailing = cells.length === expected + 1 && cells[expected].text === "" && options.allowsTrailingDelimiter;
  if (cells.length > expected ? isTrailing || options.allowsLongLines : options.allowsShortLines) return;
  if (cells.length === expected || (cells.length === expected - 1 && layout.hasTrailingDelimiter)) return;
  const standard = layout.hasHeader ? `the header has ${expected}` : `the table has ${expected} columns`;
  const advice = cells.length === 1 ? ` Is '${options.textOptions.optionName("field-delimiter")}' right?` : "";
  const problem = `the line has ${cells.length} ${cells.length === 1 ? "field" : "fields"}, but ${standard}.${advice}`;
  const fault = new DecodeError(problem, cells[Math.min(expected, cells.length - 1)].offset);
  if (!onError || cells.length > expected) throw fault;
  onError(new DecodeError(`${problem} The rest were read as NULL.`, fault.offset));
}

function checkUnknownCells(
  cells: readonly Cell[],
  { unknownNames = {} }: Layout,
  options: CsvOptions,
  onError: ErrorHandler,
): void {
  for (const [index, name] of Object.entries(unknownNames)) {
    const cell = cells[Number(index)];
    if (!cell?.text || cell.text === options.nullLiteral) continue;
    nullInstead(new DecodeError(lacksColumn(name, options.textOptions.optionName("strict")), cell.offset), onError);
  }
}

function isAllWords({ cells }: Line): boolean {
  return cells.every(({ text }) => /^\s*\p{L}/u.test(text));
}

function withHeaderAdvice(error: DecodeError, { textOptions }: CsvOptions): DecodeError {
  const advice = `If this line is a header with other names, set '${textOptions.optionName("ignore-first-line")}'.`;
  return new DecodeError(`${error.message} ${advice}`, error.offset);
}

/** In the layout of `assembly/formats/csv.ts`. */
export function putDialect(
  kernel: Kernel,
  dialect: Dialect & Pick<CsvOptions, "nullLiteral" | "emptyIsNull"> & Pick<Layout, "headerStart">,
  columnOfCell: readonly number[],
): Address {
  const nullLiteral = dialect.nullLiteral === undefined ? null : Buffer.from(dialect.nullLiteral);
  const header = Buffer.from(dialect.headerStart ?? "");
  return kernel.put(
    Int32Array.of(
      dialect.delimiter[0],
      dialect.quote ?? LINE_FEED,
      dialect.escape ?? LINE_FEED,
      dialect.allowsComments ? HASH : LINE_FEED,
      Number(dialect.trims),
      Number(dialect.emptyIsNull),
      kernel.put(nullLiteral),
      nullLiteral?.length ?? 0,
      kernel.put(header),
      header.length,
      columnOfCell.length,
      ...columnOfCell,
    ),
  );
}
