/** Results as aligned tables, for people. */
import type { Cell, ResultColumn } from "../../../runtime/engine.ts";
import { cellJson } from "../../../runtime/engine.ts";
import { bytesOf, type Part } from "../../results/json.ts";
import { isNumeric } from "../../results/live-rows.ts";
import type { StatementResult } from "../../results/statement-result.ts";
import { CELL_INTS, cellsIn, END, type PageCells, START, WIDTH } from "./page-cells.ts";

/** Columns are sized by this many rows before any is shown. A later, longer cell widens its column from there on. */
const SIZING_ROWS = 10_000;
/** A longer cell sticks out, rather than have every other row padded to match. */
const WIDEST_COLUMN = 200;
const [BAR, SPACE, LINE_FEED] = Buffer.from("| \n");

export async function* tableLines(
  result: Pick<StatementResult, "columns" | "text" | "changelog">,
): AsyncGenerator<Part> {
  const layout = new Layout(result.columns);
  const held: PageCells[] = [];
  let count = 0;
  let hasBegun = false;
  const release = (): Part[] => {
    const heading = hasBegun ? [] : [layout.heading()];
    hasBegun = true;
    return [...heading, ...held.splice(0).map((page) => layout.lines(page))];
  };
  for await (const json of result.text("json rows")) {
    const page = layout.fit(json);
    held.push(page);
    count += layout.rowsIn(page);
    if (count >= SIZING_ROWS || (result.changelog && json.length === 0)) yield* release();
  }
  yield bytesOf([...release(), `${count > 0 ? layout.rule() : ""}${count} ${count === 1 ? "row" : "rows"}\n`]);
}

/** A table of rows that are all at hand. */
export function framedLines(columns: readonly ResultColumn[], rows: readonly (readonly Cell[])[]): string[] {
  const layout = new Layout(columns);
  const body = layout.lines(layout.fit(jsonOf(rows))).toString();
  return `${layout.heading()}${body}${body && layout.rule()}`.trimEnd().split("\n");
}

function jsonOf(rows: readonly (readonly Cell[])[]): Uint8Array {
  return Buffer.from(rows.map(cellJson).join(","));
}

class Layout {
  readonly #widths: Int32Array;
  readonly #areNumbers: readonly boolean[];
  readonly #names: PageCells;

  constructor(columns: readonly ResultColumn[]) {
    this.#widths = new Int32Array(columns.length);
    this.#areNumbers = columns.map(({ type }) => isNumeric(type));
    this.#names = this.fit(jsonOf([columns.map(({ name }) => name)]));
  }

  /** The page's cells, for which the columns now have room. */
  fit(json: Uint8Array): PageCells {
    const page = cellsIn(json);
    const [{ cells }, widths] = [page, this.#widths];
    for (let at = 0, column = 0; at < cells.length; at += CELL_INTS) {
      widths[column] = Math.max(widths[column], Math.min(cells[at + WIDTH], WIDEST_COLUMN));
      if (++column === widths.length) column = 0;
    }
    return page;
  }

  rowsIn({ cells }: PageCells): number {
    return cells.length / CELL_INTS / this.#widths.length;
  }

  heading(): string {
    return this.rule() + this.lines(this.#names) + this.rule();
  }

  rule(): string {
    return `+${Array.from(this.#widths, (width) => "-".repeat(width + 2)).join("+")}+\n`;
  }

  lines(page: PageCells): Buffer {
    const [{ bytes, cells }, widths, areNumbers] = [page, this.#widths, this.#areNumbers];
    const lines = Buffer.alloc(this.#bytesOf(page), SPACE);
    for (let at = 0, target = 0; at < cells.length; ) {
      lines[target++] = BAR;
      for (let column = 0; column < widths.length; column++, at += CELL_INTS) {
        const padding = Math.max(0, widths[column] - cells[at + WIDTH]);
        target += areNumbers[column] ? 1 + padding : 1;
        for (let from = cells[at + START], end = cells[at + END]; from < end; from++) lines[target++] = bytes[from];
        target += areNumbers[column] ? 1 : 1 + padding;
        lines[target++] = BAR;
      }
      lines[target++] = LINE_FEED;
    }
    return lines;
  }

  #bytesOf(page: PageCells): number {
    const [{ cells }, widths] = [page, this.#widths];
    let bytes = this.rowsIn(page) * ("|\n".length + "  |".length * widths.length);
    for (let at = 0, column = 0; at < cells.length; at += CELL_INTS) {
      bytes += cells[at + END] - cells[at + START] + Math.max(0, widths[column] - cells[at + WIDTH]);
      if (++column === widths.length) column = 0;
    }
    return bytes;
  }
}
