/**
 * A row whose event time is NULL has no place in time. It is an error, or else is skipped and counted. A delete that
 * holds only its key is no mistake in the input, and is always skipped and counted. No state.
 */

import { type Batch, isValid, weightAt } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { skippableError } from "../../errors.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { KEPT_RECORDS } from "../../latest.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";

const ADVICE =
  "Leave such rows out with WHERE in a view or a subquery, give them a time with COALESCE in a computed column, " +
  "or set the format's 'ignore-parse-errors'.";

export function createTimeCheck(node: Lowered<"timeCheck">, context: OperatorContext): Operator {
  const cause = `The event time '${node.column}' is NULL.`;
  const tables = node.relations.map(({ name }) => `'${name}'`).join(" or ");
  const deleteCause = `A delete of ${tables} has no '${node.column}', so it ends no version. A METADATA column can give it a time.`;
  const isUpserts = node.readsUpserts;
  const canCancel = !isUpserts && !node.input.appendOnly;
  /** The rows of this commit that have no time, less those that were deleted again. */
  let count = 0;
  let untimed: Batch[] = [];

  function leaveOut(why: string, batch: Batch): void {
    context.onLeftOut?.({ kind: "SKIPPED", cause: why, fields: node.input.fields, batch });
  }

  function settle(): Iterable<never> {
    const [rows, batches] = [count, untimed];
    [count, untimed] = [0, []];
    if (rows <= 0) return [];
    if (!context.skipNullTimes?.({ relations: node.relations, rows })) {
      if (node.relations.length === 0) return [];
      const error = skippableError(`Cannot place a row of ${tables} in time. ${cause} ${ADVICE}`);
      if (!context.passOver?.({ error, subject: cause, rows })) throw error;
      context.counters.skippedRows += rows;
    }
    for (const batch of batches) leaveOut(cause, batch);
    return [];
  }

  return {
    *push(_port, batch) {
      const times = batch.columns[node.time];
      const timed = times.validity && rowsWhere(batch.length, (row) => isValid(times, row));
      if (!timed || timed.length === batch.length) return yield batch;
      const rowsOfSign = (sign: number): Int32Array =>
        rowsWhere(batch.length, (row) => !isValid(times, row) && Math.sign(weightAt(batch, row)) === sign);
      const [inserts, deletes] = [rowsOfSign(1), rowsOfSign(-1)];
      for (const row of isUpserts ? inserts : [...inserts, ...deletes]) count += weightAt(batch, row);
      if (inserts.length > 0 && count <= KEPT_RECORDS + batch.length)
        untimed.push(gatherBatch(context.kernel, batch, inserts));
      if (isUpserts && deletes.length > 0) {
        context.skipNullTimes?.({ relations: [], rows: deletes.length });
        leaveOut(deleteCause, gatherBatch(context.kernel, batch, deletes));
      }
      if (!canCancel) settle();
      if (timed.length > 0) yield gatherBatch(context.kernel, batch, timed);
    },
    flush: settle,
  };
}
