/** The output of a streaming query. It makes each batch when the one before has been taken. */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { consolidateWithKinds } from "../../../core/consolidate/row-kinds.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import { LIMITS } from "../../system/limits.ts";
import type { TaskControl } from "../../workers/task.ts";
import type { CommitOutput } from "../io/output.ts";

export interface QueryStep {
  /** The columns by which a delete and an insert are paired as an update, if the result has a unique key. */
  readonly key: readonly number[] | undefined;
}

/** Hands the rows of one step to whoever asked for it. Those that may yet be taken back wait a little, to cancel. */
export function outputToCaller(
  kernel: Kernel,
  plan: Plan,
  key: QueryStep["key"],
  { emit, signal }: TaskControl<Batch>,
): CommitOutput {
  const heldBytes = isAppendOnly(plan) ? 0 : LIMITS.consolidatedBytes;
  const size = { rows: 0, bytes: 0 };
  const held: Batch[] = [];
  let sentBytes = 0;
  const send = async (): Promise<void> => {
    sentBytes = size.bytes;
    for (const batch of consolidateWithKinds(kernel, held.splice(0), key)) {
      signal.throwIfAborted();
      await emit(batch);
    }
  };
  return {
    size,
    async add(batch) {
      size.rows += batch.length;
      size.bytes += byteSize(batch);
      held.push(batch);
      if (size.bytes - sentBytes >= heldBytes) await send();
    },
    async finish() {
      await send();
      return { segments: [], sinkState: null };
    },
  };
}
