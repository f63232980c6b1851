/**
 * A sink stays right across a restore, or its job stops. A restored job reads its input again from the backup's
 * positions, in other batches and perhaps in another order, so it cannot tell which rows its sink has.
 *
 * A sink therefore gets a commit's rows only once the backup that is kept current has that commit. A sink that is ahead
 * all the same, of an older copy or of a backup that was out of reach, fails the job until the user has decided. Only a
 * publisher can do better: it replaces a lake's table or a mirror, and sends all its rows again where they have keys.
 */

import { isAppendOnly } from "../../../core/plan/properties.ts";
import { isInsert, type Job, shownIdOf, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { fullName } from "../../catalog/objects/definitions.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { describeSink } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";
import { SinkAheadError } from "../../system/errors.ts";
import { currentSinkTable, storedTable } from "../inputs/current-tables.ts";

export const REPEAT_ROWS_KEY = "sink.repeat-rows";

/** Whether its sink would end with other rows than it promises, if it got those of commits that are then lost. */
export function mustNotLead(services: Services, job: Job): boolean {
  if (!sinkTargetOf(job)) return false;
  const table = currentSinkTable(services, job);
  const { takes, needsVersions, isTransactional } = describeSink(table);
  const promisesOnce = needsVersions || isFileTable(table);
  if (!isInsert(job)) return !isTransactional && (promisesOnce || takes === "upsert");
  // Where a query takes rows back, one that came and went in the lost commits would stay, even under a key.
  return promisesOnce && !(takes === "upsert" && isAppendOnly(job.program.plan));
}

/** What the job fails with as it opens, if its sink is ahead of it. Undefined if it may go on then. */
export function refusalIfAhead(services: Services, job: Job): string | undefined {
  if (job.progress.repeatsRows || !mustNotLead(services, job)) return undefined;
  const table = currentSinkTable(services, job);
  if (!isInsert(job)) {
    if (!job.progress.restored || describeSink(table).takes === "upsert") return undefined;
    const problem = "has rows that were published after the backup from which mtbin was restored";
    return `Its sink ${problem}, and going on would repeat them. ${waysOn(services, job, "To accept the repeats")}`;
  }
  const id = shownIdOf(job);
  return (
    `The table '${table.name}' has rows that this job wrote after the backup from which it ` +
    `was restored, and going on would repeat them. To have each row once, restore a later backup; or STOP JOB '${id}', ` +
    `empty the table or create it anew, and run the INSERT again. To accept the repeats, RESUME JOB '${id}' WITH ('${REPEAT_ROWS_KEY}' = 'true').`
  );
}

/** Nothing tells the keys of lost commits from those that others have written, so none is deleted. */
export function strayKeysError(services: Services, job: Job, count: number): SinkAheadError {
  return new SinkAheadError(
    `Its sink has ${count} ${count === 1 ? "key" : "keys"} that the table lacks, perhaps published after the backup from ` +
      `which mtbin was restored. ${waysOn(services, job, "To leave them there")}`,
  );
}

function waysOn(services: Services, job: Job, accepting: string): string {
  const alter = `ALTER MATERIALIZED TABLE ${fullName(storedTable(services, job.tableId).name)}`;
  const table = currentSinkTable(services, job);
  const cure =
    table.options.connector === "jdbc"
      ? `empty the database's table, and ${alter} RESUME`
      : `${alter} SET a new '${isFileTable(table) ? "path" : "topic"}'`;
  return `To publish only the present rows, ${cure}. ${accepting}, ${alter} RESUME WITH ('${REPEAT_ROWS_KEY}' = 'true').`;
}
