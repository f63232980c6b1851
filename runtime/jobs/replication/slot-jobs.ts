/** Gives each slot that a table names its job. The job removes itself, with the slot, when the last such table has gone. */

import { values } from "../../../core/plan/build.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import { isReplica, NO_TABLE, type ReplicaTable, slotJobIdOf } from "../../catalog/jobs/replicas.ts";

/** It computes nothing, and reads no table of the catalog. */
const NO_PROGRAM: Program = {
  ...FIXED_SEMANTICS,
  plan: values([], []),
  physical: null,
  sources: {},
  idleTimeoutMs: null,
  commitIntervalMs: null,
};

export async function addSlotJobs(catalog: Catalog): Promise<void> {
  const lacksJob = (table: ReplicaTable): boolean => !catalog.jobs.statusOf(slotJobIdOf(table));
  const tables = (): ReplicaTable[] => catalog.objects.all().filter(isReplica);
  if (!tables().some(lacksJob)) return;
  await catalog.commit(({ timeMs }) => {
    for (const table of tables()) {
      if (!lacksJob(table)) continue;
      catalog.jobs.put({
        id: slotJobIdOf(table),
        tableId: NO_TABLE,
        role: "replicates",
        name: `Replication_slot_${table.options["slot.name"]}`,
        mode: "CONTINUOUS",
        program: NO_PROGRAM,
        replicas: {},
        startedMs: timeMs,
        status: "RUNNING",
        error: null,
        progress: { loaded: true, servedUntilMs: timeMs, stateBytes: 0, skippedRecords: 0 },
      });
    }
  });
}
