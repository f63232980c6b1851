import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { BYTES, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Encoder } from "../format/encoder.ts";

const MULTI_BYTE = /^(?:gb|big5|euc-|iso-2022|shift_jis)/;

/** Converts the records of an encoder from UTF-8. `charset` is a name that `TextDecoder` gave. */
export function inCharset(encode: Encoder, charset: string | undefined): Encoder {
  if (charset === undefined || charset === "utf-8") return encode;
  const convert = converterTo(charset);
  return (batch, kernel) => {
    const read = cellReader({ ...encode(batch, kernel), type: STRING });
    return buildColumn(BYTES, batch.length, (row) => {
      const text = read(row);
      return text === null ? null : convert(text as string);
    });
  };
}

function converterTo(charset: string): (text: string) => Uint8Array {
  if (charset === "utf-16le") return (text) => Buffer.from(text, "utf16le");
  if (charset === "utf-16be") return (text) => Buffer.from(text, "utf16le").swap16();
  if (MULTI_BYTE.test(charset)) throw new UserError(`The character set '${charset}' can be read, but not written.`);
  const characters = new TextDecoder(charset).decode(Uint8Array.from({ length: 256 }, (_, byte) => byte));
  const bytes = new Map([...characters].map((character, byte) => [character, byte]));
  bytes.delete("\ufffd");
  return (text) =>
    Uint8Array.from(text, (character) => {
      const byte = bytes.get(character);
      if (byte !== undefined) return byte;
      throw new UserError(`The character set '${charset}' has no ${quoteText(character)}, in ${quoteText(text)}.`);
    });
}
