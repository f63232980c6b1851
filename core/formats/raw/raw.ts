/** The `raw` format: each line, or each message, is the value of the table's one column. */

import { readerOf } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import { kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { widthOf } from "../../types/physical.ts";
import { type Field, isBinary, isFloating, isInteger, isString, quoteName, typeName } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { putDialect } from "../csv/csv.ts";
import { BINARY, charsetOf, LINE_FEED, RETURN } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { inserted, type RecordParser, recordDecoder } from "../rows/records.ts";
import { checkUtf8 } from "../text/values.ts";
import { rawEncoder } from "./encoder.ts";

/** To the kernel, lines are CSV that has no marks at all. */
const WHOLE_LINES = {
  delimiter: Buffer.of(LINE_FEED),
  quote: undefined,
  escape: undefined,
  allowsComments: false,
  trims: false,
  nullLiteral: undefined,
  emptyIsNull: false,
};

export const raw: FormatDefinition = {
  create: rawFormat,
  extension: "raw",
  isPositional: true,
  holdsVariants: false,
  inference: null,
  upload: null,
};

function rawFormat(options: OptionReader, fields: readonly Field[]): RowFormat {
  const [field] = fields;
  if (fields.length !== 1) throw new UserError(`The raw format needs one physical column, not ${fields.length}.`);
  const isText = isString(field.type);
  if (
    !(
      isText ||
      isBinary(field.type) ||
      isInteger(field.type) ||
      isFloating(field.type) ||
      field.type.kind === "BOOLEAN"
    )
  ) {
    throw new UserError(`The raw format cannot hold ${typeName(field.type)}, in the column ${quoteName(field.name)}.`);
  }
  const charset = charsetOf(options);
  const isBigEndian = options.choice("endianness", ["big-endian", "little-endian"]) !== "little-endian";
  const ignoresErrors = options.boolean("ignore-parse-errors") ?? false;
  const readValue = lineReader(field, isBigEndian, options.fullName("charset"));
  return {
    kind: "row",
    isChangelog: false,
    onBadValue: ignoresErrors ? "skip" : undefined,
    charset: isText ? charset : BINARY,
    encoder: (framing) => rawEncoder(field, { charset, isBigEndian }, framing),
    decoder({ columns }) {
      const kernelReader: RecordParser["kernelReader"] = ({ kernel, root }) => {
        const dialect = putDialect(kernel, WHOLE_LINES, [columns.length - 1]);
        return (address, maxRows) => kernel.wasm.decodeCsv(root, dialect, address, maxRows);
      };
      return recordDecoder({
        columns: columns.map(() => kernelField(field)),
        isChangelog: false,
        ignoresErrors,
        kernelReader: isText ? kernelReader : undefined,
        wholeMessage: {
          read(bytes) {
            if (bytes === null && !field.type.nullable && columns.length > 0) {
              throw new DecodeError(`it is null, but the column ${quoteName(field.name)} is NOT NULL.`, 0);
            }
            return inserted([bytes && readValue(bytes, 0, bytes.length)].slice(0, columns.length));
          },
          kernelReader:
            ({ kernel, root }) =>
            (start, end) =>
              kernel.wasm.decodeRaw(root, start, end, isBigEndian),
        },
        nextRecord(text, start, context, isLast) {
          // A number's own bytes may hold a line feed.
          const fixedEnd = start + widthOf(field.type);
          if (fixedEnd >= text.length && !isLast) return undefined;
          const feed = text[fixedEnd] === LINE_FEED ? fixedEnd : text.indexOf(LINE_FEED, start);
          if (start === text.length || (feed < 0 && !isLast)) return undefined;
          const hasReturn = feed > start && text[feed - 1] === RETURN && widthOf(field.type) === 0;
          const end = feed < 0 ? text.length : feed - Number(hasReturn);
          const rows = () => inserted([readValue(text, start, end)].slice(0, columns.length));
          return { end: feed < 0 ? end : feed + 1, context, rows };
        },
      });
    },
  };
}

function lineReader(
  { name, type }: Field,
  isBigEndian: boolean,
  charsetOption: string,
): (text: Buffer, start: number, end: number) => Value {
  const read = readerOf(type);
  const width = widthOf(type);
  return (text, start, end) => {
    if (isString(type)) checkUtf8(text, start, end, charsetOption);
    if (width === 0) return read(text, start, end);
    if (end - start !== width) {
      throw new DecodeError(`the column ${quoteName(name)} takes ${width} bytes, not ${end - start}.`, start);
    }
    const bytes = Buffer.from(text.subarray(start, end));
    return read(isBigEndian ? bytes.reverse() : bytes, 0, width);
  };
}
