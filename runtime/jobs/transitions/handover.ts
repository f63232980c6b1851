/**
 * A sink has one writer. The commit that removes a remote job therefore records a **teardown job**: a retiring
 * publisher that stops the job on its cluster, and retracts the old rows if the table goes on in the same sink. The
 * next writer waits until the teardown has ended, so no crash can leave two jobs, or a stale key.
 */

import { values } from "../../../core/plan/build.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { type Job, nextVersionOf, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { fullName, type Table } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { isSameDestination } from "../../ddl/sinks/destinations.ts";
import { sinkAsSource } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";
import { newId } from "../../system/ids.ts";

export function isTeardown(job: Job): boolean {
  return job.role === "publishes" && job.program.engine === "flink";
}

/** Replaces a job that is being removed. It must be called while the catalog still has the version that it wrote. */
export function addTeardown(commit: Commit, { objects, jobs }: Catalog, job: Job): void {
  const table = nextVersionOf(job) ?? (objects.byId(job.tableId) as Table);
  const written = sinkTargetOf(job)?.table ?? sinkAsSource(table);
  jobs.put({
    // With a publisher's id it ends the transaction that the publisher may have left open.
    id: job.role === "publishes" ? job.id : newId(),
    tableId: job.tableId,
    name: `Materialized_table_${fullName(table.name)}_leaving_job`,
    mode: "CONTINUOUS",
    role: "publishes",
    program: { ...job.program, plan: values([], []), physical: null, sources: {}, engine: "flink" },
    sink: { table: written, hints: {}, mirrors: false },
    retiresAt: commit.number,
    startedMs: commit.timeMs,
    status: "RUNNING",
    error: null,
    progress: job.progress,
  });
}

/** The teardowns that must end before a job may write to this sink, oldest first. Their tables may have been dropped. */
export function teardownsAt({ catalog, machine }: Services, { options }: Pick<Table, "options">): Job[] {
  return catalog.jobs
    .all()
    .filter((job) => isTeardown(job) && isSameDestination(machine, sinkTargetOf(job)?.table.options ?? {}, options));
}
