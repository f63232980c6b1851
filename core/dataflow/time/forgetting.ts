/**
 * Bounds what an operator keeps in order to correct its output for late rows, which on endless input has no bound of
 * its own. Once that state is large, all goes that closed more than a few minutes ago. A row that would have needed it
 * is not dropped: the job starts again from its sources.
 *
 * State: that operator's, and `forgotten`, the watermark up to which its state has gone.
 */
import { type Batch, weightAt } from "../../batch/batch.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { limit } from "../../limits.ts";
import type { Horizon, Plan } from "../../plan/nodes.ts";
import { MS_PER_MINUTE } from "../../units.ts";
import { closedUpToMs, DISORDER_MS } from "../operator/horizon.ts";
import { type Operator, type OperatorContext, sizeOf } from "../operator/operator.ts";
import { Registers } from "../operator/registers.ts";

const KEPT_SHARE_OF_LIMIT = 1 / 16;
/** Forgetting reads all the state, so it waits until the watermark has moved this far. */
const PACE_MS = MS_PER_MINUTE;

export class ForgottenError extends Error {
  constructor() {
    super("A row came so late that the state for its time had been freed. A WATERMARK clause would leave it out.");
  }
}

export function withForgetting(node: Plan, operator: Operator, context: OperatorContext): Operator {
  const horizons = horizonsOf(node);
  const forgotten = new Registers();
  const forgottenMs = (): number => forgotten.get("watermark", -Infinity);
  let watermarkMs = -Infinity;

  function needsForgotten(port: number, batch: Batch): boolean {
    if (forgottenMs() === -Infinity) return false;
    const horizon = horizons[port];
    // A row of an interval join needs the partners before it, however long it would wait for others.
    const goneMs = closedUpToMs({ ...horizon, delayMs: Math.min(horizon.delayMs, 0) }, forgottenMs(), context.timeZone);
    // The delete of a version corrects nothing.
    const ignoresDeletes = node.kind === "temporalJoin" && port === 1;
    return millisecondsOf(batch.columns[horizon.column]).some(
      (timeMs, row) => timeMs <= goneMs && !(ignoresDeletes && weightAt(batch, row) < 0),
    );
  }

  return {
    state: { ...operator.state, forgotten },
    push(port, batch) {
      if (needsForgotten(port, batch)) throw new ForgottenError();
      return operator.push(port, batch);
    },
    advance(toMs, nowMs) {
      watermarkMs = toMs;
      return operator.advance?.(toMs, nowMs) ?? [];
    },
    *flush(isLoading) {
      yield* operator.flush?.(isLoading) ?? [];
      const isLarge = sizeOf(operator).bytes >= limit("state-size") * KEPT_SHARE_OF_LIMIT;
      if (!isLarge || watermarkMs - DISORDER_MS <= forgottenMs() + PACE_MS) return;
      forgotten.set("watermark", watermarkMs - DISORDER_MS);
      for (const [port, horizon] of horizons.entries()) {
        operator.forget?.(port, horizon.column, closedUpToMs(horizon, forgottenMs(), context.timeZone));
      }
    },
    outputWatermark: (inputMs) => operator.outputWatermark?.(inputMs) ?? inputMs,
    awaitedMs: () => operator.awaitedMs?.() ?? Infinity,
    nextTimerMs: () => operator.nextTimerMs?.(),
  };
}

/** For each port, when a row's state would close if no row were late. */
function horizonsOf(node: Plan): Horizon[] {
  const at = (column: number): Horizon => ({ column, delayMs: -1, local: false });
  switch (node.kind) {
    case "aggregate":
    case "rank":
      return node.closes ? [node.closes] : [];
    case "join":
      return node.closes ? [node.closes.left, node.closes.right] : [];
    case "session":
      return [at(node.time)];
    case "temporalJoin":
      return node.time ? [at(node.time.left), at(node.time.right)] : [];
    default:
      return [];
  }
}
