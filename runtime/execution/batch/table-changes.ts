/** The worker's side of a subscription: a table's rows or one commit's changes, each row led by its kind. */

import { type Batch, weightAt } from "../../../core/batch/batch.ts";
import { concatBatches, splitBatch } from "../../../core/batch/reshape.ts";
import { plainRows } from "../../../core/consolidate/consolidate.ts";
import { consolidateWithKinds, withKinds } from "../../../core/consolidate/row-kinds.ts";
import { sortRun } from "../../../core/consolidate/sorted-runs.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import { literal } from "../../../core/types/expression.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { keepsHistory, ROWTIME_TYPE, type TableLayout } from "../../storage/tables/layout.ts";
import type { Segment, SegmentContext } from "../../storage/tables/segment.ts";
import { readChanges, readSnapshot, type TableCommit } from "../../storage/tables/table-reader.ts";

export interface ChangesRequest {
  readonly layout: TableLayout;
  readonly key: readonly number[];
  /** All the table's segments, or one commit. */
  readonly contents: readonly Segment[] | TableCommit;
}

export async function* tableChanges(context: SegmentContext, request: ChangesRequest): AsyncGenerator<Batch> {
  const { kernel } = context;
  const { layout, key, contents } = request;
  const read = wholeRead(layout);
  const latestByKey = async (upserts: AsyncIterable<Batch>): Promise<Batch[]> => {
    const all = await Array.fromAsync(upserts);
    return all.length > 0 ? [...splitBatch(sortRun(kernel, concatBatches(all), { key, identity: null }))] : [];
  };
  if (!("number" in contents)) {
    const stored = readSnapshot(context, { layout, segments: contents }, read, FIXED_SEMANTICS);
    for await (const batch of keepsHistory(layout) ? await latestByKey(stored) : stored) {
      for (const rows of plainRows(kernel, batch)) yield* withKinds(kernel, rows, () => "+I");
    }
    return;
  }
  const changes = readChanges(context, layout, [contents], read);
  const onlyAdds = contents.removed.length === 0 && !contents.added.some((segment) => segment.hasDeletes);
  if (layout.changes === "upsert") {
    for await (const batch of onlyAdds ? changes : await latestByKey(changes)) {
      yield* withKinds(kernel, batch, (row) => (weightAt(batch, row) > 0 ? "+U" : "-D"));
    }
  } else if (onlyAdds) {
    for await (const batch of changes) yield* withKinds(kernel, batch, () => "+I");
  } else {
    yield* consolidateWithKinds(kernel, await Array.fromAsync(changes), key.length > 0 ? key : undefined);
  }
}

function wholeRead({ fields, changes, key }: TableLayout): RelationRead {
  const watermark = literal(null, ROWTIME_TYPE);
  const relation = { id: "", name: "", columns: fields, changes, key, stored: true, watermark };
  return { relation, columns: [...fields.keys()], hints: [] };
}
