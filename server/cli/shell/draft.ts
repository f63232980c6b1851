/** The text that is being typed, and the cursor in it. */
import { type Frame, GRAPHEMES } from "../terminal/frame.ts";
import { printable } from "../terminal/terminal.ts";

const WORD_BEHIND = /[\p{L}\p{M}\p{N}_$]*[^\p{L}\p{M}\p{N}_$]*$/u;
const WORD_AHEAD = /^[^\p{L}\p{M}\p{N}_$]*[\p{L}\p{M}\p{N}_$]*/u;
/** How far back a word's start is looked for, which bounds the search. */
const LONGEST_WORD = 200;
const TAB = "    ";

/** Every place is an offset in the text, between two characters as a reader counts them. */
export class Draft {
  text = "";
  cursor = 0;

  get previous(): number {
    return GRAPHEMES.segment(this.text).containing(this.cursor - 1)?.index ?? 0;
  }

  get next(): number {
    return this.cursor + (GRAPHEMES.segment(this.text).containing(this.cursor)?.segment.length ?? 0);
  }

  get wordStart(): number {
    const behind = this.text.slice(Math.max(0, this.cursor - LONGEST_WORD), this.cursor);
    return this.cursor - (WORD_BEHIND.exec(behind)?.[0].length ?? 0);
  }

  get wordEnd(): number {
    return this.cursor + (WORD_AHEAD.exec(this.text.slice(this.cursor))?.[0].length ?? 0);
  }

  get lineStart(): number {
    return this.#lineAround(this.cursor).start;
  }

  get lineEnd(): number {
    return this.#lineAround(this.cursor).end;
  }

  /** The place straight above or below the cursor, if there is a line there. */
  beside(direction: "above" | "below"): number | undefined {
    const inLine = direction === "above" ? this.lineStart - 1 : this.lineEnd + 1;
    if (inLine < 0 || inLine > this.text.length) return undefined;
    const { start, end } = this.#lineAround(inLine);
    let room = widthOf(this.text.slice(this.lineStart, this.cursor));
    for (const { segment, index } of GRAPHEMES.segment(this.text.slice(start, end))) {
      room -= widthOf(segment);
      if (room < 0) return start + index;
    }
    return end;
  }

  /** Puts `text` in place of what lies between the cursor and `place`, and returns that. */
  replace(place: number, text: string): string {
    const [from, to] = [Math.min(place, this.cursor), Math.max(place, this.cursor)];
    const removed = this.text.slice(from, to);
    this.text = this.text.slice(0, from) + text + this.text.slice(to);
    this.cursor = from + text.length;
    return removed;
  }

  insert(text: string): void {
    this.replace(this.cursor, text);
  }

  set(text: string): void {
    this.text = text;
    this.cursor = text.length;
  }

  /** After its prompts, for a terminal that wraps it by itself. */
  prompted([first, other]: Prompts): string {
    return first + this.text.split("\n").map(shown).join(`\n${other}`);
  }

  /** After its prompts, and wrapped to a width. */
  frame([first, other]: Prompts, width: number): Frame {
    const lines = [first];
    let column = first.length;
    let cursor: Frame["cursor"];
    // The last line end is a place for the cursor.
    for (const { segment, index } of GRAPHEMES.segment(`${this.text}\n`)) {
      const text = segment === "\n" ? "" : shown(segment);
      const size = Bun.stringWidth(text);
      if (column + size > width) {
        lines.push("");
        column = 0;
      }
      if (index <= this.cursor) cursor = { row: lines.length - 1, column };
      lines[lines.length - 1] += text;
      column += size;
      if (segment !== "\n" || index === this.text.length) continue;
      lines.push(other);
      column = other.length;
    }
    return { lines, cursor };
  }

  #lineAround(place: number): { start: number; end: number } {
    const end = this.text.indexOf("\n", place);
    return { start: this.text.slice(0, place).lastIndexOf("\n") + 1, end: end < 0 ? this.text.length : end };
  }
}

export type Prompts = readonly [firstLine: string, otherLines: string];

function shown(text: string): string {
  return printable(text.replaceAll("\t", TAB));
}

function widthOf(text: string): number {
  return Bun.stringWidth(shown(text));
}
