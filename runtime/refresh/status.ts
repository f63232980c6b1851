import type { MaterializedTable } from "../catalog/definitions.ts";
import type { Job } from "../catalog/jobs.ts";
import { freshnessMs } from "../planning/freshness.ts";
import type { Services } from "../services.ts";
import { FullRefresher } from "./full.ts";
import type { LoadProgress } from "./progress.ts";
import type { Supervisor } from "./supervisor.ts";

export interface TableStatus {
  readonly status: "PENDING" | "RUNNING" | "DEGRADED" | "STOPPING" | "SUSPENDED" | "COMPLETED" | "FAILED";
  /** Undefined while nothing follows the sources. */
  readonly lagMs: number | undefined;
  readonly stateBytes: number;
  readonly lateRows: number;
  readonly skippedRows: number;
  readonly nextRefreshMs: number | null;
  readonly lastError: string | null;
  readonly load: LoadProgress | null;
  /** The page of its job, if that runs on a cluster. */
  readonly link: string | undefined;
}

export function statusOf(
  { catalog, machine }: Services,
  supervisor: Supervisor,
  table: MaterializedTable,
): TableStatus {
  // The job that serves the table is the older, if it has two.
  const jobs = catalog.jobs.refreshing(table.id);
  const [job] = jobs;
  const refreshers = jobs.map(({ id }) => supervisor.refresherOf(id));
  const [refresher] = refreshers;
  const nextRefreshMs = refresher instanceof FullRefresher ? refresher.nextRefreshMs : null;
  const boundMs = freshnessMs(table.materialization.freshness);
  const isBehind =
    job.mode === "FULL"
      ? (nextRefreshMs ?? Infinity) + boundMs < machine.clock.nowMs()
      : (refresher?.lagMs ?? 0) > boundMs + (refresher?.slackMs ?? 0);
  const lastRun = catalog.history.runs(table.id).at(-1);
  const publisher = catalog.jobs.writing(table.id).find(({ role }) => role === "publishes");
  const fault = refresher?.fault ?? (publisher && supervisor.refresherOf(publisher.id)?.fault) ?? null;
  // A FULL table's refresher stays, for manual runs, and so does a remote job's.
  const isBusy =
    job.mode === "FULL" ? refresher?.hasStopped : job.program.engine ? job.progress.remote?.submission : refresher;
  const isStopping = job.status === "SUSPENDED" && isBusy;
  const isFollowing = job.mode === "FULL" || job.status === "RUNNING";
  const showsRun = lastRun && (lastRun.jobId !== job.id || (job.mode === "FULL" && lastRun.status === "FINISHED"));
  // A remote job's refresher outlasts its failure, and may still hold a passing fault from before it.
  const error = job.status === "FAILED" && job.mode !== "FULL" ? job.error : (fault ?? job.error);
  return {
    status: publisher?.status === "FAILED" ? "FAILED" : isStopping ? "STOPPING" : stateOf(job, fault, isBehind),
    lagMs: job.status === "FINISHED" ? 0 : isFollowing ? refresher?.lagMs : undefined,
    stateBytes: job.progress.stateBytes,
    lateRows: job.progress.lateRows,
    skippedRows: job.progress.skippedChanges + job.progress.skippedRecords,
    nextRefreshMs,
    lastError: error ?? publisher?.error ?? refresher?.warning ?? (showsRun ? (lastRun.error ?? null) : null),
    load: refreshers.findLast((one) => one?.load)?.load ?? null,
    link: job.progress.remote?.link,
  };
}

function stateOf(job: Job, fault: string | null, isBehind: boolean): TableStatus["status"] {
  if (job.status === "SUSPENDED" || job.status === "FAILED") return job.status;
  if (fault) return "DEGRADED";
  if (job.status === "FINISHED") return "COMPLETED";
  if (!job.progress.loaded && job.role === "serves") return "PENDING";
  return isBehind ? "DEGRADED" : "RUNNING";
}
