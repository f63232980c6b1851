/** The folders outside the data directory that the catalog's definitions write to, and who writes to each. */

import { UserError } from "../../../core/errors.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { fullName, isMaterialized, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { Claimant } from "../../connectors/folders/claims.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { describeSink, hinted, sinkTableOf } from "../../options/connector-table.ts";

export interface WrittenFolder {
  readonly claimant: Claimant;
  /** As it was written. */
  readonly path: string;
  /** They have the path too, and whatever else its store needs. */
  readonly options: Options;
}

export function catalogClaimant(catalog: Catalog, name: string): Claimant {
  const identity = catalog.identity.get();
  return { ...identity, ownerId: identity.directoryId, kind: "catalog", subject: `the catalog ${fullName([name])}` };
}

export function tableClaimant(catalog: Catalog, table: MaterializedTable): Claimant {
  const subject = `the table ${fullName(table.name)}`;
  return { ...catalog.identity.get(), ownerId: table.id, kind: mirrors(table) ? "mirror" : "stream", subject };
}

export function catalogFolders(catalog: Catalog): WrittenFolder[] {
  return catalog.objects.catalogNames().flatMap((name) => {
    const path = catalog.objects.catalog(name)?.directory;
    return path === undefined ? [] : { claimant: catalogClaimant(catalog, name), path, options: { path } };
  });
}

/** A table has several while it moves: that of its coming version, and that of a publisher which is leaving. */
export function writtenFolders(catalog: Catalog): WrittenFolder[] {
  const { objects, jobs } = catalog;
  const coming = jobs.builders().map(({ next }) => next);
  const ofTables = [...coming, ...objects.all().filter(isMaterialized)].filter(isFileTable).flatMap((table) => {
    const claimant = tableClaimant(catalog, table);
    const published = jobs.publishing(table.id).map(({ sink }) => hinted(sink));
    return [table, ...published.filter(isFileTable)].map(({ options }) => ({ claimant, path: options.path, options }));
  });
  return [...catalogFolders(catalog), ...ofTables];
}

function mirrors(table: MaterializedTable): boolean {
  try {
    return table.materialization.mode === "FULL" && describeSink(sinkTableOf(table)).takes === "append";
  } catch (error) {
    // The table's own publisher reports options that it cannot use. They must not fail a start.
    if (error instanceof UserError) return false;
    throw error;
  }
}
