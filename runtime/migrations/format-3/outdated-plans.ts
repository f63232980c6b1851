/**
 * After an upgrade, builds again the tables whose stored plans can go wrong with time. Each serves its old rows until
 * the new ones are ready, and one that would lose anything by it goes on as it is.
 */
import { messageOf, UnreachableError, UserError } from "../../../core/errors.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import { fullName, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { type PlannedTable, replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { findLostInput } from "../../jobs/inputs/lost-input.ts";
import { buildVersion } from "../../jobs/transitions/versions.ts";
import type { Services } from "../../services/services.ts";
import { checkReplaceable } from "../../statements/ddl/evolve.ts";
import type { FollowUp } from "../frame/follow-up.ts";
import { dependsOnArrival } from "./arrival-dependence.ts";

export const REBUILD_OUTDATED_PLAN: FollowUp = {
  name: "rebuild outdated plan",
  async run(services, jobId, finish) {
    const { catalog, log } = services;
    const job = catalog.jobs.byId(jobId);
    // A version that is being built is about to replace the job anyway.
    if (!job || catalog.jobs.refreshing(job.tableId).length > 1) return finish();
    const table = catalog.objects.byId(job.tableId) as MaterializedTable;
    let planned: PlannedTable;
    try {
      planned = await losslessPlan(services, table, job);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      const problem = "keeps its plan, which may drop a late row or test the clock only once, as it cannot be rebuilt";
      log("warning", `The table ${fullName(table.name)} ${problem}: ${messageOf(error)}`);
      // The source may be reachable at the next start.
      return error instanceof UnreachableError ? undefined : finish();
    }
    await finish((commit) => buildVersion(commit, services, planned, "EVOLUTION"));
  },
};

async function losslessPlan(services: Services, table: MaterializedTable, job: Job): Promise<PlannedTable> {
  const { catalog } = services;
  const readers = catalog.jobs.reading(table.id).filter(({ mode }) => mode === "CONTINUOUS");
  if ([job, ...readers].some(({ program }) => dependsOnArrival(program, table.id))) {
    throw new UserError("Its rows, or those of a table that reads it, depend on when they arrived.");
  }
  if (storedInputs(job.program).some((id) => catalog.segments.lastExpiry(id) > 0)) {
    throw new UserError("Rows that it has read have passed their retention.");
  }
  const planned = replanMaterialized(services, table);
  await catalog.betweenCommits(() => checkReplaceable(services, table, planned.table));
  const [lost] = Object.values(await findLostInput(services, job));
  if (lost) throw new UserError(`Its source has lost input. ${lost}`);
  return planned;
}
