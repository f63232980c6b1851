/** SQL counts characters by code point and JavaScript by UTF-16 unit. They differ only where there are surrogates. */

const SURROGATE = /[\ud800-\udfff]/;

export function characterCount(text: string): number {
  return SURROGATE.test(text) ? Array.from(text).length : text.length;
}

/** The position from 1 of what starts at a UTF-16 offset, and 0 for an offset of -1. */
export function positionAt(text: string, offset: number): number {
  return offset <= 0 ? offset + 1 : characterCount(text.slice(0, offset)) + 1;
}
