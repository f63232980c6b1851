/**
 * Finds the records of JSON input: objects one after another, on a line each or pretty-printed,
 * and the elements of arrays that stand in their place.
 */

import { LINE_FEED, RETURN } from "../format/charset.ts";
import { DecodeError } from "../format/decoder.ts";
import type { ErrorHandler } from "../rows/parse-errors.ts";
import { malformed, NO_ROWS, type TextRecord } from "../rows/records.ts";
import type { ChangedRow } from "../rows/table.ts";
import { checkUtf8 } from "../text/values.ts";
import { type JsonNode, parseTree, skipSpace, unexpected } from "./tree.ts";

/** The decoder's context: where the input stands. After an error inside an array, anything may come next. */
const State = { Top: "", ArrayStart: "[", AfterElement: "[x", AfterComma: "[x,", AfterError: "[?" } as const;

/** The state that each bracket or comma leads to. */
const TRANSITIONS: Readonly<Record<string, Readonly<Record<string, string | undefined>>>> = {
  [State.Top]: { "[": State.ArrayStart, ",": State.Top },
  [State.ArrayStart]: { "]": State.Top },
  [State.AfterElement]: { "]": State.Top, ",": State.AfterComma },
  [State.AfterComma]: {},
  [State.AfterError]: { "[": State.ArrayStart, "]": State.Top, ",": State.AfterError },
};

const [OPEN_BRACE, CLOSE_BRACE, QUOTE, BACKSLASH] = Buffer.from('{}"\\');

export type JsonRows = (record: JsonNode, onError: ErrorHandler) => readonly ChangedRow[];

/** Whether the kernel should expect a comma before each record. Undefined if it cannot go on from here. */
export function isInArray(context: string): boolean | undefined {
  return context === State.AfterElement
    ? true
    : context === State.Top || context === State.AfterError
      ? false
      : undefined;
}

export function jsonRecords(rowsOf: JsonRows, charsetOption: string) {
  return (text: Buffer, from: number, context: string, isLast: boolean): TextRecord | undefined => {
    const start = skipSpace(text, from);
    if (start === text.length) {
      // A line's indentation stays with its record.
      const lineStart = text.lastIndexOf(LINE_FEED) + 1;
      if (lineStart > from) return { end: lineStart, context, rows: NO_ROWS };
      const isCutShort = isLast && context !== State.Top && context !== State.AfterError;
      return isCutShort ? malformed(unexpected(text, start, "the array's ']'"), start, State.Top) : undefined;
    }
    const moved = TRANSITIONS[context][String.fromCharCode(text[start])];
    if (moved !== undefined) return { end: start + 1, context: moved, rows: NO_ROWS };
    if (context === State.AfterElement && text[start] === OPEN_BRACE) {
      // The fault is a missing comma or a stray bracket, and not the object, which is read next.
      return malformed(unexpected(text, start, "',' or ']'"), start, State.AfterError);
    }
    try {
      if (context === State.AfterElement) throw unexpected(text, start, "',' or ']'");
      const { value, end } = parseTree(text, start);
      if (end === text.length && value.kind !== "object" && !isLast) return undefined;
      if (value.kind !== "object" && value.kind !== "null" && context === State.Top) {
        throw unexpected(text, start, "an object");
      }
      return {
        end,
        context: context === State.Top || context === State.AfterError ? context : State.AfterElement,
        rows(onError) {
          checkUtf8(text, start, end, charsetOption);
          return rowsOf(value, onError);
        },
      };
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      if (error.offset === text.length && !isLast) return undefined;
      const elementEnd = context === State.Top ? undefined : endOfBadElement(text, start);
      const end = elementEnd ?? endOfBadRecord(text, start, isLast);
      if (end === undefined) return undefined;
      return malformed(withinRecord(error, text, end), end, context === State.Top ? context : State.AfterError);
    }
  };
}

/** Where an object's braces balance, if they do on its line. A whole array may lie on that line, and is not lost with it. */
function endOfBadElement(text: Buffer, start: number): number | undefined {
  if (text[start] !== OPEN_BRACE) return undefined;
  for (let [at, depth, isQuoted] = [start, 0, false]; at < text.length && text[at] !== LINE_FEED; at++) {
    if (text[at] === QUOTE) isQuoted = !isQuoted;
    else if (isQuoted) at += Number(text[at] === BACKSLASH);
    else if (text[at] === OPEN_BRACE) depth++;
    else if (text[at] === CLOSE_BRACE && --depth === 0) return at + 1;
  }
  return undefined;
}

/** Its line, and if that opens a pretty-printed object, the lines that are indented further and its closing one. */
function endOfBadRecord(text: Buffer, start: number, isLast: boolean): number | undefined {
  const indent = start - (start === 0 ? 0 : text.lastIndexOf(LINE_FEED, start - 1) + 1);
  let lineEnd = text.indexOf(LINE_FEED, start);
  const isPretty = skipSpace(text, start + 1) > lineEnd;
  while (lineEnd >= 0 && text[start] === OPEN_BRACE) {
    const next = skipSpace(text, lineEnd);
    if (next === text.length) return isPretty && !isLast ? undefined : lineEnd + 1;
    const isClosing = text[next] === CLOSE_BRACE;
    const nextIndent = next - text.lastIndexOf(LINE_FEED, next) - 1;
    if (nextIndent <= indent && !isClosing) break;
    lineEnd = text.indexOf(LINE_FEED, next);
    if (nextIndent <= indent) break;
  }
  return lineEnd >= 0 ? lineEnd + 1 : isLast ? text.length : undefined;
}

/** A line that is cut short is at fault itself, not the next one, where the parser noticed. */
function withinRecord(error: DecodeError, text: Buffer, end: number): DecodeError {
  if (error.offset < end || text[end - 1] !== LINE_FEED) return error;
  const lineEnd = text[end - 2] === RETURN ? end - 2 : end - 1;
  return new DecodeError("malformed JSON: the line ends in the middle of a record.", lineEnd);
}
