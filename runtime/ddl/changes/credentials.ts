/**
 * Credentials say how rows are reached, and not which they are, so they can be rotated under running jobs. A table holds
 * a copy of its catalog's, and so do its publisher and its other versions. This hands new ones on to each copy that had the old.
 */

import { isCredentialKey } from "../../../core/secrets.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isMaterialized, type Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { hasConnector } from "../../connectors/registry.ts";
import { definitionOf, printDefinition } from "../materialized/definition.ts";
import { isInOutsideCatalog } from "../outside/outside-tables.ts";
import { isMirrored } from "../tables/bucket-tables.ts";
import { optionList, optionsOf } from "../tables/clauses.ts";

export function changedKeys(before: Options, after: Options): string[] {
  return Object.keys({ ...before, ...after }).filter((key) => before[key] !== after[key]);
}

/** The table with the credentials of `after`, where it has those of `before`. */
export function renewedTable<T extends Table>(table: T, before: Options, after: Options): T {
  const options = renewed(table.options, before, after);
  if (changedKeys(table.options, options).length === 0) return table;
  if (!isMaterialized(table)) return { ...table, options };
  const definition = definitionOf(table);
  const own = optionsOf(definition.options);
  // A mirror's definition names no sink, as its catalog adds that each time.
  const written = optionList(hasConnector(own) ? renewed(own, before, after) : own);
  const statement = printDefinition(table.name, { ...definition, options: written });
  return { ...table, options, materialization: { ...table.materialization, statement } };
}

/** Call it while the catalog still has the old options. Returns the ids of the jobs that have to start again. */
export function renewTablesOf(catalog: Catalog, name: string, before: Options, after: Options): string[] {
  const { objects, jobs } = catalog;
  const inherits = (table: Table): boolean =>
    isInOutsideCatalog(catalog, table) || isMirrored(catalog, table) || table.options.connector === "confluent";
  const renew = <T extends Table>(table: T): T => (inherits(table) ? renewedTable(table, before, after) : table);
  const tables = objects.all().filter((object): object is Table => object.kind === "table" && object.name[0] === name);
  return tables.flatMap((table) => {
    const [builder, keeper] = [jobs.building(table.id), jobs.keeping(table.id)];
    if (builder) jobs.put({ ...builder, next: renew(builder.next) });
    if (keeper) jobs.put({ ...keeper, previous: renew(keeper.previous) });
    if (!inherits(table)) return [];
    objects.put(renew(table));
    for (const { sink, ...publisher } of jobs.publishing(table.id)) {
      const options = renewed(sink.table.options, before, after);
      jobs.put({ ...publisher, sink: { ...sink, table: { ...sink.table, options } } });
    }
    return [...jobs.writing(table.id), ...jobs.reading(table.id)].map(({ id }) => id);
  });
}

function renewed(options: Options, before: Options, after: Options): Options {
  const keys = changedKeys(before, after).filter((key) => isCredentialKey(key) && options[key] === before[key]);
  const entries = Object.entries({ ...options, ...Object.fromEntries(keys.map((key) => [key, after[key]])) });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
