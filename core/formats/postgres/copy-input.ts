/** The body of a COPY FROM, in any of its formats. All are turned into the default text format, which the kernel reads. */
import type { Batch } from "../../batch/batch.ts";
import { ByteWriter } from "../../batch/value-codec.ts";
import { constantColumn } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Semantics } from "../../types/semantics.ts";
import type { Field } from "../../types/sql-type.ts";
import { DecodeError } from "../format/decoder.ts";
import { textOfBinary } from "./binary.ts";
import { BINARY_HEADER, type ColumnChoice, type CopyFormat, type TextCopyFormat } from "./copy-format.ts";
import { CopyTextDecoder } from "./copy-text.ts";
import { postgresTypeOf } from "./types.ts";

export interface CopyInput {
  readonly format: CopyFormat;
  /** The names of those that the body has, in its order. The table's others are NULL. */
  readonly columns: readonly string[];
}

const PIECE_BYTES = 1 << 20;
const [TAB, LINE_FEED, RETURN, BACKSLASH, POINT, LETTER_N] = Buffer.from("\t\n\r\\.N");
/** By byte, the letter that follows a backslash to stand for it. */
const ESCAPES = Uint8Array.from({ length: 256 }, (_, byte) =>
  "tnr\\".charCodeAt("\t\n\r\\".indexOf(String.fromCharCode(byte))),
);
const SIGNATURE_BYTES = 11;

export function* decodeCopy(
  body: Uint8Array,
  { format, columns }: CopyInput,
  table: readonly Field[],
  kernel: Kernel,
  semantics: Semantics,
): Generator<Batch> {
  const fields = columns.map((name) => table.find((field) => field.name === name) as Field);
  const decoder = new CopyTextDecoder(kernel, fields, { ...semantics, areWritten: true });
  const widened = ({ length, columns: given }: Batch): Batch => ({
    length,
    weights: null,
    columns: table.map(({ name, type }) => given[columns.indexOf(name)] ?? constantColumn(type, null, length)),
  });
  const bytes = Buffer.from(body.buffer, body.byteOffset, body.length);
  try {
    const pieces = format.kind === "binary" ? fromBinary(bytes, fields) : fromText(bytes, format, columns);
    for (const piece of pieces) yield* decoder.push(piece).map(widened);
    yield* decoder.end().map(widened);
  } catch (cause) {
    if (!(cause instanceof DecodeError)) throw cause;
    throw new UserError(`Row ${cause.offset} of the COPY is refused: ${cause.message}`, undefined, {
      cause,
      condition: "badValue",
    });
  }
}

/** Lines of the default text format. */
class LineWriter extends ByteWriter {
  put(byte: number): void {
    const at = this.claim(1);
    this.bytes[at] = byte;
  }

  putEscaped(byte: number): void {
    if (ESCAPES[byte] !== 0) this.put(BACKSLASH);
    this.put(ESCAPES[byte] || byte);
  }

  putNull(): void {
    this.put(BACKSLASH);
    this.put(LETTER_N);
  }
}

function* fromText(body: Buffer, format: TextCopyFormat, columns: readonly string[]): Generator<Uint8Array> {
  const start = body.subarray(0, 3).toString() === "\ufeff" ? 3 : 0;
  const lines = new Lines(body, start, format, columns);
  if (format.header && !lines.isAtEnd) {
    const header = new LineWriter(0);
    lines.copyLine(header, false);
    const expected = new LineWriter(0);
    for (const [index, name] of columns.entries()) {
      for (const byte of Buffer.from(name)) expected.putEscaped(byte);
      expected.put(index < columns.length - 1 ? TAB : LINE_FEED);
    }
    if (format.header === "match" && Buffer.compare(header.finish(), expected.finish()) !== 0) {
      throw new UserError(`The header of the COPY does not name its columns, which are: ${columns.join(", ")}.`);
    }
  }
  if (format.kind === "text" && format.delimiter === "\t" && format.nullText === "\\N") {
    for (let at = lines.offset; at < body.length; at += PIECE_BYTES) yield body.subarray(at, at + PIECE_BYTES);
    return;
  }
  while (!lines.isAtEnd) {
    const piece = new LineWriter(2 * PIECE_BYTES);
    while (!lines.isAtEnd && piece.length < PIECE_BYTES) lines.copyLine(piece, true);
    yield piece.finish();
  }
}

/** CSV, or text with marks of its own. */
class Lines {
  readonly #nullText: Buffer;
  readonly #marks: { readonly delimiter: number; readonly quote: number; readonly escapeMark: number };
  /** By column, whether the text of NULL means NULL when it has no quotes, and when it has. */
  readonly #areNull: readonly (readonly [bare: boolean, quoted: boolean])[];

