/**
 * OVER for a query that reads its input once, and has no deletes. Nothing is ever looked up, so rows are only appended.
 * The flush brings those of each partition together by a counting sort, and then sorts a batch's worth of partitions at a time.
 *
 * State, which is never saved: `rows`, and `partitions`, whose counts number them from 1 as they first come.
 */

import { BATCH_ROWS, type Batch, pickColumns } from "../../batch/batch.ts";
import { pick, sortByBucket } from "../../batch/selection.ts";
import { columnOver } from "../../batch/views.ts";
import { reducing } from "../../expression/meter.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, type Slots } from "../../kernel/slots.ts";
import { sortIntoRuns, untiedRows } from "../../kernel/sort.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { ascending } from "../../types/sort-key.ts";
import { INT } from "../../types/sql-type.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { difference } from "./difference.ts";
import { evaluationOf } from "./evaluation.ts";
import { StoredRows } from "./tails.ts";

export function singleFlushOver(node: Lowered<"over">, context: OperatorContext): Operator {
  const { kernel } = context;
  const rows = new RowStore(kernel, { ...node.state.rows, measuresRows: true });
  const partitions = new RowStore(kernel, tableOf(node, "partitions"));
  const orderColumns = node.order.map((key) => key.column);
  const order = [...ascending([0]), ...node.order.map((key, at) => ({ ...key, column: at + 1 }))];
  /** Of the rows as they came: their slots, and the numbers of their partitions. */
  const [appended, numbered]: Int32Array[][] = [[], []];

  function numbersOf(batch: Batch): Int32Array {
    const known = partitions.rowCount;
    const slots = partitions.findOrInsert(pickColumns(batch, node.partition));
    if (partitions.rowCount > known) {
      const fresh = partitions.mark(slots);
      partitions.addCounts(
        fresh,
        fresh.map((_, at) => known + at + 1),
      );
    }
    return new Int32Array(partitions.counts(slots));
  }

  /** The numbers ascend already. Rows that tie are ordered by all their columns, as a sorted bag has them. */
  function inOrder(slots: Slots, numbers: Int32Array): StoredRows {
    const { length } = slots;
    const keys = { length, columns: [columnOver(INT, numbers), ...rows.read(slots, orderColumns)], weights: null };
    const runs = sortIntoRuns(kernel, keys, order);
    const sorted = pick(slots, runs.rows);
    return new StoredRows(
      rows,
      runs.starts.length < length ? pick(sorted, untiedRows(kernel, rows.read(sorted), runs.starts)) : sorted,
      numbers,
      runs.starts,
    );
  }

  function resultsOf(stored: StoredRows): Iterable<Batch> {
    const { length } = stored.slots;
    const { evaluate } = evaluationOf(node, context, stored, []);
    const [before, after] = reducing(() => [new Float64Array(0), rows.counts(stored.slots)].map(evaluate));
    return difference(kernel, stored, { affected: new Uint8Array(length).fill(1), before, after });
  }

  return {
    state: { rows, partitions },
    push(_port, batch) {
      appended.push(rows.append(batch));
      numbered.push(numbersOf(batch));
      return [];
    },
    *flush() {
      const [slots, numbers] = [appended, numbered].map((parts) => concatSlots(parts.splice(0)));
      const { rows: sorted, starts } = sortByBucket(numbers, partitions.rowCount + 1);
      for (let partition = 0, start = 0; start < slots.length; start = starts[partition]) {
        while (starts[partition] < Math.min(start + BATCH_ROWS, slots.length)) partition++;
        const piece = sorted.subarray(start, starts[partition]);
        yield* resultsOf(inOrder(pick(slots, piece), pick(numbers, piece)));
      }
    },
  };
}
