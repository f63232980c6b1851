/** A worker's part in following a replication slot. The code is loaded by the first call. */
import type { WorkerContext } from "../io/context.ts";
import type { ReplicationTasks } from "./messages.ts";
import type { SlotReader } from "./slot-reader.ts";

export function createReplicationTasks(machine: WorkerContext): ReplicationTasks {
  const readers = new Map<string, SlotReader>();
  const readerOf = (jobId: string): SlotReader => {
    const reader = readers.get(jobId);
    if (!reader) throw new Error("The job's worker has been replaced");
    return reader;
  };
  return {
    snapshotSlot: async (request, control) => (await import("./snapshot.ts")).takeSnapshot(machine, request, control),
    async openSlot(request, { signal }) {
      const { SlotReader } = await import("./slot-reader.ts");
      readers.set(request.jobId, await SlotReader.open(machine, request, signal));
    },
    stepSlot: (step, control) => readerOf(step.jobId).step(step, control),
    supplyRows: async ({ jobId, segments }) => readerOf(jobId).supplyRows(segments),
    awaitSlot: (call, { signal }) => readerOf(call.jobId).awaitInput(call, signal),
    async closeSlot({ jobId }) {
      const reader = readers.get(jobId);
      readers.delete(jobId);
      await reader?.close();
    },
  };
}
