/** On a terminal, a line that shows how far the running loads have come, or else how long the work has taken. */
import type { Cell } from "../../../runtime/engine.ts";
import { type Client, type ClientSession, rowsOf } from "../../client/client.ts";
import { clipped, type Frame, showFrame, shownFrame } from "./frame.ts";
import { canRedraw, elapsed, printable } from "./terminal.ts";

const POLL_MS = 300;
/** Work that ends sooner needs no word. */
const PATIENCE_MS = 1000;
const BAR_WIDTH = 20;
const LOADS = `SELECT table_name, load_progress, load_rows_read FROM information_schema.materialized_tables
  WHERE load_progress IS NOT NULL ORDER BY load_progress DESC`;

export class Progress {
  /** Its own, as the user's is busy. */
  readonly #session: ClientSession;
  #frame: Frame | undefined;

  constructor(client: Client) {
    this.#session = client.session();
  }

  async during<T>(work: Promise<T>): Promise<T> {
    if (!canRedraw(process.stderr)) return work;
    const done = new AbortController();
    // The work itself reports whatever is wrong with the engine or the connection.
    this.#poll(done.signal).catch(() => {});
    try {
      return await work;
    } finally {
      done.abort();
      this.#show(undefined);
    }
  }

  async #poll(signal: AbortSignal): Promise<void> {
    const startedMs = performance.now();
    for (;;) {
      await Bun.sleep(POLL_MS);
      signal.throwIfAborted();
      const loads = await rowsOf(this.#session, LOADS, signal);
      signal.throwIfAborted();
      // A pager that reads the output may have the screen.
      const isSlow = performance.now() - startedMs > PATIENCE_MS && process.stdout.isTTY;
      const clock = isSlow ? `Running for ${elapsed(startedMs)}. Ctrl-C cancels.` : undefined;
      this.#show(loads.length > 0 ? describeLoad(loads[0], loads.length - 1) : clock);
    }
  }

  /** It gives way to a frame of the work's own. */
  #show(line: string | undefined): void {
    if ((shownFrame() ?? this.#frame) !== this.#frame) return;
    this.#frame = line === undefined ? undefined : { lines: [clipped(printable(line))] };
    showFrame(this.#frame);
  }
}

function describeLoad([table, share, rowsRead]: readonly Cell[], others: number): string {
  const bar = "#".repeat(Math.floor(Number(share) * BAR_WIDTH)).padEnd(BAR_WIDTH, ".");
  const amount = `${Math.floor(Number(share) * 100)}%, ${Number(rowsRead).toLocaleString("en-US")} rows read`;
  return `Loading ${table} [${bar}] ${amount}${others > 0 ? ` (and ${others} more)` : ""}`;
}
