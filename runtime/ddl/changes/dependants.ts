/** Whether what depends on a table, a view or a function can follow a change of it. */

import { UserError } from "../../../core/errors.ts";
import { isWidening } from "../../../core/functions/operators/keeping.ts";
import { type BindContext, bindSchema } from "../../../core/plan/bind/index.ts";
import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { isInteger, MAX_DECIMAL_PRECISION, type SqlType, sameType, typeName } from "../../../core/types/sql-type.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isInsert, isLive, isRefresh, type Job, nextVersionOf, ROLES, shownIdOf } from "../../catalog/jobs/job.ts";
import { inputsOf, tableColumnsRead } from "../../catalog/jobs/program.ts";
import {
  type CatalogObject,
  fullName,
  isMaterialized,
  isStored,
  kindOf,
  type Table,
} from "../../catalog/objects/definitions.ts";
import { statementOf } from "../../catalog/objects/routines.ts";
import { bindDefinition } from "../../planner/planner.ts";
import { Resolver } from "../../planner/resolver.ts";
import type { Services } from "../../services/services.ts";
import { replanMaterialized } from "../materialized/materialized.ts";
import { clausesOf } from "../tables/clauses.ts";
import { planFunction } from "../tables/functions.ts";

/** A change is refused for the sake of what depends on the object, and may pass once that has changed. */
export class DependantsError extends UserError {}

/** The objects whose queries name this one, directly or through views and functions. Versions that are being built count too. */
export function dependantsThroughViews({ objects, jobs }: Catalog, id: string): CatalogObject[] {
  const coming = jobs.builders().map(({ next }) => next);
  const sourceIds = new Set([id]);
  const found = new Map<string, CatalogObject>();
  for (const sourceId of sourceIds) {
    for (const object of objects.dependantsOf(sourceId)) {
      found.set(object.id, object);
      // A table's computed columns are part of its readers' plans, as a view is.
      if (object.kind !== "table" || objects.byId(sourceId)?.kind === "function") sourceIds.add(object.id);
    }
  }
  return [...found.values(), ...coming.filter(({ dependencies }) => dependencies.some((one) => sourceIds.has(one)))];
}

/**
 * Throws a UserError that names each dependant which `changed` would break, and why. A definition that `isApplied` comes
 * from files, which must fit every environment, and not only the one that has met a bad record.
 */
export function checkDependants(services: Services, changed: CatalogObject, isApplied = false): void {
  const { catalog } = services;
  checkAcyclic(catalog, changed);
  const faults = new Map<string, string>();
  const readers = changed.kind === "table" ? catalog.jobs.reading(changed.id) : [];
  // A connector's values are read anew as any type, and the old one may be what has kept some of them out.
  const hasKeptOut = readers.some(({ error, progress }) => error !== null || progress.skippedRecords > 0);
  const mayRepair = !isStored(changed) && (isApplied || hasKeptOut);
  for (const job of readers) {
    const goesOn = isInsert(job) ? isLive(job) : isRefresh(job);
    const fault = goesOn && columnFault(job, changed as Table, mayRepair);
    if (fault) {
      faults.set(
        isInsert(job) ? `the job '${shownIdOf(job)}'` : titleOf(catalog.objects.byId(job.tableId) as Table),
        fault,
      );
    }
  }
  for (const dependant of dependantsThroughViews(catalog, changed.id)) {
    try {
      const resolver = Resolver.over(catalog, [changed]);
      const binding = { catalog: resolver, ...FIXED_SEMANTICS };
      if (isMaterialized(dependant)) replanMaterialized(services, dependant, resolver);
      else if (dependant.kind === "view") bindDefinition(unparsedQuery(dependant.query), binding);
      else if (dependant.kind === "function")
        planFunction({ catalog, resolver, binding }, dependant, statementOf(dependant));
      else checkComputedColumns(dependant, binding);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (!faults.has(titleOf(dependant))) faults.set(titleOf(dependant), `would fail: ${error.message}`);
    }
  }
  if (faults.size === 0) return;
  const list = [...faults].map(([title, fault]) => `${title} ${fault}`).join(" Also, ");
  throw new DependantsError(`Cannot change '${changed.name[2]}' so, as ${list}`);
}

function checkComputedColumns(table: Table, binding: BindContext): void {
  const { columns } = bindSchema(clausesOf(table).elements, binding);
  const retyped = columns.find(({ type }, index) => !sameType(type, table.schema.columns[index].type));
  if (retyped) throw new UserError(`The column '${retyped.name}' would become ${typeName(retyped.type)}.`);
}

/** Whether rows get from one table to the other, by queries, by versions that are being built or by INSERT jobs. */
export function isFedBy(catalog: Catalog, id: string, upstreamId: string): boolean {
  const reached = new Set([id]);
  for (const one of reached) {
    const writers = catalog.jobs.writing(one).filter((job) => isLive(job) && ROLES[job.role].feedsTable);
    const read = writers.flatMap((job) => [...inputsOf(job.program), ...(nextVersionOf(job)?.dependencies ?? [])]);
    for (const source of [...(catalog.objects.byId(one)?.dependencies ?? []), ...read]) reached.add(source);
  }
  return reached.has(upstreamId);
}

function checkAcyclic(catalog: Catalog, { id, name, dependencies }: CatalogObject): void {
  const way = dependencies.find((source) => isFedBy(catalog, source, id));
  if (way === undefined) return;
  throw new UserError(
    `'${name[2]}' would depend on itself${way === id ? "" : `, through '${catalog.objects.byId(way)?.name[2]}'`}.`,
  );
}

function columnFault({ program, role }: Job, table: Table, mayRepair: boolean): string | undefined {
  for (const { name, type, metadata } of tableColumnsRead(program, table.id)) {
    const column = table.schema.columns.find((one) => one.name === name);
    if (metadata) continue;
    if (!column) return `uses the column '${name}', which would be dropped.`;
    if (
      !sameType(column.type, type) &&
      (!ROLES[role].isDerived || !(mayRepair || isFollowed(table, type, column.type)))
    ) {
      return `uses the column '${name}', which would change from ${typeName(type)} to ${typeName(column.type)}.`;
    }
  }
  return undefined;
}

/**
 * A table is built again over a wider column. A query over wider DECIMALs may give up scale, or whole digits if it has
 * the greatest precision, as a SUM does. That is followed too.
 */
function isFollowed(table: Table, from: SqlType, to: SqlType): boolean {
  // Inference picks the first of each pair until a fraction or a time of day turns up.
  if ((isInteger(from) && to.kind === "DOUBLE") || (from.kind === "DATE" && to.kind === "TIMESTAMP")) return true;
  const isDerived = isMaterialized(table) && from.kind === "DECIMAL" && to.kind === "DECIMAL";
  return isDerived
    ? to.precision === MAX_DECIMAL_PRECISION ||
        (from.precision - from.scale <= to.precision - to.scale && from.precision <= to.precision)
    : isWidening(from, to);
}

function titleOf(object: CatalogObject): string {
  return `the ${kindOf(object)} ${fullName(object.name)}`;
}
