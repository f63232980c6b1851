/** RENAME TO. Jobs and files belong to an object's id, so only names change: in stored SQL, in jobs and in folders. */

import { UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Relation } from "../../../core/plan/nodes/relation.ts";
import { rewriteUp } from "../../../core/plan/traverse.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import { nameOf } from "../../../core/sql/ast/synthetic.ts";
import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { isInsert, type Job, nextVersionOf } from "../../catalog/jobs/job.ts";
import { inputsOf, type Program } from "../../catalog/jobs/program.ts";
import { type CatalogObject, fullName, isMaterialized, isStored } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { definitionOf, printDefinition } from "../../ddl/materialized/definition.ts";
import { isInOutsideCatalog } from "../../ddl/outside/outside-tables.ts";
import { isMirrored } from "../../ddl/tables/bucket-tables.ts";
import { directoryOf } from "../../ddl/tables/tables.ts";
import { step } from "../../planner/planner.ts";
import type { Services } from "../../services/services.ts";
import type { StatementContext } from "../context/context.ts";
import { rehearseDefinition } from "../context/definitions.ts";
import { newNameOf } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { whileUnwritten } from "../dml/staged-rows.ts";
import { claimName } from "./create.ts";

export async function rename(context: StatementContext, object: CatalogObject, to: Name): Promise<Outcome> {
  const { catalog, storage } = context;
  if (isInOutsideCatalog(catalog, object) || isMirrored(catalog, object)) {
    throw new UserError(
      `'${object.name[2]}' cannot be renamed, as others know it by that name in '${object.name[0]}'.`,
    );
  }
  const parts = newNameOf(object, to);
  const name = claimName(context, { name: { ...nameOf(parts), span: to.span }, ifNotExists: false }) as QualifiedName;
  if (name[0] !== object.name[0]) {
    throw new UserError(`'${object.name[2]}' cannot leave its catalog '${object.name[0]}'.`, to.span);
  }
  // A job that builds a version holds that version's definition, which may name the object.
  const builders = catalog.jobs.builders().filter(({ next }) => next.dependencies.includes(object.id));
  const record = (commit: Commit): void => {
    recordName(context, object, name);
    const table = catalog.objects.byId(object.id) as CatalogObject;
    if (isStored(table)) storage.relocate(commit, table);
    const builder = catalog.jobs.building(object.id);
    if (builder) storage.relocate(commit, { ...builder.next, id: builder.id });
  };
  await rehearseDefinition(context, () => recordName(context, object, name));
  await whileUnwritten(context, object.id, builders, () => context.planner.over(catalog).commit(record));
  if (isStored(object)) storage.removeEmptyFolders(object.layout.directory);
  return OK;
}

function recordName(services: Services, { id, name: from }: CatalogObject, to: QualifiedName): void {
  const { catalog } = services;
  const { objects, jobs } = catalog;
  const renamed = <T extends CatalogObject>(object: T): T => {
    const name = object.id === id ? to : object.name;
    if (object.kind === "function") return object;
    if (object.kind === "view") {
      return { ...object, name, query: step("renamedIn", unparsedQuery(object.query), from, to) };
    }
    const layout = object.layout && { ...object.layout, directory: directoryOf(catalog, name) };
    if (!isMaterialized(object)) return { ...object, name, layout };
    const definition = definitionOf(object);
    const query = unparsedQuery(step("renamedIn", definition.query, from, to));
    const statement = printDefinition(name, { ...definition, query });
    return { ...object, name, layout, materialization: { ...object.materialization, statement } };
  };
  for (const object of [objects.byId(id) as CatalogObject, ...objects.dependantsOf(id)]) objects.put(renamed(object));
  for (const job of jobs.all()) {
    const next = nextVersionOf(job);
    const previous = job.role === "keeps" ? job.previous : undefined;
    if (job.tableId !== id && !next && !previous && !inputsOf(job.program).includes(id)) continue;
    const name = job.tableId === id ? jobName(job, from, to) : job.name;
    const versions = { ...(next && { next: renamed(next) }), ...(previous && { previous: renamed(previous) }) };
    jobs.put({ ...job, ...versions, name, program: withRelationName(job.program, id, to[2]) });
  }
  // The new name may clash with an alias in a dependant.
  checkDependants(services, objects.byId(id) as CatalogObject);
}

function withRelationName(program: Program, tableId: string, name: string): Program {
  const { plan, physical, sources } = program;
  const renamed = <T extends { readonly relation: Relation }>(read: T): T =>
    sources[read.relation.id].tableId === tableId ? { ...read, relation: { ...read.relation, name } } : read;
  return {
    ...program,
    plan: rewriteUp(plan, (node) => ("relation" in node ? renamed(node) : node)),
    physical: physical && { ...physical, sources: physical.sources.map(renamed) },
  };
}

/** A name that `pipeline.name` gave, or that a statement set shares, stays. */
function jobName(job: Job, from: QualifiedName, to: QualifiedName): string {
  const { name } = job;
  if (!isInsert(job)) return name.replace(fullName(from), () => fullName(to));
  return name === `insert-into_${from.join(".")}` ? `insert-into_${to.join(".")}` : name;
}
