/** Each run of a FULL table on Flink replaces the files in its folder, so it has no changes to follow. Its readers are rebuilt. */
import { UserError } from "../../../core/errors.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { inputsOf, type Program } from "../../catalog/jobs/program.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { runsOnFlink } from "../../options/engine.ts";

/**
 * The name of such a table among these, or upstream of them. A table that only appends is rebuilt with it, and has
 * its own readers rebuilt in turn. Any other gives them the difference.
 */
export function overwrittenAmong(catalog: Catalog, ids: readonly string[]): string | undefined {
  const reached = new Set(ids);
  for (const id of reached) {
    const object = catalog.objects.byId(id);
    if (!object) continue;
    if (
      object.kind === "table" &&
      runsOnFlink(object) &&
      isFileTable(object) &&
      object.materialization?.mode === "FULL"
    )
      return object.name[2];
    if (object.kind !== "table" || object.layout?.changes === "append")
      for (const source of object.dependencies) reached.add(source);
  }
  return undefined;
}

/** An INSERT job cannot be rebuilt. */
export function checkInsertCanFollow(catalog: Catalog, program: Program): void {
  const name = overwrittenAmong(catalog, inputsOf(program));
  if (name === undefined) return;
  throw new UserError(
    `An INSERT job cannot follow '${name}', which Flink overwrites at each run. ` +
      "Use a materialized table, or SET 'execution.runtime-mode' = 'batch' to insert one snapshot.",
  );
}
