/**
 * A bucket cannot hold the files that mtbin works on. So a catalog whose `path` is in one keeps its tables in the data
 * directory, and mirrors the FULL ones. Under a local path too, only those are files for other readers.
 */

import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { CatalogObject, Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { joinPath, schemeOf } from "../../connectors/stores/paths.ts";
import { folderName } from "../../storage/tables/layout.ts";

export const MIRROR_FORMAT = "parquet";

/** The options that lead to the mirror of this name. Undefined unless its catalog's `path` is in a bucket. */
export function mirrorOptions({ objects }: Catalog, [catalog, ...names]: QualifiedName): Options | undefined {
  const { path, ...others } = objects.catalog(catalog)?.options ?? {};
  if (path === undefined || schemeOf(path) === "file") return undefined;
  return {
    connector: "filesystem",
    path: joinPath(path, ...names.map(folderName)),
    ...Object.fromEntries(Object.entries(others).filter(([key]) => key.startsWith("s3."))),
  };
}

/** For a FULL table. One that says itself where it is written comes back as it is. */
export function asMirror(catalog: Catalog, table: Table): Table {
  const mirror = mirrorOptions(catalog, table.name);
  if (!mirror || Object.keys(mirror).some((key) => key in table.options)) return table;
  return { ...table, options: { format: MIRROR_FORMAT, ...table.options, ...mirror } };
}

export function isMirrored(catalog: Catalog, object: CatalogObject): boolean {
  if (object.kind !== "table" || object.materialization?.mode !== "FULL") return false;
  const mirror = mirrorOptions(catalog, object.name);
  return mirror !== undefined && Object.entries(mirror).every(([key, value]) => object.options[key] === value);
}
