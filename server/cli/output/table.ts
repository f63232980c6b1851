/** Results as aligned tables, for people. */
import type { Cell, ResultColumn } from "../../../runtime/engine.ts";
import { cellText } from "../../../runtime/engine.ts";
import { isNumeric } from "../../results/live-rows.ts";
import type { StatementResult } from "../../results/statement-result.ts";
import { printable } from "../terminal/terminal.ts";

/** Columns are sized by this many rows before any is shown. A later, longer cell widens its column from there on. */
const SIZING_ROWS = 10_000;
/** A longer cell sticks out, rather than have every other row padded to match. */
const WIDEST_COLUMN = 200;
const PADDINGS = Array.from({ length: WIDEST_COLUMN + 1 }, (_, width) => " ".repeat(width));
const PRINTABLE_ASCII = /^[ -~]*$/;

interface Text {
  readonly text: string;
  /** On a terminal. */
  readonly width: number;
}

export async function* tableLines(
  result: Pick<StatementResult, "columns" | "pages" | "changelog">,
): AsyncGenerator<string> {
  const layout = new Layout(result.columns);
  let held: Text[][] = [];
  let count = 0;
  let hasBegun = false;
  const release = (): string => {
    const text = (hasBegun ? "" : layout.heading()) + held.map((row) => layout.line(row)).join("");
    hasBegun = true;
    held = [];
    return text;
  };
  for await (const page of result.pages()) {
    held = held.concat(page.map((row) => layout.fit(row)));
    count += page.length;
    if (count >= SIZING_ROWS || (result.changelog && page.length === 0)) yield release();
  }
  yield `${release()}${count > 0 ? layout.rule() : ""}${count} ${count === 1 ? "row" : "rows"}\n`;
}

/** A table of rows that are all at hand. */
export function framedLines(columns: readonly ResultColumn[], rows: readonly (readonly Cell[])[]): string[] {
  const layout = new Layout(columns);
  const texts = rows.map((row) => layout.fit(row));
  const body = texts.map((row) => layout.line(row)).join("");
  return `${layout.heading()}${body}${body && layout.rule()}`.trimEnd().split("\n");
}

class Layout {
  readonly #widths: number[];
  readonly #areNumbers: readonly boolean[];
  readonly #names: readonly Text[];

  constructor(columns: readonly ResultColumn[]) {
    this.#widths = columns.map(() => 0);
    this.#areNumbers = columns.map(({ type }) => isNumeric(type));
    this.#names = this.fit(columns.map(({ name }) => name));
  }

  /** The row's texts, for which the columns now have room. */
  fit(row: readonly Cell[]): Text[] {
    return row.map((cell, index) => {
      const text = textOf(cell);
      this.#widths[index] = Math.max(this.#widths[index], Math.min(text.width, WIDEST_COLUMN));
      return text;
    });
  }

  heading(): string {
    return this.rule() + this.line(this.#names) + this.rule();
  }

  rule(): string {
    return `+${this.#widths.map((width) => "-".repeat(width + 2)).join("+")}+\n`;
  }

  line(texts: readonly Text[]): string {
    let line = "|";
    for (let index = 0; index < texts.length; index++) {
      const { text, width } = texts[index];
      const padding = PADDINGS[Math.max(0, this.#widths[index] - width)];
      line += this.#areNumbers[index] ? ` ${padding}${text} |` : ` ${text}${padding} |`;
    }
    return `${line}\n`;
  }
}

function textOf(cell: Cell): Text {
  const plain = cell === null ? "<NULL>" : cellText(cell);
  if (typeof cell === "number" || PRINTABLE_ASCII.test(plain)) return { text: plain, width: plain.length };
  const text = printable(plain);
  return { text, width: Bun.stringWidth(text) };
}
