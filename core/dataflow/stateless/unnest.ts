/** A row for each element of a row's collection, with that row's weight. No state. */

import type { Batch, Column } from "../../batch/batch.ts";
import { splitNested } from "../../batch/nested.ts";
import { sliceBatch } from "../../batch/reshape.ts";
import { rowsPerBatch, widestRow } from "../../batch/width.ts";
import { gatherBatch, gatherColumns } from "../../kernel/gather.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { INT } from "../../types/sql-type.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Slicer } from "../operator/slicer.ts";

export function createUnnest(node: Lowered<"unnest">, context: OperatorContext): Operator {
  const evaluator = GuardedEvaluator.over(node.input, [node.collection], context);
  const addedTypes = typesOf(node).slice(node.input.fields.length);
  const slicer = new Slicer(context);

  /** `entries` are the indices of the elements, which ascend, and -1 for the padding of an outer join. */
  function combine(
    input: Batch,
    elements: Batch,
    parents: Int32Array,
    entries: Int32Array,
    ordinals: Int32Array,
  ): Batch {
    const repeated = gatherBatch(context.kernel, input, parents);
    const first = entries.find((entry) => entry >= 0) ?? 0;
    const used = sliceBatch(elements, first, (entries.findLast((entry) => entry >= 0) ?? -1) + 1);
    const added = gatherColumns(
      context.kernel,
      used.columns,
      entries.map((entry) => Math.max(entry - first, -1)),
    );
    if (node.ordinality) {
      const numbers = {
        type: INT,
        length: ordinals.length,
        validity: null,
        values: new Uint8Array(ordinals.buffer),
        offsets: null,
      };
      added.push(
        ...gatherColumns(
          context.kernel,
          [numbers],
          entries.map((entry, row) => (entry < 0 ? -1 : row)),
        ),
      );
    }
    return {
      ...repeated,
      columns: [...repeated.columns, ...added.map((column, index) => ({ ...column, type: addedTypes[index] }))],
    };
  }

  function* spread({ input, columns: [collections] }: ReturnType<GuardedEvaluator["evaluate"]>): Iterable<Batch> {
    const { starts, elements, counts } = elementsOf(collections);
    const mostRows = rowsPerBatch(widestRow(input.columns));
    const [parents, entries, ordinals] = [0, 1, 2].map(() => new Int32Array(mostRows));
    let length = 0;
    const add = (row: number, entry: number, ordinal: number): boolean => {
      parents[length] = row;
      entries[length] = entry;
      ordinals[length] = ordinal;
      return ++length === mostRows;
    };
    const take = (): Batch => {
      const end = length;
      length = 0;
      return combine(input, elements, parents.subarray(0, end), entries.subarray(0, end), ordinals.subarray(0, end));
    };
    for (let row = 0; row < input.length; row++) {
      let ordinal = 0;
      for (let entry = starts[row]; entry < starts[row + 1]; entry++) {
        for (let copies = counts ? counts[entry] : 1; copies > 0; copies--)
          if (add(row, entry, ++ordinal)) yield take();
      }
      if (ordinal === 0 && node.outer && add(row, -1, 0)) yield take();
    }
    if (length > 0) yield take();
  }

  return {
    push: (_port, batch) => slicer.each(batch, (slice) => spread(evaluator.evaluate(slice))),
    flush: () => evaluator.check(),
  };
}

/** The columns that the elements become, where each row's start, and how often each of a MULTISET's occurs. */
function elementsOf(collections: Column): { starts: Int32Array; elements: Batch; counts?: Int32Array } {
  const { kind } = collections.type;
  const { entries, parts } = splitNested(collections);
  const [element] = parts;
  const columns = kind === "MAP" ? parts : element.type.kind === "ROW" ? splitNested(element).parts : [element];
  return {
    starts: entries as Int32Array,
    elements: { length: element.length, columns, weights: null },
    counts: kind === "MULTISET" ? new Int32Array(parts[1].values.buffer) : undefined,
  };
}
