/** A start that finds other code in a user's function than a job's digest names has the job's table built again. */

import { UserError } from "../../../core/errors.ts";
import { nodesOf } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { callsOtherVersion, withFunctionsDigest } from "../../catalog/jobs/functions-digest.ts";
import { isInsert, isLive, type Job, shownIdOf } from "../../catalog/jobs/job.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
import { isFedBy } from "../../ddl/changes/dependants.ts";
import type { UserFunctions } from "../../functions/user-functions.ts";

export const SAME_RESULTS_KEY = "functions.same-results";

const EDITED = `The code of a function that it calls has been edited. If the results are the same, a table can RESUME WITH ('${SAME_RESULTS_KEY}' = 'true').`;
/** Such a job has let go of its state, so there is no way back to it. */
const EDITED_SINCE_END = "The code of a function that it calls has been edited since it completed.";

/** At the start, before any job runs. */
export async function followEditedFunctions(catalog: Catalog): Promise<void> {
  const { jobs, functions } = catalog;
  const changed = functions?.names.length ? jobs.all().flatMap((job) => afterEdit(job, functions) ?? []) : [];
  if (changed.length === 0) return;
  await catalog.commit(() => {
    for (const job of changed) jobs.put(job);
  });
}

/** The job going on under the code that is loaded, if only an edit of that kept it from doing so. */
export function acceptingEdit(job: Job, functions: UserFunctions | undefined): Job | undefined {
  if (job.outdatedBy !== EDITED) return undefined;
  return { ...running(job), outdatedBy: undefined, program: withFunctionsDigest(job.program, functions) };
}

/** An INSERT job that has failed cannot go on, so a rebuild that the edit may not even need must not fail one. */
export function checkEditSparesInserts(catalog: Catalog, { id, tableId }: Job): void {
  if (catalog.jobs.outdatedBy(id) !== EDITED) return;
  const getsRowsAgain = (inputId: string): boolean =>
    (catalog.objects.byId(inputId) as StoredTable).layout.changes === "append" && isFedBy(catalog, inputId, tableId);
  const inserts = catalog.jobs.inserts().filter(({ status }) => status === "RUNNING");
  const harmed = inserts.find(({ program }) => storedInputs(program).some(getsRowsAgain));
  if (!harmed) return;
  throw new UserError(`The job '${shownIdOf(harmed)}' could not follow a rebuild. Stop it, and then RESUME.`);
}

function afterEdit(job: Job, functions: UserFunctions): Job | undefined {
  const { plan, functionsDigest } = job.program;
  if (callsOtherVersion(plan, functions) || (isInsert(job) && !isLive(job))) return undefined;
  const program = withFunctionsDigest(job.program, functions);
  if (program.functionsDigest === functionsDigest) return acceptingEdit(job, functions);
  // An INSERT job promises nothing of the rows that it has written, so long as it never has to take one back.
  if (isInsert(job) && nodesOf(plan).every(isAppendOnly)) return { ...job, program };
  return job.outdatedBy ? undefined : { ...running(job), outdatedBy: isLive(job) ? EDITED : EDITED_SINCE_END };
}

function running(job: Job): Job {
  return job.status === "SUSPENDED" || job.role === "keeps" ? job : { ...job, status: "RUNNING", error: null };
}
