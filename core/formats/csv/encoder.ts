/** Rows as CSV, quoted where Flink quotes. Where Flink would write a line that cannot be read back, this fails. */

import { batchOf, buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { type Field, isInterval, isNumeric, quoteName, type SqlType, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Row, Value } from "../../types/value.ts";
import { LINE_FEED, RETURN } from "../format/charset.ts";
import { type Encoder, type Framing, recordEnd } from "../format/encoder.ts";
import { ByteFlag, type Envelope, type EscapeRules, escapingOf, type Part, templateEncoder } from "../text/assemble.ts";
import { inCharset } from "../text/charset-encoder.ts";
import { columnWriter, putWritten, type Style, simpleWriter, type ValueWriter } from "../text/value-writer.ts";
import { HASH } from "./lines.ts";
import type { CsvOptions } from "./options.ts";

/** Flink quotes longer text without looking at it. */
const MAX_BARE_BYTES = 24;
/** Unquoted at the start of a file, that character would be dropped. */
const BYTE_ORDER_MARK_START = 0xef;

export function writtenDelimiter({ delimiter }: CsvOptions): string {
  return delimiter ?? ",";
}

export function csvEncoder(fields: readonly Field[], options: CsvOptions, framing: Framing): Encoder {
  const delimiter = writtenDelimiter(options);
  const style: Style = { ...options, separator: options.textOptions.standard === "ISO-8601" ? "T" : " " };
  // A line with one empty cell would be a blank line, which readers pass over.
  const isAlone = fields.length === 1;
  const quotes = options.quote === undefined ? "" : String.fromCharCode(options.quote, options.quote);
  const emptyCell = isAlone ? quotes : "";
  const escaping = escapingOf(
    options.quote === undefined ? quoteless(options) : quoting(options.quote, options, isAlone),
  );
  const hasDecimalComma = options.textOptions.decimalSeparator === ",";
  const areNumbersBare = !hasDecimalComma && !/[\w.+-]/.test(delimiter);
  const parts = fields.map(({ name, type }): Part => {
    const write = cellWriter(name, type, options, style);
    const isNumber = isNumeric(type) || isInterval(type) || type.kind === "BOOLEAN";
    return {
      label: "",
      nullText: options.nullLiteral || emptyCell,
      escaping: isNumber && areNumbersBare ? null : escaping,
      putText:
        hasDecimalComma && isNumber
          ? (kernel, column) => putWritten(kernel, column, write)
          : columnWriter(type, style, write),
      refusal: () =>
        new UserError(
          `A value of the column ${quoteName(name)} holds the delimiter or a line end, and CSV without quotes needs ` +
            `'${options.textOptions.optionName("escape-character")}' for that.`,
        ),
    };
  });
  const envelope: Envelope = ["", recordEnd(framing)];
  const encode = templateEncoder({ insert: envelope, delete: envelope, separator: delimiter, parts });
  const emptyLine = delimiter.repeat(fields.length - 1) + recordEnd(framing);
  const needsQuotes = options.hasHeader && !isAlone && options.quote !== undefined;
  return inCharset(needsQuotes ? quotingEmptyLines(encode, emptyLine, quotes) : encode, options.charset);
}

/** Under a header, readers take a line of nothing but delimiters for a spreadsheet's empty row. */
function quotingEmptyLines(encode: Encoder, emptyLine: string, quotes: string): Encoder {
  const [empty, quoted] = [Buffer.from(emptyLine), Buffer.from(quotes + emptyLine)];
  return (batch, kernel) => {
    const lines = encode(batch, kernel);
    if (!lines.offsets?.some((end, row, all) => row > 0 && end - all[row - 1] === empty.length)) return lines;
    const read = cellReader(lines);
    return buildColumn(lines.type, lines.length, (row) => (empty.equals(read(row) as Uint8Array) ? quoted : read(row)));
  };
}

export function csvHeader(fields: readonly Field[], options: CsvOptions, kernel: Kernel): Uint8Array {
  const titles = fields.map(({ name }) => ({ name, type: STRING }));
  const line = batchOf(
    titles.map(({ type }) => type),
    [titles.map(({ name }) => name)],
  );
  return csvEncoder(titles, options, "file")(line, kernel).values;
}

/** The bytes that would end a cell or hide a line. */
function marksOf(options: CsvOptions): number[] {
  return [Buffer.from(writtenDelimiter(options))[0], LINE_FEED, RETURN, ...(options.allowsComments ? [HASH] : [])];
}

function quoting(quote: number, options: CsvOptions, quotesEmpty: boolean): EscapeRules {
  const marks = [...marksOf(options), BYTE_ORDER_MARK_START];
  const lastUnsafe = Math.max(writtenDelimiter(options).charCodeAt(0), quote);
  return {
    quote,
    bareLengths: [Number(quotesEmpty), MAX_BARE_BYTES],
    ruleOf(byte) {
      const flags = ByteFlag.NeedsQuotes;
      if (byte === quote || byte === options.escape) return { text: String.fromCharCode(byte, byte), flags };
      return byte <= lastUnsafe || marks.includes(byte) ? { flags } : {};
    },
  };
}

function quoteless(options: CsvOptions): EscapeRules {
  const marks = marksOf(options);
  return {
    quote: 0,
    bareLengths: [0, 2 ** 31 - 1],
    ruleOf(byte) {
      if (byte !== options.escape && !marks.includes(byte)) return {};
      if (options.escape === undefined) return byte === HASH && marks[0] !== HASH ? {} : { flags: ByteFlag.Refused };
      const character = byte === LINE_FEED ? "n" : byte === RETURN ? "r" : String.fromCharCode(byte);
      return { text: String.fromCharCode(options.escape) + character };
    },
  };
}

function cellWriter(column: string, type: SqlType, options: CsvOptions, style: Style): ValueWriter {
  if (type.kind !== "ARRAY" && type.kind !== "ROW") {
    const write = simpleWriter(type, style);
    const hasComma = isNumeric(type) && options.textOptions.decimalSeparator === ",";
    return hasComma ? (value) => write(value).replace(".", ",") : write;
  }
  const types = type.kind === "ROW" ? type.fields.map((field) => field.type) : [type.element];
  const writers = types.map((part) => cellWriter(column, part, options, style));
  const { elementDelimiter, nullLiteral = "", textOptions } = options;
  const writeElement = (element: Value, index: number): string => {
    const text = element === null ? nullLiteral : writers[index % writers.length](element);
    if (!text.includes(elementDelimiter)) return text;
    throw new UserError(
      `${quoteText(text)}, in the column ${quoteName(column)}, holds the mark between elements. ` +
        `Set '${textOptions.optionName("array-element-delimiter")}' to another.`,
    );
  };
  return (value) => {
    const elements = (value as Row).map(writeElement);
    if (elements.length !== 1 || (elements[0] !== "" && elements[0] !== nullLiteral))
      return elements.join(elementDelimiter);
    throw new UserError(
      `A value of the column ${quoteName(column)} holds one element, which is empty or NULL. ` +
        "CSV cannot tell it from a value with none, so use another format.",
    );
  };
}
