/** What a slot's commits record. Each function is part of its caller's commit. */

import type { Replica, SlotJob } from "../../catalog/jobs/job.ts";
import { isReplica, slotJobIdOf, troubleOf } from "../../catalog/jobs/replicas.ts";
import { fullName } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { replicaSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import type { OpenSlot, SlotStepResult, TableWrites } from "../../execution/replication/messages.ts";
import type { Services } from "../../services/services.ts";
import { keepsHistory } from "../../storage/tables/layout.ts";
import { changeTable } from "../transitions/versions.ts";
import type { SlotSnapshot } from "./slot-snapshot.ts";

export interface FinishedStep {
  readonly request: OpenSlot;
  readonly result: SlotStepResult;
  /** The one that lands with this step. */
  readonly snapshot: SlotSnapshot | undefined;
}

const NO_WRITES: TableWrites = { segments: [], isEmptied: false };

/** All the tables move to the step's position together. Returns the changes to their records. */
export function recordStep(commit: Commit, services: Services, job: SlotJob, step: FinishedStep): Map<string, Replica> {
  const { catalog, storage } = services;
  const { request, result, snapshot } = step;
  const copies = new Map(
    snapshot?.copies.map(([table, copy]) => [table.id, { ...copy, suits: snapshot.suits(table) }]),
  );
  const changed = new Map<string, Replica>();
  for (const { id, fromLsn, shape } of request.tables) {
    const [copy, stop, streamed = NO_WRITES] = [copies.get(id), result.stopped.get(id), result.writes.get(id)];
    if (!copy && stop === undefined && streamed === NO_WRITES) continue;
    const table = catalog.objects.byId(id);
    const replica = job.replicas[id] ?? {};
    // A statement may have dropped the table, or reset it, during the step.
    const isWanted = isReplica(table) && slotJobIdOf(table) === job.id && (copy?.suits ?? replica.fromLsn === fromLsn);
    const [copied, takesRows] = [copy ?? NO_WRITES, isWanted && stop === undefined];
    const segments = takesRows ? [...(streamed.isEmptied ? [] : copied.segments), ...streamed.segments] : [];
    const unused = new Set([...copied.segments, ...streamed.segments]).difference(new Set(segments));
    commit.afterwards(() => storage.discard([...unused]));
    if (!isWanted) continue;
    if (stop !== undefined) {
      changed.set(id, {
        ...replica,
        shape: copy ? shape : replica.shape,
        fromLsn: undefined,
        error: stop ?? undefined,
      });
      continue;
    }
    storage.change(commit, table, segments, copied.isEmptied || streamed.isEmptied ? catalog.segments.live(id) : []);
    if (!copy) continue;
    // The versions in a new history are all older than its readers' watermarks.
    if (copy.isEmptied && keepsHistory(table.layout)) changeTable(commit, services, table, { replacesRows: true });
    const isComplete = replicaSettingsOf(table.options).startup === "snapshot";
    changed.set(id, isComplete ? { isComplete, wasLoaded: true } : { fromLsn, shape, wasLoaded: true });
  }
  catalog.jobs.setProgress(job.id, { ...job.progress, slot: result.position });
  return changed;
}

/** It also forgets the tables that have left the slot. */
export function recordReplicas(
  commit: Commit,
  { catalog, log }: Services,
  jobId: string,
  changed: ReadonlyMap<string, Replica>,
): void {
  const job = catalog.jobs.byId(jobId) as SlotJob;
  const replicas: Record<string, Replica> = {};
  for (const [id, replica] of [...Object.entries(job.replicas), ...changed]) {
    const table = catalog.objects.byId(id);
    if (!isReplica(table) || slotJobIdOf(table) !== jobId) continue;
    replicas[id] = { ...replica, failedMs: replica.error ? (replica.failedMs ?? commit.timeMs) : undefined };
    const problem = troubleOf(replica);
    if (problem === undefined || problem === troubleOf(job.replicas[id])) continue;
    commit.afterwards(() => log("error", `${fullName(table.name)}: ${problem}`, { job: job.name, job_id: jobId }));
  }
  catalog.jobs.put({ ...job, replicas });
}
