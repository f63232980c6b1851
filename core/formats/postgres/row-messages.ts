/** Rows as the messages of Postgres's protocol: one DataRow or one CopyData for each. */
import type { Column } from "../../batch/batch.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { BYTES, type Field } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import type { Encoder } from "../format/encoder.ts";
import { ByteFlag, type Escaping, escapingOf, type Template, templateEncoder } from "../text/assemble.ts";
import { binaryColumnWriter, binaryWriter } from "./binary.ts";
import type { CopyFormat, TextCopyFormat } from "./copy-format.ts";
import { postgresColumnWriter, postgresWriter, type TextStyle } from "./text-writer.ts";

export type RowLayout =
  /** For each column, whether it is sent in its binary form. */
  { readonly kind: "rows"; readonly areBinary: readonly boolean[] } | CopyFormat;

const [DATA_ROW, COPY_DATA] = ["D", "d"].map((tag) => tag.charCodeAt(0));
const LETTER_ESCAPES: Readonly<Record<string, string>> = {
  "\b": "b",
  "\f": "f",
  "\n": "n",
  "\r": "r",
  "\t": "t",
  "\v": "v",
};
const [TUPLE_HEADER_BYTES, LENGTH_BYTES] = [7, 4];
const ANY_LENGTH = 2 ** 31 - 1;

export function rowMessageEncoder(layout: RowLayout, fields: readonly Field[], style: TextStyle): Encoder {
  if (layout.kind === "text" || layout.kind === "csv") {
    const encodeLines = templateEncoder(lineTemplate(layout, fields, style));
    return (batch, kernel) => {
      const lines = encodeLines(batch, kernel);
      return kernel.call(() => framed(kernel, COPY_DATA, [kernel.putColumns([lines])], batch.length, false));
    };
  }
  const writers = fields.map(({ type }, index) =>
    (layout.kind !== "rows" || layout.areBinary[index] ? binaryColumnWriter : postgresColumnWriter)(type, style),
  );
  const tag = layout.kind === "rows" ? DATA_ROW : COPY_DATA;
  return ({ columns, length }, kernel) =>
    kernel.call(() => {
      const written = writers.map((put, index) => put(kernel, columns[index]));
      return framed(kernel, tag, written, length, true);
    });
}

/** For a row or two, which take less time than a call of the kernel. `framePostgresRows` there draws the layout. */
export function dataRowWriter(
  areBinary: readonly boolean[],
  fields: readonly Field[],
  style: TextStyle,
): (row: Row) => Buffer {
  const writers = fields.map(({ type }, index) => (areBinary[index] ? binaryWriter : postgresWriter)(type, style));
  return (row) => {
    const values = row.map((value, index) => (value === null ? null : writers[index](value)));
    let bytes = TUPLE_HEADER_BYTES + LENGTH_BYTES * values.length;
    for (const value of values) bytes += value === null ? 0 : Buffer.byteLength(value);
    const message = Buffer.allocUnsafe(bytes);
    let at = message.writeUInt16BE(values.length, message.writeInt32BE(bytes - 1, message.writeUInt8(DATA_ROW)));
    for (const value of values) {
      const start = at + LENGTH_BYTES;
      if (value instanceof Uint8Array) message.set(value, start);
      const length = typeof value === "string" ? message.write(value, start) : (value?.length ?? -1);
      at = message.writeInt32BE(length, at) + Math.max(0, length);
    }
    return message;
  };
}

function framed(kernel: Kernel, tag: number, columns: readonly Address[], rows: number, isTuple: boolean): Column {
  const list = kernel.put(Int32Array.from(columns));
  return kernel.getColumn(kernel.wasm.framePostgresRows(tag, list, columns.length, rows, isTuple), BYTES, rows);
}

function lineTemplate(format: TextCopyFormat, fields: readonly Field[], style: TextStyle): Template {
  const parts = fields.map(({ name, type }) => ({
    label: "",
    nullText: format.nullText,
    escaping:
      format.kind === "text"
        ? textEscaping(format)
        : csvEscaping(format, format.forceQuote === "*" || format.forceQuote.includes(name), fields.length === 1),
    putText: postgresColumnWriter(type, style),
  }));
  return { insert: ["", "\n"], delete: ["", "\n"], separator: format.delimiter, parts };
}

function textEscaping({ delimiter }: TextCopyFormat): Escaping {
  return escapingOf({
    quote: 0,
    bareLengths: [0, ANY_LENGTH],
    ruleOf(byte) {
      const character = String.fromCharCode(byte);
      const isMark = character in LETTER_ESCAPES || character === "\\" || character === delimiter;
      return isMark ? { text: `\\${LETTER_ESCAPES[character] ?? character}` } : {};
    },
  });
}

/** A value must not read as NULL or, alone on its line, as the `\.` that ends the data. Any that might is quoted. */
function csvEscaping(
  { delimiter, quote, escape: escapeMark, nullText }: TextCopyFormat,
  isForced: boolean,
  isAlone: boolean,
): Escaping {
  const marks = `${delimiter}\r\n${isAlone ? "\\" : ""}${nullText.match(/[^\d .:+-]/)?.[0] ?? nullText.slice(0, 1)}`;
  return escapingOf({
    quote: quote.charCodeAt(0),
    bareLengths: isForced ? [0, -1] : [nullText === "" ? 1 : 0, ANY_LENGTH],
    ruleOf(byte) {
      const [character, flags] = [String.fromCharCode(byte), ByteFlag.NeedsQuotes];
      if (character === quote || character === escapeMark) return { text: escapeMark + character, flags };
      return marks.includes(character) ? { flags } : {};
    },
  });
}
