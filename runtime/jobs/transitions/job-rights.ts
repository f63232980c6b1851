/** An INSERT job runs with its author's rights. It fails while they are lacking, and keeps its place for when they are back. */

import { Access, DeniedError } from "../../access/access.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { type InsertJob, isLive, shownIdOf } from "../../catalog/jobs/job.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import { failJob } from "./job-records.ts";

/** Makes a change that may give or take rights, and what follows for jobs. Returns a sentence on each that it fails. */
export function changeRights(commit: Commit, services: Services, change: () => void): string[] {
  const { catalog } = services;
  const { jobs, objects } = catalog;
  const before = jobs
    .inserts()
    .filter((job) => job.author && isLive(job))
    .map((job) => ({ job, owner: objects.ownerOf(job.tableId), wasDenied: denialOf(catalog, job) !== undefined }));
  change();
  return before.flatMap(({ job: earlier, owner, wasDenied }) => {
    // A DROP may have ended it.
    if (jobs.statusOf(earlier.id) !== earlier.status) return [];
    const job = handedOver(catalog, earlier, owner);
    const denial = denialOf(catalog, job);
    if (denial === undefined && wasDenied) jobs.setStatus(job.id, "RUNNING");
    if (denial === undefined || job.status !== "RUNNING") return [];
    const error = `${denial} The job goes on once its author has the rights again. To end it, use STOP JOB.`;
    failJob(commit, services, job, error);
    return `The job '${shownIdOf(job)}' has stopped. ${error}`;
  });
}

/** What an owner writes to its own table goes with the table, as a materialized table's refresh does. */
function handedOver({ jobs, objects }: Catalog, job: InsertJob, formerOwner: string | null): InsertJob {
  const user = objects.ownerOf(job.tableId);
  if (job.author?.user !== formerOwner || user === formerOwner) return job;
  const handed = { ...job, author: user === null ? undefined : { ...job.author, user } };
  jobs.put(handed);
  return handed;
}

export function denialOf(catalog: Catalog, { author, tableId, program }: InsertJob): string | undefined {
  if (!author) return undefined;
  const { objects } = catalog;
  const access = Access.of(catalog, author.user);
  try {
    const table = objects.byId(tableId);
    if (table) access.require("INSERT", table);
    else access.requireAdmin("write to a temporary table");
    if (author.reads.some(pathOfId)) access.requireAdmin("name a path");
    // A job outlives a view that it names, but no grant on that view does.
    const reads = author.reads.every((id) => objects.byId(id)) ? author.reads : inputsOf(program);
    for (const source of reads.flatMap((id) => objects.byId(id) ?? [])) access.require("SELECT", source);
    return undefined;
  } catch (error) {
    if (error instanceof DeniedError) return error.message;
    throw error;
  }
}
