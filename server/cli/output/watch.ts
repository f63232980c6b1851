/** A followed query, as one table that changes in place. */
import { type Cell, UserError } from "../../../runtime/engine.ts";
import { LiveRows, type Viewport } from "../../results/live-rows.ts";
import type { StatementResult } from "../../results/statement-result.ts";
import { clipped, frameSize, showFrame } from "../terminal/frame.ts";
import { print } from "../terminal/terminal.ts";
import { framedLines } from "./table.ts";

/** The heading, the rule below the rows, the count, and a line of what came before. */
const LINES_BESIDE_ROWS = 6;

/** When the query ends or is cancelled, the rows that were last shown stay on the screen. */
export async function watch(result: StatementResult): Promise<void> {
  const { columns, changelog = { order: [] } } = result;
  let shown: string[] = [];
  const show = ({ columns, rows, caption }: Viewport<Cell>): void => {
    shown = [...framedLines(columns, rows), caption];
    const status = `${caption} at ${new Date().toTimeString().slice(0, 8)}. Ctrl-C stops watching.`;
    showFrame({ lines: shown.with(-1, status).map(clipped) });
  };
  const room = (): number => Math.max(1, frameSize().height - LINES_BESIDE_ROWS);
  const live = new LiveRows<Cell>({ columns, changelog, room, show, Refusal: UserError });
  try {
    for await (const page of result.pages()) live.take(page);
  } finally {
    live.end();
    await print(shown.map((line) => `${line}\n`).join(""));
  }
}
