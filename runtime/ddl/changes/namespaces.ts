/** From the clauses of a catalog or a database to its catalog entry. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { CreateNamespace } from "../../../core/sql/ast/statement.ts";
import type { Namespace } from "../../catalog/objects/definitions.ts";
import { CATALOG_TYPES, catalogTypeOf } from "../../connectors/registry.ts";
import { storeFor } from "../../connectors/stores/registry.ts";
import type { Services } from "../../services/services.ts";
import { defaultDatabaseOf } from "../outside/default-database.ts";
import { askOutside } from "../outside/outside-tables.ts";
import { atOption, optionsOf } from "../tables/clauses.ts";
import type { Warn } from "../tables/tables.ts";
import { type ContentsCheck, checkCatalogFolder } from "./folder-checks.ts";

export function namespaceOf({ options, comment }: CreateNamespace): Namespace {
  return { options: optionsOf(options), comment: comment ?? undefined };
}

/** Checks the options, and returns what checks the folder or the outside catalog, and what records the catalog. */
export function planCatalog(
  { catalog, machine, warn }: Services & { readonly warn: Warn },
  statement: CreateNamespace,
): { check: ContentsCheck; record: () => void } {
  const [{ name }] = statement.name.parts;
  const namespace = namespaceOf(statement);
  const catalogType = catalogTypeOf(namespace.options);
  const outside = catalogType && !catalogType.isOverlay;
  const folder = atOption(statement.options, () => {
    const reader = new OptionReader(namespace.options);
    reader.required("type");
    const type = reader.choice("type", ["generic_in_memory", "filesystem", "test-filesystem", ...CATALOG_TYPES.keys()]);
    const path = outside || type === "generic_in_memory" ? undefined : reader.text("path");
    reader.text("default-database");
    catalogType?.check(reader);
    if (path !== undefined) storeFor(path, reader);
    reader.warnings.forEach(warn);
    reader.refuseUnknown(`a catalog of type '${namespace.options.type}'`);
    return path === undefined ? undefined : checkCatalogFolder({ catalog, machine }, name, namespace.options);
  });
  if (folder && !folder.root) {
    warn(
      "Only the FULL tables of this catalog are mirrored to its bucket. Others stay in the data directory. " +
        "A catalog of type 'paimon' or 'iceberg' keeps them all there.",
    );
  }
  return {
    async check() {
      const checking = outside ? askOutside({ machine }, namespace, (one) => one.databases()) : folder?.checkContents();
      await checking?.catch((error) =>
        atOption(statement.options, () => {
          throw error;
        }),
      );
    },
    record() {
      catalog.objects.putCatalog(name, { ...namespace, directory: folder?.root });
      catalog.objects.putDatabase(name, defaultDatabaseOf(namespace), { options: {} });
    },
  };
}

export function fixedOptionsError(): UserError {
  return new UserError("A catalog's options cannot be changed, as they say where its tables are.");
}
