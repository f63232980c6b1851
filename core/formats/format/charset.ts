/** Which character set some bytes are in: a byte-order mark decides, else the option `charset`, else it is UTF-8. */
import type { OptionReader } from "../../option-reader.ts";

/** In place of a character set, for bytes that are not text. They are neither converted nor searched for a mark. */
export const BINARY = "binary";

export const [LINE_FEED, RETURN] = Buffer.from("\n\r");

const MARKS = [
  ["utf-8", Uint8Array.of(0xef, 0xbb, 0xbf)],
  ["utf-16le", Uint8Array.of(0xff, 0xfe)],
  ["utf-16be", Uint8Array.of(0xfe, 0xff)],
] as const;

export interface Encoding {
  /** The name that `TextDecoder` gives it, or BINARY. */
  readonly charset: string;
  readonly markBytes: number;
}

/** The name that `TextDecoder` gives the option's character set. */
export function charsetOf(options: OptionReader): string | undefined {
  return options.parsed("charset", "a character set such as 'UTF-8', 'UTF-16LE' or 'windows-1252'", (name) => {
    try {
      return new TextDecoder(name).encoding;
    } catch {
      return undefined;
    }
  });
}

/** `head` is the start of a file or a message. */
export function encodingOf(head: Uint8Array, charset = "utf-8"): Encoding {
  const marked = charset !== BINARY && MARKS.find(([, mark]) => mark.every((byte, index) => head[index] === byte));
  return marked ? { charset: marked[0], markBytes: marked[1].length } : { charset, markBytes: 0 };
}

/** UTF-8 needs no conversion, because the decoders check it themselves and can say where it is wrong. */
export function needsConversion({ charset }: Encoding): boolean {
  return charset !== "utf-8" && charset !== BINARY;
}

/** For bytes that are not UTF-8. `option` is the full name of the format's `charset`. */
export function charsetAdvice(option: string): string {
  return `If the text is in another character set, set '${option}', for instance to 'windows-1252'.`;
}

export function isLineEnd(byte: number): boolean {
  return byte === LINE_FEED || byte === RETURN;
}
