/**
 * A window aggregate or top-N that takes late rows. The operator within never closes a window, and so keeps its state
 * and retracts as for any other group. This one holds its rows back until the watermark has passed their window.
 *
 * State: that operator's, and `open`, the results of the windows that have yet to close.
 */

import type { Batch } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { byTime, oldestMs, rowsUpTo } from "../operator/expiry.ts";
import { closedUpToMs, closingWatermarkMs } from "../operator/horizon.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";

/** Only the `correcting` variant is wrapped. It has no TTL, and so emits only when it is flushed. */
export function withCorrecting(
  node: Lowered<"aggregate" | "rank">,
  updating: Operator,
  context: OperatorContext,
): Operator {
  const { closes, state } = node;
  if (!closes || !state.open) return updating;
  const { kernel, timeZone } = context;
  const column = node.kind === "aggregate" ? node.keys.indexOf(closes.column) : closes.column;
  const open = new RowStore(kernel, { ...state.open, indexes: [byTime(column)] });
  const oldestOpenMs = (): number => oldestMs(open, open.indexes[0], column);
  let closedMs = -Infinity;

  function* passOrHold(batch: Batch, passesUpToMs: number): Iterable<Batch> {
    const ends = millisecondsOf(batch.columns[column]);
    const passing = rowsWhere(batch.length, (row) => ends[row] <= passesUpToMs);
    if (passing.length === batch.length) return yield batch;
    const held = rowsWhere(batch.length, (row) => ends[row] > passesUpToMs);
    open.cold?.trim();
    open.add(gatherBatch(kernel, batch, held));
    if (passing.length > 0) yield gatherBatch(kernel, batch, passing);
  }

  function* route(batches: Iterable<Batch> = []): Iterable<Batch> {
    // A change to a result that is held must meet it there, even if its window closes in this commit.
    const passesUpToMs = Math.min(closedMs, oldestOpenMs() - 1);
    for (const batch of batches) yield* batch === context.pause ? [batch] : passOrHold(batch, passesUpToMs);
  }

  return {
    state: { ...updating.state, open },
    push: (port, batch) => updating.push(port, batch),
    advance(watermarkMs) {
      closedMs = closedUpToMs(closes, watermarkMs, timeZone);
      return [];
    },
    *flush() {
      yield* route(updating.flush?.());
      for (const slots of rowsUpTo(open.indexes[0], open.types[column], closedMs)) {
        yield* weighted(kernel, open.read(slots), open.counts(slots));
        open.remove(slots);
      }
    },
    releaseSlots: updating.releaseSlots && (() => route(updating.releaseSlots?.())),
    forget: (...args) => updating.forget?.(...args),
    awaitedMs: () => closingWatermarkMs(closes, oldestOpenMs(), timeZone),
  };
}
