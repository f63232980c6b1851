import type { RowLayout } from "../../../runtime/engine.ts";
import type { Channel } from "../wire/channel.ts";
import type { Rows } from "./statement.ts";

/** Returns how many it sent. A row is made only when the client is ready for it. */
export async function sendRows(
  channel: Channel,
  rows: Rows,
  layout: RowLayout,
  most: number,
  signal: AbortSignal,
): Promise<number> {
  let count = 0;
  do {
    if (rows.areLive) channel.flush();
    for await (const page of rows.read(most, layout)) {
      count += page.count;
      channel.write(page.bytes);
      const drained = channel.keepUp(signal);
      if (drained) await drained;
    }
  } while (rows.areLive && !rows.areOver && most === Infinity);
  return count;
}
