/** Cuts delimited text into lines and cells, as RFC 4180 does with Flink's options. */
import { isLineEnd, LINE_FEED, RETURN } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import type { ValueSource } from "../text/values.ts";

export interface Dialect {
  readonly delimiter: Buffer;
  readonly quote: number | undefined;
  readonly escape: number | undefined;
  readonly allowsComments: boolean;
  readonly trims: boolean;
}

export interface Cell extends ValueSource {
  readonly isQuoted: boolean;
}

export interface Line {
  /** None for a blank line or a comment. */
  readonly cells: readonly Cell[];
  readonly end: number;
  readonly error?: DecodeError;
}

export const [HASH] = Buffer.from("#");
const [SPACE, TAB] = Buffer.from(" \t");
const ESCAPED = new Map([..."0nrt"].map((letter, index) => [letter.charCodeAt(0), "\0\n\r\t".charCodeAt(index)]));

/** Undefined if there is no line at `start`, or if it may go on past the text and that is not the last. */
export function readLine(text: Buffer, start: number, dialect: Dialect, isLast: boolean): Line | undefined {
  if (start >= text.length) return undefined;
  const cells: Cell[] = [];
  const finish = (at: number, error?: DecodeError): Line | undefined => {
    let end = at;
    while (end < text.length && !isLineEnd(text[end])) end++;
    if (end === text.length) return isLast ? { cells, end, error } : undefined;
    return { cells, end: end + (text[end] === RETURN && text[end + 1] === LINE_FEED ? 2 : 1), error };
  };
  let at = skipBlanks(text, start, dialect);
  if (at === text.length || isLineEnd(text[at]) || (dialect.allowsComments && text[at] === HASH)) return finish(at);
  for (at = start; ; at += dialect.delimiter.length) {
    const offset = dialect.trims ? skipBlanks(text, at, dialect) : at;
    const isQuoted = offset < text.length && text[offset] === dialect.quote;
    const { bytes, end } = readCell(text, offset + Number(isQuoted), dialect, isQuoted);
    if (isQuoted && end >= text.length) {
      return isLast ? finish(offset, new DecodeError("this quote is never closed.", offset)) : undefined;
    }
    const cell = bytes.toString();
    cells.push({ text: dialect.trims && !isQuoted ? cell.replace(/[ \t]+$/, "") : cell, offset, isQuoted });
    at = isQuoted ? skipBlanks(text, end + 1, dialect) : end;
    if (at === text.length || isLineEnd(text[at])) return finish(at);
    if (!isDelimiter(text, at, dialect)) {
      // If the cell spans lines, its opening quote may be a stray one, and the later lines are not lost with it.
      const problem = "text follows a closing quote. A quote inside a cell is written twice.";
      return finish(offset, new DecodeError(problem, at));
    }
  }
}

/** The cell ends at its closing quote, or else at a delimiter or the line's end. */
function readCell(text: Buffer, start: number, dialect: Dialect, isQuoted: boolean): { bytes: Buffer; end: number } {
  const parts: Buffer[] = [];
  let [plainStart, at] = [start, start];
  for (; at < text.length; at++) {
    const isQuote = isQuoted && text[at] === dialect.quote;
    if (
      isQuote ? text[at + 1] !== dialect.quote : !isQuoted && (isLineEnd(text[at]) || isDelimiter(text, at, dialect))
    ) {
      break;
    }
    if (!isQuote && (text[at] !== dialect.escape || at + 1 === text.length)) continue;
    const next = text[at + 1];
    parts.push(text.subarray(plainStart, at), Buffer.of(isQuote ? next : (ESCAPED.get(next) ?? next)));
    plainStart = ++at + 1;
  }
  const rest = text.subarray(plainStart, at);
  return { bytes: parts.length === 0 ? rest : Buffer.concat([...parts, rest]), end: at };
}

function isDelimiter(text: Buffer, at: number, { delimiter }: Dialect): boolean {
  return text[at] === delimiter[0] && delimiter.every((byte, index) => text[at + index] === byte);
}

function skipBlanks(text: Buffer, start: number, dialect: Dialect): number {
  let at = start;
  while ((text[at] === SPACE || text[at] === TAB) && !isDelimiter(text, at, dialect)) at++;
  return at;
}
