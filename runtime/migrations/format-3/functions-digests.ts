/** Formats 1 and 2 kept no digest of the users' functions that a job calls. It takes that of the code which is loaded next. */
import { callsOtherVersion, withFunctionsDigest } from "../../catalog/jobs/functions-digest.ts";
import type { Sqlite } from "../../system/disk.ts";
import { type FollowUp, schedule } from "../frame/follow-up.ts";

export function findCallers(sqlite: Sqlite): void {
  const sql = `SELECT DISTINCT jobs.id FROM jobs, json_tree(jobs.json, '$.program.plan') WHERE key = 'user'`;
  for (const { id } of sqlite.query(sql).all() as { id: string }[]) schedule(sqlite, DIGEST_FUNCTIONS, id);
}

export const DIGEST_FUNCTIONS: FollowUp = {
  name: "digest functions",
  async run({ catalog: { jobs, functions } }, jobId, finish) {
    const job = jobs.byId(jobId);
    if (!job || job.program.functionsDigest) return finish();
    // The job cannot run either until a start has its functions.
    if (!functions || callsOtherVersion(job.program.plan, functions)) return;
    await finish(() => jobs.put({ ...job, program: withFunctionsDigest(job.program, functions) }));
  },
};
