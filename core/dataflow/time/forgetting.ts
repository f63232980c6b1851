/**
 * Bounds what an operator keeps in order to correct its output for late rows, which on endless input has no bound of
 * its own. Once that state is large, all goes that closed more than a few minutes ago. A row that would have needed it
 * is not dropped: the job starts again from its sources.
 *
 * State: that operator's, and `forgotten`, the watermark up to which its state has gone.
 */

import { type Batch, weightAt } from "../../batch/batch.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { kernelStateLimit } from "../../kernel/kernel.ts";
import type { ForgettingHorizon } from "../../physical/operators/definition.ts";
import { MS_PER_MINUTE } from "../../units.ts";
import { closedUpToMs, DISORDER_MS } from "../operator/horizon.ts";
import { type Operator, type OperatorContext, sizeOf } from "../operator/operator.ts";
import { Registers } from "../operator/registers.ts";

const KEPT_SHARE_OF_LIMIT = 1 / 16;
/** The bytes of a state count only what is in memory, so evicted rows are taken to be of the least size. */
const LEAST_ROW_BYTES = 40;
/** Forgetting reads all the state, so it waits until the watermark has moved this far. */
const PACE_MS = MS_PER_MINUTE;

export class ForgottenError extends Error {
  constructor() {
    super("A row came so late that the state for its time had been freed. A WATERMARK clause would leave it out.");
  }
}

export function withForgetting(
  horizons: readonly ForgettingHorizon[],
  operator: Operator,
  context: OperatorContext,
): Operator {
  const forgotten = new Registers();
  const forgottenMs = (): number => forgotten.get("watermark", -Infinity);
  let watermarkMs = -Infinity;

  function needsForgotten(port: number, batch: Batch): boolean {
    if (forgottenMs() === -Infinity) return false;
    const horizon = horizons[port];
    // A row of an interval join needs the partners before it, however long it would wait for others.
    const goneMs = closedUpToMs({ ...horizon, delayMs: Math.min(horizon.delayMs, 0) }, forgottenMs(), context.timeZone);
    return millisecondsOf(batch.columns[horizon.column]).some(
      (timeMs, row) => timeMs <= goneMs && !(horizon.ignoresDeletes && weightAt(batch, row) < 0),
    );
  }

  return {
    state: { ...operator.state, forgotten },
    shards: operator.shards,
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
      const { bytes, rows } = sizeOf(operator);
      const isLarge = Math.max(bytes, rows * LEAST_ROW_BYTES) >= kernelStateLimit() * KEPT_SHARE_OF_LIMIT;
      if (!isLarge || watermarkMs - DISORDER_MS <= forgottenMs() + PACE_MS) return;
      forgotten.set("watermark", watermarkMs - DISORDER_MS);
      for (const [port, horizon] of horizons.entries()) {
        operator.forget?.(port, horizon.column, closedUpToMs(horizon, forgottenMs(), context.timeZone));
      }
    },
    releaseSlots: operator.releaseSlots?.bind(operator),
    outputWatermark: (inputMs) => operator.outputWatermark?.(inputMs) ?? inputMs,
    awaitedMs: () => operator.awaitedMs?.() ?? Infinity,
    nextTimerMs: () => operator.nextTimerMs?.(),
  };
}
