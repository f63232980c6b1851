/** From the clauses of a catalog or a database to its catalog entry. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { CreateNamespace } from "../../../core/sql/ast/statement.ts";
import type { Namespace } from "../../catalog/objects/definitions.ts";
import type { Services } from "../../services/services.ts";
import { atOption, optionsOf } from "../tables/clauses.ts";
import { checkTopicOptions } from "../tables/topic-tables.ts";
import { type ContentsCheck, checkCatalogFolder } from "./folder-checks.ts";

export function defaultDatabaseOf({ options }: Namespace): string {
  return options["default-database"] ?? "default";
}

export function namespaceOf({ options, comment }: CreateNamespace): Namespace {
  return { options: optionsOf(options), comment: comment ?? undefined };
}

/** Checks the options, and returns what checks the folder and what records the catalog. */
export function planCatalog(
  { catalog, machine }: Services,
  statement: CreateNamespace,
): { check: ContentsCheck; record: () => void } {
  const [{ name }] = statement.name.parts;
  const namespace = namespaceOf(statement);
  const folder = atOption(statement.options, () => {
    const reader = new OptionReader(namespace.options);
    reader.required("type");
    const isOnDisk =
      reader.choice("type", ["generic_in_memory", "filesystem", "test-filesystem"]) !== "generic_in_memory";
    const path = isOnDisk ? reader.text("path") : undefined;
    reader.text("default-database");
    checkTopicOptions(reader);
    reader.refuseUnknown(`a catalog of type '${namespace.options.type}'`);
    return path === undefined ? undefined : checkCatalogFolder({ catalog, machine }, name, path);
  });
  return {
    check: async () =>
      folder?.checkContents().catch((error) =>
        atOption(statement.options, () => {
          throw error;
        }),
      ),
    record() {
      catalog.objects.putCatalog(name, { ...namespace, directory: folder?.root });
      catalog.objects.putDatabase(name, defaultDatabaseOf(namespace), { options: {} });
    },
  };
}

export function fixedOptionsError(): UserError {
  return new UserError("A catalog's options cannot be changed, as they say where its tables are.");
}
