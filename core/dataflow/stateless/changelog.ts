/**
 * TO_CHANGELOG: each change becomes an inserted row, followed by its kind. No state. The changes of one flush are
 * consolidated first, so a row that comes and goes within a commit is never seen.
 */

import { type Batch, byteSize } from "../../batch/batch.ts";
import { consolidateWithKinds, withKinds } from "../../consolidate/row-kinds.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";

/** Beyond this the changes are emitted early. An update that is cut in two then shows as a delete and an insert. */
const MOST_HELD_BYTES = 64 << 20;

export function createChangelog({ input, key }: Lowered<"changelog">, { kernel }: OperatorContext): Operator {
  const held: Batch[] = [];
  let heldBytes = 0;

  function* kindsLast(batches: Iterable<Batch>): Iterable<Batch> {
    for (const batch of batches) yield { ...batch, columns: [...batch.columns.slice(1), batch.columns[0]] };
  }

  function flush(): Iterable<Batch> {
    heldBytes = 0;
    return kindsLast(consolidateWithKinds(kernel, held.splice(0), key));
  }

  return {
    push(_port, batch) {
      if (input.appendOnly) return kindsLast(withKinds(kernel, batch, () => "+I"));
      held.push(batch);
      heldBytes += byteSize(batch);
      return heldBytes > MOST_HELD_BYTES ? flush() : [];
    },
    flush,
  };
}
