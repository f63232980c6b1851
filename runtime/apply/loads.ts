/** Waits for the loads and evolutions of the tables that an apply covers, and says how each ended. */

import { messageOf, UserError } from "../../core/errors.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import { ROLES } from "../catalog/jobs/job.ts";
import { fullName, isMaterialized, type MaterializedTable } from "../catalog/objects/definitions.ts";
import { shownCause } from "../statements/context/causes.ts";
import { type EngineParts, statusesOf } from "../statements/context/context.ts";
import type { AppliedChange } from "./changes.ts";

type Outcome = Pick<AppliedChange, "error"> & { readonly warning?: string };

export function awaitLoads(
  parts: EngineParts,
  changes: readonly AppliedChange[],
  signal: AbortSignal,
): Promise<AppliedChange[]> {
  const { objects } = parts.catalog;
  const ids = new Map(objects.all().map(({ id, name }) => [fullName(name), id]));
  return Promise.all(
    changes.map(async (change) => {
      const id = change.kind === "materialized table" ? ids.get(change.object) : undefined;
      if (id === undefined) return change;
      const isChanged = change.action !== "nothing";
      const fault = await awaitLoad(parts, id, isChanged, signal);
      const table = objects.byId(id);
      // Another client may have dropped it meanwhile.
      if (!table || !isMaterialized(table)) return change;
      const { warning, error = fault } = outcomeOf(parts, table, isChanged);
      return { ...change, warnings: [...change.warnings, ...(warning ? [warning] : [])], ...(error && { error }) };
    }),
  );
}

/** A change that builds on a new version is refused if that has failed, with an error that would hide the cause. */
export function failedEvolution(parts: EngineParts, names: readonly (readonly string[])[]): Error | undefined {
  const { catalog } = parts;
  const tables = names.flatMap((name) => (name.length === 3 && catalog.objects.find(name as QualifiedName)) || []);
  for (const { id, name } of tables) {
    const error = evolutionError(parts, id);
    if (error) return new UserError(`${fullName(name)}: ${error}`);
  }
  return undefined;
}

function evolutionError(parts: EngineParts, tableId: string): string | undefined {
  return shownCause(parts, tableId, parts.catalog.jobs.serving(tableId)?.evolutionError);
}

/** Returns the fault that its job keeps meeting, if any. A table that was left alone may be loading from an earlier apply. */
async function awaitLoad(
  { catalog, supervisor }: EngineParts,
  tableId: string,
  isChanged: boolean,
  signal: AbortSignal,
): Promise<string | undefined> {
  const isSettled = catalog.jobs
    .writing(tableId)
    .every(({ status, progress }) => progress.loaded && status !== "FAILED");
  if (isSettled && !isChanged) return undefined;
  try {
    await supervisor.settleTables([tableId], signal);
    return undefined;
  } catch (error) {
    signal.throwIfAborted();
    return messageOf(error);
  }
}

function outcomeOf(parts: EngineParts, table: MaterializedTable, isChanged: boolean): Outcome {
  const jobs = parts.catalog.jobs.writing(table.id);
  const error = evolutionError(parts, table.id);
  if (error) return { error };
  const failed = jobs.find(({ status }) => status === "FAILED");
  if (failed) {
    const problem = `Its ${ROLES[failed.role].work} failed: ${shownCause(parts, table.id, failed.error)}`;
    // Bad input in a table that the files did not change is no failure of theirs.
    return isChanged || !failed.progress.loaded ? { error: problem } : { warning: problem };
  }
  if (jobs.some(({ status, progress }) => status === "SUSPENDED" && !progress.loaded)) {
    return { warning: "It is suspended, so its new version is built when it is resumed." };
  }
  const stalls = statusesOf(parts).stallsOf(table);
  return stalls ? { warning: `It is not current, as it waits for ${stalls}.` } : {};
}
