/** How a statement changes the catalog: alone, first as a rehearsal, and then in one commit. */

import type { Commit } from "../../catalog/sqlite/database.ts";
import type { EngineParts, StatementContext } from "./context.ts";

/**
 * Runs work that changes the catalog, alone. What it creates belongs to the caller.
 * If its planning is long, the work lets others go first and begins again, so it must plan before it commits.
 */
export function defining<T>(
  { definitionLock, catalog, access, planner }: EngineParts & Pick<StatementContext, "planner">,
  work: () => Promise<T>,
): Promise<T> {
  return planner.restarting(() => definitionLock.exclusive(() => catalog.objects.createdBy(access.user, work)));
}

/** Throws what committing the change would. Its long planning is done here, where the lock can still be let go. */
export function rehearseDefinition(
  { catalog, planner }: StatementContext,
  change: (commit: Commit) => void,
): Promise<void> {
  return planner.rehearsing(catalog, () => catalog.rehearse((commit) => commit(change)));
}

/** Commits a change to the catalog, and returns once the jobs that it ended have stopped and those it began have started. */
export async function commitDefinition<T>(
  context: StatementContext,
  change: (commit: Commit) => T,
  restart: readonly string[] = [],
): Promise<T> {
  const result = await context.planner.over(context.catalog).commit(change);
  await context.supervisor.reconcile(restart);
  return result;
}
