/** Functions between text, bytes and their printable forms. */
import { UserError } from "../../errors.ts";
import { BYTES, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { BINARY, compiledText, define, either, LONG, SOME_STRING, TEXT } from "./define.ts";

interface Charset {
  encode(text: string): Uint8Array;
  decode(bytes: Uint8Array): string;
}

const plain = (buffer: Buffer): Uint8Array => new Uint8Array(buffer);
const decoding = (label: "utf-8" | "utf-16be" | "utf-16le", bytes: Uint8Array): string =>
  new TextDecoder(label as Bun.Encoding, { ignoreBOM: true }).decode(bytes);
const singleBytes = (text: string, beyond: RegExp): Uint8Array =>
  plain(Buffer.from(text.replace(beyond, "?"), "latin1"));
const bigEndian = (text: string): Uint8Array => plain(Buffer.from(text, "utf16le").swap16());

const LATIN_1: Charset = {
  encode: (text) => singleBytes(text, /[\u{100}-\u{10ffff}]/gu),
  decode: (bytes) => Buffer.from(bytes).toString("latin1"),
};
const ASCII: Charset = {
  encode: (text) => singleBytes(text, /\P{ASCII}/gu),
  decode: (bytes) => LATIN_1.decode(bytes).replace(/\P{ASCII}/gu, "\ufffd"),
};

/** By name in upper case, without hyphens or underscores. */
const CHARSETS: Record<string, Charset | undefined> = {
  UTF8: { encode: (text) => plain(Buffer.from(text)), decode: (bytes) => Buffer.from(bytes).toString() },
  ISO88591: LATIN_1,
  LATIN1: LATIN_1,
  USASCII: ASCII,
  ASCII,
  UTF16BE: { encode: bigEndian, decode: (bytes) => decoding("utf-16be", bytes) },
  UTF16LE: { encode: (text) => plain(Buffer.from(text, "utf16le")), decode: (bytes) => decoding("utf-16le", bytes) },
  UTF16: {
    encode: (text) => bigEndian(text && `\ufeff${text}`),
    decode: (bytes) =>
      decoding(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-16be", bytes).replace(/^\ufeff/, ""),
  },
};

const CHARSET = compiledText((name) => {
  const charset = CHARSETS[name.toUpperCase().replace(/[-_]/g, "")];
  if (charset) return charset;
  throw new UserError(
    `The charset ${quoteText(name)} is not supported. Use UTF-8, UTF-16, UTF-16BE, UTF-16LE, ISO-8859-1 or US-ASCII.`,
  );
});

export const ENCODING = [
  define({
    name: "ENCODE",
    usage: "ENCODE(s, charset)",
    summary: "The bytes of a string in UTF-8, UTF-16, UTF-16BE, UTF-16LE, ISO-8859-1 or US-ASCII.",
    takes: [TEXT, CHARSET],
    // Flink declares this length, and holds no value to it.
    returns: { kind: "BINARY", length: 1, nullable: true },
    run: (text, charset) => charset.encode(text),
  }),
  define({
    name: "DECODE",
    usage: "DECODE(bytes, charset)",
    summary: "The string that the bytes spell in a charset.",
    takes: [BINARY, CHARSET],
    returns: STRING,
    run: (bytes, charset) => charset.decode(bytes),
  }),
  define({
    name: "TO_BASE64",
    usage: "TO_BASE64(s)",
    summary: "A string or binary string in Base64.",
    takes: [either(TEXT, BINARY)],
    returns: SOME_STRING,
    inKernel: true,
  }),
  define({
    name: "FROM_BASE64",
    usage: "FROM_BASE64(s)",
    summary: "The string that Base64 text holds. Other text is an error.",
    takes: [either(TEXT, BINARY)],
    returns: SOME_STRING,
    canFail: true,
    inKernel: true,
    refuse: (text) => {
      throw new UserError(`${quoteText(typeof text === "string" ? text : LATIN_1.decode(text))} is not Base64.`);
    },
  }),
  define({
    name: "HEX",
    usage: "HEX(x)",
    summary: "An integer, or the UTF-8 bytes of a string, in hexadecimal.",
    takes: [either(LONG, TEXT)],
    returns: SOME_STRING,
    inKernel: true,
  }),
  define({
    name: "UNHEX",
    usage: "UNHEX(s)",
    summary: "The bytes that hexadecimal text spells; NULL for other text.",
    takes: [TEXT],
    returns: BYTES,
    inKernel: true,
  }),
  define({
    name: "BIN",
    usage: "BIN(integer)",
    summary: "An integer in binary.",
    takes: [LONG],
    returns: SOME_STRING,
    inKernel: true,
  }),
];
