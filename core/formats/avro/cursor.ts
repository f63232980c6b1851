/** Avro's binary encoding. avsc's own reader rounds a long, and trusts the counts that damaged input gives it. */

import { DecodeError } from "../format/decoder.ts";
import type { AvroType } from "./schema.ts";

/** Items may take no bytes at all, so the input's size does not bound their number. */
const MAX_ITEMS = 1 << 24;
const MAX_DEPTH = 500;
/** Seven bytes of a varint are exact in a double. */
const EXACT_VARINT_BYTES = 7;
const MAX_VARINT_BYTES = 10;

/** The bytes end in the middle of a value. */
export class AvroCutShortError extends DecodeError {}

export class AvroCursor {
  #itemsLeft = MAX_ITEMS;

  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  /** Passes over some bytes, and returns where they start. */
  take(length: number): number {
    if (length < 0) throw this.damaged("a length is negative");
    if (this.at + length > this.bytes.length) throw new AvroCutShortError("the Avro data is cut short.", this.at);
    this.at += length;
    return this.at - length;
  }

  /** A bigint only if it needs one. */
  long(): number | bigint {
    const start = this.at;
    let zigzag = 0;
    for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
      byte = this.bytes[this.take(1)];
      // The last byte holds the 64th bit alone.
      if (this.at - start === MAX_VARINT_BYTES && byte > 1) throw this.damaged("a number is too long");
      zigzag += (byte & 0x7f) * scale;
    }
    if (this.at - start <= EXACT_VARINT_BYTES) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    const exact = this.bytes.subarray(start, this.at).reduceRight((sum, byte) => (sum << 7n) | BigInt(byte & 0x7f), 0n);
    return (exact >> 1n) ^ -(exact & 1n);
  }

  sized(length: number = Number(this.long())): Buffer {
    return this.bytes.subarray(this.take(length), this.at);
  }

  /** One of an enum's symbols or of a union's branches. */
  choose<T>(choices: readonly T[]): T {
    const choice = choices[Number(this.long())];
    if (choice === undefined) throw this.damaged("a union or an enum has no such member");
    return choice;
  }

  /** The items of an array or a map, which come in blocks. */
  items<T>(read: () => T): T[] {
    const items: T[] = [];
    for (let count = Number(this.long()); count !== 0; count = Number(this.long())) {
      // A negative count is followed by the block's size.
      if (count < 0) this.long();
      this.repeat(Math.abs(count), () => items.push(read()));
    }
    return items;
  }

  repeat(count: number, action: () => void): void {
    this.#count(count);
    for (let done = 0; done < count; done++) action();
  }

  #count(items: number): void {
    this.#itemsLeft -= items;
    if (items < 0 || this.#itemsLeft < 0) throw this.damaged("a count is out of range");
  }

  skip(type: AvroType, depth = 0): unknown {
    this.#count(1);
    if (depth > MAX_DEPTH) throw this.damaged("it is nested too deeply");
    switch (type.kind) {
      case "null":
        return undefined;
      case "boolean":
        return this.take(1);
      case "int":
      case "long":
      case "enum":
        return this.long();
      case "float":
        return this.take(4);
      case "double":
        return this.take(8);
      case "string":
      case "bytes":
        return this.take(Number(this.long()));
      case "fixed":
        return this.take(type.size);
      case "array":
        return this.items(() => this.skip(type.item, depth + 1));
      case "map":
        return this.items(() => [this.sized(), this.skip(type.item, depth + 1)]);
      case "union":
        return this.skip(this.choose(type.branches), depth + 1);
      case "record":
        return type.fields.map((field) => this.skip(field.type, depth + 1));
    }
  }

  damaged(problem: string): DecodeError {
    return new DecodeError(`the Avro data is damaged, or has another schema: ${problem}.`, this.at);
  }
}
