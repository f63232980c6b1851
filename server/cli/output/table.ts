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

export async function* tableLines(
  result: Pick<StatementResult, "columns" | "pages" | "changelog">,
): AsyncGenerator<string> {
  const layout = new Layout(result.columns);
  let held: string[][] = [];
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
  readonly #names: readonly string[];

  constructor(columns: readonly ResultColumn[]) {
    this.#widths = columns.map(() => 0);
    this.#areNumbers = columns.map(({ type }) => isNumeric(type));
    this.#names = this.fit(columns.map(({ name }) => name));
  }

  /** The row's texts, for which the columns now have room. */
  fit(row: readonly Cell[]): string[] {
    return row.map((cell, index) => {
      const text = cell === null ? "<NULL>" : printable(cellText(cell));
      this.#widths[index] = Math.max(this.#widths[index], Math.min(Bun.stringWidth(text), WIDEST_COLUMN));
      return text;
    });
  }

  heading(): string {
    return this.rule() + this.line(this.#names) + this.rule();
  }

  rule(): string {
    return `+${this.#widths.map((width) => "-".repeat(width + 2)).join("+")}+\n`;
  }

  line(texts: readonly string[]): string {
    const cells = texts.map((text, index) => {
      const padding = " ".repeat(Math.max(0, this.#widths[index] - Bun.stringWidth(text)));
      return this.#areNumbers[index] ? padding + text : text + padding;
    });
    return `| ${cells.join(" | ")} |\n`;
  }
}
