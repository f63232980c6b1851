/** On a terminal, a line that shows how far the running loads have come. */
import type { Cell } from "../../runtime/engine.ts";
import { type Client, type ClientSession, rowsOf } from "../client/client.ts";
import { canRedraw, showStatus } from "./terminal.ts";

const POLL_MS = 300;
const BAR_WIDTH = 20;
const LOADS = `SELECT table_name, load_progress, load_rows_read FROM information_schema.materialized_tables
  WHERE load_progress IS NOT NULL ORDER BY load_progress DESC`;

export class Progress {
  /** Its own, as the user's is busy. */
  readonly #session: ClientSession;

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
      showStatus("");
    }
  }

  async #poll(signal: AbortSignal): Promise<void> {
    for (;;) {
      await Bun.sleep(POLL_MS);
      signal.throwIfAborted();
      const loads = await rowsOf(this.#session, LOADS, signal);
      signal.throwIfAborted();
      showStatus(loads.length > 0 ? describeLoad(loads[0], loads.length - 1) : "");
    }
  }
}

function describeLoad([table, share, rowsRead]: readonly Cell[], others: number): string {
  const bar = "#".repeat(Math.floor(Number(share) * BAR_WIDTH)).padEnd(BAR_WIDTH, ".");
  const amount = `${Math.floor(Number(share) * 100)}%, ${Number(rowsRead).toLocaleString("en-US")} rows read`;
  return `Loading ${table} [${bar}] ${amount}${others > 0 ? ` (and ${others} more)` : ""}`;
}
