/** Materialized tables as scripts for Flink's SQL client, with nothing of mtbin in them. */
import { UserError } from "../../../../core/errors.ts";
import { quoteString } from "../../../../core/sql/print/text.ts";
import { type CatalogObject, isMaterialized, type MaterializedTable } from "../../../catalog/objects/definitions.ts";
import { replanMaterialized } from "../../../ddl/materialized/materialized.ts";
import { withoutSecrets } from "../../../execution/planning/secrets.ts";
import type { Services } from "../../../services/services.ts";
import { currentScript } from "../cluster/cluster.ts";

export interface ExportedScript {
  readonly object: MaterializedTable;
  readonly script?: string;
  /** Why Flink cannot run it. */
  readonly error?: string;
}

/** Each comes after those that it reads. */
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
      return { object, script: textOf(services, object) };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return { object, error: error.message };
    }
  });
}

/** It leaves the session as it found it, so that any scripts can follow each other. */
function textOf(services: Services, table: MaterializedTable): string {
  const { program } = replanMaterialized(services.catalog, table);
  const { settings, objects, insert } = currentScript(
    services,
    { table, program },
    { spell: withoutSecrets, isExport: true },
  );
  // What reads a FULL table must not start before that has been written.
  const all = Object.entries({
    ...settings,
    ...(table.materialization.mode === "FULL" && { "table.dml-sync": "true" }),
  });
  const statements = [
    ...all.map(([key, value]) => `SET ${quoteString(key)} = ${quoteString(value)}`),
    ...objects.map(({ create }) => create),
    insert,
    ...objects.toReversed().map(({ kind, name }) => `DROP TEMPORARY ${kind} ${name}`),
    ...all.map(([key]) => `RESET ${quoteString(key)}`),
  ];
  return statements.map((statement) => `${statement};\n`).join("");
}
