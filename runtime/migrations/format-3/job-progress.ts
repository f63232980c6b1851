/** A job's progress had the facts of a step and those of a FULL run side by side, whichever its job took. */
import type { JobProgress, StepProgress } from "../../catalog/jobs/job-progress.ts";
import { fromJson, toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Sqlite } from "../../system/disk.ts";

interface FlatProgress extends JobProgress, Partial<StepProgress> {
  readonly fingerprint: string | null;
  readonly sourceFingerprint?: string | null;
}

interface Row {
  readonly id: string;
  readonly progress: string;
  readonly mode: "CONTINUOUS" | "FULL";
  readonly engine: string | null;
}

export function groupProgress(sqlite: Sqlite): void {
  const sql = `SELECT id, progress, json ->> '$.mode' AS mode, json ->> '$.program.engine' AS engine
               FROM jobs JOIN job_progress USING (id)`;
  for (const row of sqlite.query(sql).all() as Row[]) {
    sqlite.query("UPDATE job_progress SET progress = ? WHERE id = ?").run(toJson(grouped(row)), row.id);
  }
}

function grouped({ progress, mode, engine }: Row): JobProgress {
  const flat = fromJson<FlatProgress>(progress);
  const {
    fingerprint: result,
    sourceFingerprint: inputs = null,
    isLoading = !flat.loaded,
    isAtEnd = false,
    watermarkMs = null,
    heldBackBy = [],
    lateRows = 0,
    skippedChanges = 0,
    sinkState = null,
    ...common
  } = flat;
  if (mode === "FULL") return { ...common, lastRun: { result, inputs } };
  if (engine !== null) return common;
  return { ...common, lastStep: { isLoading, isAtEnd, watermarkMs, heldBackBy, lateRows, skippedChanges, sinkState } };
}
