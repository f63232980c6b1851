/** In an outside catalog, a table that names no connector of its own is one of that catalog's. */

import { UserError } from "../../../core/errors.ts";
import { isWidening } from "../../../core/functions/operators/keeping.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { type CatalogObject, connectorTableOf, type Namespace, type Table } from "../../catalog/objects/definitions.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { CatalogEditor, OutsideCatalog } from "../../connectors/connector/outside-catalog.ts";
import { catalogTypeOf } from "../../connectors/registry.ts";
import type { Services } from "../../services/services.ts";

/** Whether its definitions are kept outside, which those of an overlay are not. */
export function isOutsideCatalog(catalog: Catalog, name: string): boolean {
  return hasOutsideTables(catalog, name) && !isOverlay(catalog, name);
}

export function hasOutsideTables({ objects }: Catalog, name: string): boolean {
  return catalogTypeOf(objects.catalog(name)?.options) !== undefined;
}

export function isOverlay({ objects }: Catalog, name: string): boolean {
  return catalogTypeOf(objects.catalog(name)?.options)?.isOverlay === true;
}

/** Whether its catalog has the last word on its columns. */
export function isHeldOutside({ outside }: Table): boolean {
  return outside !== undefined && !outside.yields;
}

/** The options that lead to the table of this name. Undefined unless its catalog is an outside one. */
export function addressOf(
  { objects, identity }: Catalog,
  [catalog, database, name]: QualifiedName,
): Options | undefined {
  const namespace = objects.catalog(catalog);
  const type = catalogTypeOf(namespace?.options);
  if (!namespace || !type) return undefined;
  return type.addressOf({ options: optionsOfType(namespace), database, name, directoryId: identity.get().directoryId });
}

/** The table with its address written into its options. Any other table comes back as it is. */
export function withAddress(catalog: Catalog, table: Table): Table {
  const address = isOutsideCatalog(catalog, table.name[0]) && addressOf(catalog, table.name);
  if (!address) return table;
  const other = Object.keys(address).find((key) => (table.options[key] ?? address[key]) !== address[key]);
  if (other === undefined) return { ...table, options: { ...table.options, ...address } };
  if (table.options.connector !== undefined) return table;
  throw new UserError(`The option '${other}' comes from the catalog '${table.name[0]}', and cannot be changed.`);
}

/** Whether it is the table that its outside catalog has under its name. A materialized table may be. */
export function isInOutsideCatalog(catalog: Catalog, object: CatalogObject): boolean {
  if (isOverlay(catalog, object.name[0])) return object.kind === "table" && object.outside !== undefined;
  const address = object.kind === "table" && addressOf(catalog, object.name);
  return !!address && Object.entries(address).every(([key, value]) => object.options[key] === value);
}

/** Without its address, as for SHOW CREATE and LIKE. */
export function withoutAddress(catalog: Catalog, table: Table): Options {
  const address = (isInOutsideCatalog(catalog, table) && addressOf(catalog, table.name)) || {};
  return Object.fromEntries(Object.entries(table.options).filter(([key]) => !(key in address)));
}

/**
 * A definition of an outside table that exists, with its columns as the catalog has them. That may hold a declared type
 * as a wider one, which is no change.
 */
export function withOutsideColumns(current: Table, table: Table): Table {
  const held = isHeldOutside(current) ? current.schema.columns.filter(({ kind }) => kind === "physical") : [];
  const columns = table.schema.columns.map((column) => {
    const own = column.kind === "physical" && held.find(({ name }) => name === column.name);
    return own && isWidening(column.type, own.type) ? own : column;
  });
  return { ...table, schema: { ...table.schema, columns } };
}

/** The altered table, in which each column that was there has the id that it had. `oldNames` has the renamed ones. */
export function withFieldIds(current: Table, table: Table, oldNames: ReadonlyMap<string, string>): Table {
  const columns = table.schema.columns.map((column) => {
    const old = current.schema.columns.find(({ name }) => name === (oldNames.get(column.name) ?? column.name));
    return column.kind === "physical" && old?.kind === "physical" && old.fieldId !== undefined
      ? { ...column, fieldId: old.fieldId }
      : column;
  });
  return { ...table, schema: { ...table.schema, columns } };
}

/** Changes an outside table in its catalog. Its computed columns and its watermark are only mtbin's, and need nothing there. */
export async function alterOutside(
  services: Services,
  {
    current,
    table,
    origins,
  }: { readonly current: Table; readonly table: Table; readonly origins: ReadonlyMap<string, Field> },
): Promise<void> {
  if (!isHeldOutside(current)) return;
  const layoutOf = ({ schema, partitionBy, outside }: Table, nameOf: (name: string) => string | undefined): string =>
    toJson([schema.primaryKey?.columns.map(nameOf), partitionBy.map(nameOf), outside !== undefined]);
  const keepsLayout = layoutOf(current, (name) => name) === layoutOf(table, (name) => origins.get(name)?.name);
  await askOutside(services, services.catalog.objects.catalog(current.name[0]) as Namespace, async ({ editor }) => {
    if (!keepsLayout || (!editor?.alterTable && changesColumns(current, table))) {
      const parts = keepsLayout ? "physical columns" : "key and the partitions";
      throw new UserError(
        `The ${parts} of '${current.name[2]}' belong to the catalog '${current.name[0]}'. ` +
          "Change them with that catalog's own tools, and mtbin follows.",
      );
    }
    await editor?.alterTable?.(connectorTableOf(current), connectorTableOf(table));
  });
}

export function changesColumns(current: Table, table: Table): boolean {
  return !Bun.deepEquals(physicalFields(current.schema), physicalFields(table.schema));
}

export async function askOutside<T>(
  { machine }: Pick<Services, "machine">,
  namespace: Namespace,
  ask: (outside: OutsideCatalog) => Promise<T>,
): Promise<T> {
  const outside = await catalogTypeOf(namespace.options)?.open(optionsOfType(namespace), machine);
  if (!outside) throw new Error("The catalog is not an outside one");
  try {
    return await ask(outside);
  } finally {
    await outside.close?.();
  }
}

/** It does nothing unless the catalog is an outside one. */
export async function editOutside(
  services: Services,
  catalog: string,
  edit: (editor: CatalogEditor) => Promise<void> | undefined,
): Promise<void> {
  if (!isOutsideCatalog(services.catalog, catalog)) return;
  await askOutside(services, services.catalog.objects.catalog(catalog) as Namespace, async ({ editor }) => {
    if (!editor) throw new UserError(`The databases and tables of the catalog '${catalog}' can only be read.`);
    await edit(editor);
  });
}

function optionsOfType({ options }: Namespace): Options {
  const { type: _type, "default-database": _database, ...own } = options;
  return own;
}