  constructor(
    private readonly body: Buffer,
    public offset: number,
    private readonly format: TextCopyFormat,
    columns: readonly string[],
  ) {
    const [delimiter, quote, escapeMark] = Buffer.from(format.delimiter + format.quote + format.escape);
    const has = (choice: ColumnChoice, name: string): boolean => choice === "*" || choice.includes(name);
    this.#marks = { delimiter, quote: format.kind === "csv" ? quote : -1, escapeMark };
    this.#nullText = Buffer.from(format.nullText);
    this.#areNull = columns.map((name) => [!has(format.forceNotNull, name), has(format.forceNull, name)]);
  }

  /** A line of `\.` ends the data too. */
  get isAtEnd(): boolean {
    const { body, offset } = this;
    const endsLine = (at: number): boolean => at >= body.length || body[at] === LINE_FEED || body[at] === RETURN;
    return offset >= body.length || (body[offset] === BACKSLASH && body[offset + 1] === POINT && endsLine(offset + 2));
  }

  copyLine(target: LineWriter, hasNulls: boolean): void {
    const { body } = this;
    for (let column = 0; ; column++) {
      const [start, written] = [this.offset, target.length];
      const quotes = this.#copyCell(target);
      const [from, to] = quotes > 0 ? [start + 1, this.offset - 1] : [start, this.offset];
      const isNullText =
        to - from === this.#nullText.length && (to === from || this.#nullText.compare(body, from, to) === 0);
      if (hasNulls && isNullText && this.#areNull[column]?.[quotes]) {
        target.length = written;
        target.putNull();
      }
      const ending = body[this.offset++];
      target.put(ending === this.#marks.delimiter ? TAB : LINE_FEED);
      if (ending === RETURN && body[this.offset] === LINE_FEED) this.offset++;
      if (ending !== this.#marks.delimiter) return;
    }
  }

  /** Returns how many quoted parts the cell has. */
  #copyCell(target: LineWriter): number {
    const { body } = this;
    const { delimiter, quote, escapeMark } = this.#marks;
    const hasBackslashes = this.format.kind === "text";
    let [at, quotes] = [this.offset, 0];
    for (; at < body.length && body[at] !== delimiter && body[at] !== LINE_FEED && body[at] !== RETURN; at++) {
      if (hasBackslashes && body[at] === BACKSLASH && at + 1 < body.length) {
        // Here `\N` is a letter, unless it is the text of NULL.
        if (body[++at] !== LETTER_N) target.put(BACKSLASH);
        target.put(body[at]);
      } else if (body[at] !== quote) {
        target.putEscaped(body[at]);
      } else {
        for (at++, quotes++; ; at++) {
          if (at >= body.length)
            throw new UserError("A quoted value of the COPY is never closed.", undefined, { condition: "badValue" });
          if (body[at] === escapeMark && (body[at + 1] === quote || body[at + 1] === escapeMark)) at++;
          else if (body[at] === quote) break;
          target.putEscaped(body[at]);
        }
      }
    }
    this.offset = at;
    return quotes;
  }
}

/** After the header, each row is a tuple as in `assembly/formats/postgres-messages.ts`, and -1 ends them. */
function* fromBinary(body: Buffer, fields: readonly Field[]): Generator<Uint8Array> {
  if (body.length < BINARY_HEADER.length || BINARY_HEADER.compare(body, 0, SIGNATURE_BYTES, 0, SIGNATURE_BYTES) !== 0) {
    throw new UserError("The COPY does not start as the binary format does.");
  }
  const types = fields.map(({ type }) => postgresTypeOf(type));
  let [offset, row] = [BINARY_HEADER.length + body.readUInt32BE(BINARY_HEADER.length - 4), 1];
  const take = (bytes: number): Buffer => {
    if (bytes < 0 || offset + bytes > body.length) throw new DecodeError("it is cut short.", row);
    offset += bytes;
    return body.subarray(offset - bytes, offset);
  };
  let piece = new LineWriter(0);
  for (; offset !== body.length; row++) {
    const count = take(2).readInt16BE();
    if (count === -1) break;
    if (count !== types.length) throw new DecodeError(`it has ${count} values, but should have ${types.length}.`, row);
    for (const [index, type] of types.entries()) {
      const length = take(4).readInt32BE();
      if (length === -1) piece.putNull();
      else for (const byte of Buffer.from(textOfBinary(type, take(length)))) piece.putEscaped(byte);
      piece.put(index < types.length - 1 ? TAB : LINE_FEED);
    }
    if (piece.length < PIECE_BYTES) continue;
    yield piece.finish();
    piece = new LineWriter(2 * PIECE_BYTES);
  }
  yield piece.finish();
}
