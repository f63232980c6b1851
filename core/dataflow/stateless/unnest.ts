/** A row for each element of a row's collection, with that row's weight. No state. */

import type { Batch } from "../../batch/batch.ts";
import { batchOf, cellReader } from "../../batch/values.ts";
import { rowsPerBatch, widestRow } from "../../batch/width.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Slicer } from "../operator/slicer.ts";

export function createUnnest(node: Lowered<"unnest">, context: OperatorContext): Operator {
  const evaluator = GuardedEvaluator.over(node.input, [node.collection], context);
  const addedTypes = typesOf(node).slice(node.input.fields.length);
  const slicer = new Slicer(context);
  const padding = addedTypes.map(() => null);

  function combine(input: Batch, parents: number[], added: Row[]): Batch {
    const repeated = gatherBatch(context.kernel, input, Int32Array.from(parents));
    return { ...repeated, columns: [...repeated.columns, ...batchOf(addedTypes, added).columns] };
  }

  function* spread({ input, columns }: ReturnType<GuardedEvaluator["evaluate"]>): Iterable<Batch> {
    const collectionAt = cellReader(columns[0]);
    const mostRows = rowsPerBatch(widestRow(input.columns));
    const parents: number[] = [];
    const added: Row[] = [];
    for (let row = 0; row < input.length; row++) {
      const elements = elementsOf(node.collection.type, (collectionAt(row) ?? []) as Row);
      const numbered = node.ordinality ? elements.map((element, index) => [...element, index + 1]) : elements;
      for (const element of numbered.length === 0 && node.outer ? [padding] : numbered) {
        parents.push(row);
        added.push(element);
        if (added.length === mostRows) yield combine(input, parents.splice(0), added.splice(0));
      }
    }
    if (added.length > 0) yield combine(input, parents, added);
  }

  return {
    push: (_port, batch) => slicer.each(batch, (slice) => spread(evaluator.evaluate(slice))),
    flush: () => evaluator.check(),
  };
}

/** The columns that each element becomes. */
function elementsOf(type: SqlType, entries: Row): readonly Row[] {
  if (type.kind !== "ARRAY" && type.kind !== "MULTISET") return entries as readonly Row[];
  const { element } = type;
  const spread = (value: Value): Row =>
    element.kind === "ROW" ? ((value as Row | null) ?? element.fields.map(() => null)) : [value];
  if (type.kind === "ARRAY") return entries.map(spread);
  return (entries as readonly Row[]).flatMap(([value, count]) => Array<Row>(count as number).fill(spread(value)));
}
