/** The rows of `information_schema.flink_scripts`. */

import { UserError } from "../../../core/errors.ts";
import { type CatalogObject, isMaterialized, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { replanMaterialized } from "../../ddl/materialized/materialized.ts";
import type { Services } from "../../services/services.ts";

interface ExportedScript {
  readonly object: MaterializedTable;
  readonly script?: string;
  /** Why Flink cannot run it. */
  readonly error?: string;
}

/** Each table comes after those that it reads. */
export function exportedScripts(services: Services): ExportedScript[] {
  const { objects } = services.catalog;
  const ordered = new Map<string, CatalogObject>();
  const visit = (object: CatalogObject | undefined): void => {
    if (!object || ordered.has(object.id)) return;
    for (const id of object.dependencies) visit(objects.byId(id));
    ordered.set(object.id, object);
  };
  objects.all().forEach(visit);
  return [...ordered.values()].filter(isMaterialized).map((object) => {
    try {
      const { program } = replanMaterialized(services, object);
      return { object, script: services.remote.exportScript(services, { table: object, program }) };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return { object, error: error.message };
    }
  });
}
