/** Runs a GROUP BY or an OVER with exact sums, and brings the results into their types as a projection would. */

import type { Batch } from "../../batch/batch.ts";
import type { Fitting } from "../../physical/operators/fitted-sums.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { createProject } from "../stateless/project.ts";

export function withFittedSums(fitting: Fitting | undefined, sums: Operator, context: OperatorContext): Operator {
  if (!fitting) return sums;
  const project = createProject(fitting, context);

  function* fit(batches: Iterable<Batch> = []): Generator<Batch> {
    for (const batch of batches) yield* batch === context.pause ? [batch] : project.push(0, batch);
  }

  return {
    state: sums.state,
    push: (port, batch) => fit(sums.push(port, batch)),
    advance: (watermarkMs, nowMs) => fit(sums.advance?.(watermarkMs, nowMs)),
    *flush() {
      yield* fit(sums.flush?.());
      yield* project.flush?.() ?? [];
    },
    releaseSlots: sums.releaseSlots && (() => fit(sums.releaseSlots?.())),
    contents: sums.contents && (() => fit(sums.contents?.())),
    forget: sums.forget,
    awaitedMs: () => sums.awaitedMs?.() ?? Infinity,
    nextTimerMs: () => sums.nextTimerMs?.(),
  };
}
