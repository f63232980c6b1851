/**
 * An INSERT job's rows stay exactly once across a restore, or the job stops. A restored job reads its input again from
 * the backup's positions, in other batches and perhaps in another order, so it cannot tell which rows its sink has.
 *
 * A sink therefore gets a commit's rows only once the backup that is kept current has that commit. A sink that is ahead
 * all the same, of an older copy or of a backup that was out of reach, fails the job until the user has decided.
 */

import { isAppendOnly } from "../../../core/plan/properties.ts";
import { isInsert, type Job, shownIdOf, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { describeSink } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";
import { currentSinkTable } from "../inputs/current-tables.ts";

export const REPEAT_ROWS_KEY = "sink.repeat-rows";

/** Whether it is an INSERT job that promises each row once, and whose sink a second writing of its rows would change. */
export function mustNotRepeat(services: Services, job: Job): boolean {
  if (!isInsert(job) || !sinkTargetOf(job)) return false;
  const table = currentSinkTable(services, job);
  const { takes, needsVersions } = describeSink(table);
  // Where a query takes rows back, one that came and went in the lost commits would stay, even under a key.
  return (needsVersions || isFileTable(table)) && !(takes === "upsert" && isAppendOnly(job.program.plan));
}

/** What the job fails with if its sink is ahead of it. Undefined if it may go on then. */
export function refusalIfAhead(services: Services, job: Job): string | undefined {
  if (job.progress.repeatsRows || !mustNotRepeat(services, job)) return undefined;
  const id = shownIdOf(job);
  return (
    `The table '${currentSinkTable(services, job).name}' has rows that this job wrote after the backup from which it ` +
    `was restored, and going on would repeat them. To have each row once, restore a later backup; or STOP JOB '${id}', ` +
    `empty the table or create it anew, and run the INSERT again. To accept the repeats, RESUME JOB '${id}' WITH ('${REPEAT_ROWS_KEY}' = 'true').`
  );
}
