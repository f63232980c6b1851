import type { Batch } from "../../../../core/batch/batch.ts";
import { Evaluator } from "../../../../core/expression/evaluator.ts";
import { castTo } from "../../../../core/functions/calls/call.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { columnRef } from "../../../../core/types/expression.ts";
import { type Semantics, semanticsOf } from "../../../../core/types/semantics.ts";
import type { Field } from "../../../../core/types/sql-type.ts";

/** Casts a batch's columns from the types that were declared to those in which they travel. */
export function converter(
  from: readonly Field[],
  to: readonly Field[],
  kernel: Kernel,
  semantics: Semantics,
): (batch: Batch) => Batch {
  const casts = to.map(({ type }, column) => castTo(columnRef(column, from[column].type), type));
  const evaluator = new Evaluator(casts, kernel, { ...semanticsOf(semantics), nowMs: () => 0, random: () => 0 });
  return (batch) => ({ ...batch, columns: evaluator.evaluate(batch) });
}
