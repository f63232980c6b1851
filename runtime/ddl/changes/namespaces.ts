/** From the clauses of a catalog or a database to its catalog entry. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { isCredentialKey } from "../../../core/secrets.ts";
import type { CreateNamespace } from "../../../core/sql/ast/statement.ts";
import type { Namespace } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { CATALOG_TYPES, catalogTypeOf } from "../../connectors/registry.ts";
import { storeFor } from "../../connectors/stores/registry.ts";
import type { Services } from "../../services/services.ts";
import { defaultDatabaseOf } from "../outside/default-database.ts";
import { askOutside } from "../outside/outside-tables.ts";
import { atOption, optionsOf } from "../tables/clauses.ts";
import type { Warn } from "../tables/tables.ts";
import { changedKeys, renewTablesOf } from "./credentials.ts";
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
  const outside = isOutside(namespace.options);
  const folder = atOption(statement.options, () => {
    const path = checkedPath(namespace.options, warn);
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

/** As `planCatalog`, for one that exists. Recording it returns the ids of the jobs that have to start again. */
export function planCatalogChange(
  { catalog, machine, warn }: Services & { readonly warn: Warn },
  name: string,
  { options, comment }: Namespace,
): { check: ContentsCheck; record: () => string[] } {
  const current = catalog.objects.catalog(name) as Namespace;
  const changed = changedKeys(current.options, options);
  const fixed = changed.find((key) => !isCredentialKey(key));
  if (fixed) {
    throw new UserError(
      `The option '${fixed}' of a catalog cannot be changed, as its options say where its tables are. Only its credentials can.`,
    );
  }
  if (changed.length > 0) checkedPath(options, warn);
  const next = { ...current, options, comment };
  return {
    async check() {
      if (changed.length > 0 && isOutside(options)) await askOutside({ machine }, next, (one) => one.databases());
    },
    record() {
      const restart = changed.length > 0 ? renewTablesOf(catalog, name, current.options, options) : [];
      catalog.objects.putCatalog(name, next);
      return restart;
    },
  };
}

function isOutside(options: Options): boolean {
  const type = catalogTypeOf(options);
  return type !== undefined && !type.isOverlay;
}

/** Checks a catalog's options, and returns its `path` if its type has one. */
function checkedPath(options: Options, warn: Warn): string | undefined {
  const reader = new OptionReader(options);
  reader.required("type");
  const type = reader.choice("type", ["generic_in_memory", "filesystem", "test-filesystem", ...CATALOG_TYPES.keys()]);
  const path = isOutside(options) || type === "generic_in_memory" ? undefined : reader.text("path");
  reader.text("default-database");
  catalogTypeOf(options)?.check(reader);
  if (path !== undefined) storeFor(path, reader);
  reader.warnings.forEach(warn);
  reader.refuseUnknown(`a catalog of type '${options.type}'`);
  return path;
}
