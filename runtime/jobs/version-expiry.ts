/** Lets go of each previous version when its time is up, which frees its rows, its state and its sources' changes. */

import { messageOf } from "../../core/errors.ts";
import type { KeepingJob } from "../catalog/jobs/job.ts";
import type { Services } from "../services/services.ts";
import { LIMITS } from "../system/limits.ts";
import { removeJob } from "./transitions/job-records.ts";
import { keptUntilMs } from "./transitions/previous-version.ts";

/** Returns when to call it again, unless a definition changes before that. */
export async function expireVersions(services: Services): Promise<number> {
  const { catalog, machine, log } = services;
  const untilMs = (keeper: KeepingJob): number => keptUntilMs(catalog, keeper);
  const expired = (): KeepingJob[] =>
    catalog.jobs.keepers().filter((keeper) => untilMs(keeper) <= machine.clock.nowMs());
  try {
    if (expired().length > 0) {
      await catalog.freeing(() =>
        catalog.commit((commit) => {
          for (const keeper of expired()) removeJob(commit, services, keeper);
        }),
      );
    }
    return Math.min(...catalog.jobs.keepers().map(untilMs));
  } catch (error) {
    log("warning", `Could not let go of a table's previous version: ${messageOf(error)}`);
    return machine.clock.nowMs() + LIMITS.longestRetryMs;
  }
}
