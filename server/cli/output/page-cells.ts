/** Finds the cells in a page of "json rows", so that a table can show most of them by copying their bytes. */
import { printable } from "../terminal/terminal.ts";

const [QUOTE, BACKSLASH, COMMA, OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE, CLOSE_BRACE, LETTER_N, TILDE] =
  Buffer.from('"\\,[]{}n~');
const NULL_TEXT = Buffer.from("<NULL>");

/** What is kept of each cell. */
export const [START, END, WIDTH, CELL_INTS] = [0, 1, 2, 3];

export interface PageCells {
  /** The page, and after it the texts that differ from their JSON. */
  readonly bytes: Uint8Array;
  /** Row after row, where each cell's text lies in `bytes`, and its width on a terminal. */
  readonly cells: Int32Array;
}

export function cellsIn(json: Uint8Array): PageCells {
  const page = Buffer.from(json.buffer, json.byteOffset, json.length);
  // A cell takes at least two bytes, and only the memory that is used is ever touched.
  const cells = new Int32Array(CELL_INTS * (page.length >> 1));
  const rewritten: string[] = [];
  let [count, rewrittenEnd] = [0, page.length + NULL_TEXT.length];
  for (let at = 1; at < page.length; count += CELL_INTS) {
    const first = page[at];
    const signedEnd = endOfCell(page, at);
    const end = Math.abs(signedEnd);
    const quotes = first === QUOTE ? 1 : 0;
    if (signedEnd < 0) {
      const spelled = page.toString("utf8", at, end);
      const text = printable(quotes ? (JSON.parse(spelled) as string) : spelled);
      rewritten.push(text.toWellFormed());
      cells[count + START] = rewrittenEnd;
      rewrittenEnd += Buffer.byteLength(text);
      cells[count + END] = rewrittenEnd;
      cells[count + WIDTH] = Bun.stringWidth(text);
    } else {
      cells[count + START] = first === LETTER_N ? page.length : at + quotes;
      cells[count + END] = first === LETTER_N ? page.length + NULL_TEXT.length : end - quotes;
      cells[count + WIDTH] = cells[count + END] - cells[count + START];
    }
    at = end + (page[end] === COMMA ? ",".length : "],[".length);
  }
  return { bytes: Buffer.concat([page, NULL_TEXT, Buffer.from(rewritten.join(""))]), cells: cells.subarray(0, count) };
}

/** It is negative if the cell has an escape, or more than printable ASCII. */
function endOfCell(page: Uint8Array, start: number): number {
  let sign = 1;
  let depth = 0;
  let at = start;
  for (; at < page.length; at++) {
    let byte = page[at];
    if (byte === QUOTE) {
      for (byte = page[++at]; byte !== QUOTE && at < page.length; byte = page[++at]) {
        if (byte <= TILDE && byte !== BACKSLASH) continue;
        sign = -1;
        if (byte === BACKSLASH) at++;
      }
    } else if (byte === COMMA) {
      if (depth === 0) break;
    } else if (byte >= OPEN_BRACKET) {
      if (byte === OPEN_BRACKET || byte === OPEN_BRACE) depth++;
      else if ((byte === CLOSE_BRACKET || byte === CLOSE_BRACE) && depth-- === 0) break;
    }
  }
  return sign * at;
}
