/** What is derived can be derived again: damage that a read comes upon starts a rebuild from the sources. */

import { messageOf } from "../../core/errors.ts";
import type { Catalog } from "../catalog/catalog.ts";
import { isLive, type Job, ROLES } from "../catalog/jobs/job.ts";
import type { Supervision } from "../jobs/controller/controller.ts";
import { findLostInput } from "../jobs/inputs/lost-input.ts";
import { removeJob } from "../jobs/transitions/job-records.ts";
import { rebuildFromSources } from "../jobs/transitions/versions.ts";
import type { Services } from "../services/services.ts";
import { type Damage, DamagedError } from "../system/errors.ts";

export function repairOnDamage(services: Services, supervisor: Supervision): void {
  services.workers.onError = (error) => {
    if (!(error instanceof DamagedError)) return;
    repair(services, error).then(
      () => supervisor.jobsChanged(),
      (failure) => services.log("error", `${error.message} It could not be rebuilt for now: ${messageOf(failure)}`),
    );
  };
}

async function repair(services: Services, { message, damage }: DamagedError): Promise<void> {
  const { catalog, log } = services;
  const harmed = (): Job[] => (damage ? jobsHarmedBy(catalog, damage) : []);
  const keepers = (): Job[] => (damage ? keepersOf(catalog, damage) : []);
  if (keepers().length > 0) {
    await catalog.commit((commit) => {
      for (const keeper of keepers()) removeJob(commit, services, keeper);
    });
  }
  for (const found of harmed()) {
    const lostInput = await findLostInput(services, found);
    await catalog.commit((commit) => {
      // Another reader may have come upon the same damage.
      const job = harmed().find(({ id }) => id === found.id);
      if (!job) return;
      rebuildFromSources(commit, services, job, message, lostInput);
      if (catalog.jobs.statusOf(job.id)) return;
      commit.afterwards(() => log("warning", `${message} ${job.name} starts again from its sources.`));
    });
  }
}

/** A previous version that shares the damaged bytes cannot be brought back. */
function keepersOf({ jobs, segments }: Catalog, damage: Damage): Job[] {
  const ids = [...segments.holding(damage).map(({ keptBy }) => keptBy), ...jobs.holding(damage).map(({ id }) => id)];
  return jobs.keepers().filter(({ id }) => ids.includes(id));
}

/** Those that would have no more need of the damaged bytes if they started again. */
function jobsHarmedBy(catalog: Catalog, damage: Damage): Job[] {
  const { jobs, segments } = catalog;
  const ofSegments = segments.holding(damage).flatMap(({ owner, removedAt }) => {
    if (removedAt === null) {
      return jobs.building(owner) ? [] : jobs.refreshing(owner);
    }
    // It is only in the changelog, for the readers that are behind.
    const isBehind = ({ id }: Job): boolean => (jobs.cursors(id).get(owner) ?? Infinity) < removedAt;
    return jobs.reading(owner).filter((job) => job.mode === "CONTINUOUS" && isLive(job) && isBehind(job));
  });
  return [...jobs.holding(damage), ...ofSegments].filter(
    ({ role, outdatedBy }) => ROLES[role].feedsTable && !outdatedBy,
  );
}
