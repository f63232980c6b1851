/** The fields of a message's body. */
import { isUtf8 } from "node:buffer";
import { PostgresError } from "./errors.ts";

export class FieldReader {
  #offset = 0;

  constructor(private readonly body: Buffer) {}

  get isAtEnd(): boolean {
    return this.#offset === this.body.length;
  }

  letter(): string {
    return String.fromCharCode(this.body[this.#pass(1)]);
  }

  uint16(): number {
    return this.body.readUInt16BE(this.#pass(2));
  }

  int32(): number {
    return this.body.readInt32BE(this.#pass(4));
  }

  /** It ends with a zero byte. */
  text(): string {
    const length = this.body.indexOf(0, this.#offset) - this.#offset;
    const start = this.#pass(length < 0 ? -1 : length + 1);
    return length === 0 ? "" : utf8Text(this.body.subarray(start, start + length));
  }

  /** Its length comes first, which is -1 for NULL. */
  value(): Buffer | null {
    const length = this.int32();
    return length === -1 ? null : this.bytes(length);
  }

  bytes(length: number): Buffer {
    const start = this.#pass(length);
    return this.body.subarray(start, start + length);
  }

  /** The count comes first. */
  list<T>(item: () => T): T[] {
    const items: T[] = [];
    for (let left = this.uint16(); left > 0; left--) items.push(item());
    return items;
  }

  end(): void {
    if (!this.isAtEnd) throw malformed("goes on past its last field");
  }

  #pass(bytes: number): number {
    if (bytes < 0 || this.#offset + bytes > this.body.length) throw malformed("ends in the middle of a field");
    this.#offset += bytes;
    return this.#offset - bytes;
  }
}

export function malformed(problem: string): PostgresError {
  return new PostgresError("protocolViolation", `A message ${problem}.`);
}

export function utf8Text(bytes: Buffer): string {
  const text = bytes.toString();
  if (!text.includes("\ufffd") || isUtf8(bytes)) return text;
  throw new PostgresError("badEncoding", "The text is not UTF-8, which is the only encoding here.");
}

/** A string ends with a zero byte, and so cannot hold one. */
export type Field = string | Uint8Array;

export const uint16 = (value: number): Uint8Array => Uint8Array.of(value >> 8, value);
export const int32 = (value: number): Uint8Array => Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
export const letter = (character: string): Uint8Array => Uint8Array.of(character.charCodeAt(0));

export function listOf<T>(items: readonly T[], fieldsOf: (item: T) => Field | Field[]): Field[] {
  return [uint16(items.length), ...items.flatMap(fieldsOf)];
}

export function valueField(bytes: Uint8Array | null): Field[] {
  return bytes ? [int32(bytes.length), bytes] : [int32(-1)];
}

export function message(tag: string, fields: readonly Field[] = []): Buffer {
  const parts = fields.map((field) =>
    typeof field === "string" ? Buffer.from(`${field.replaceAll("\0", "\ufffd")}\0`) : field,
  );
  const length = parts.reduce((bytes, part) => bytes + part.length, 4);
  return Buffer.concat([letter(tag), int32(length), ...parts]);
}
