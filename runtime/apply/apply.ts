/** Makes the catalog match a set of files. Nothing is changed until all the changes have passed a rehearsal. */

import { type Inferred, mayBeInferred, NOTHING_INFERRED } from "../../core/formats/inference.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import { physicalFields } from "../../core/plan/table-schema.ts";
import type { Job } from "../catalog/jobs/job.ts";
import { declarationOf, isReplica } from "../catalog/jobs/replicas.ts";
import { type CatalogObject, fullName, kindOf } from "../catalog/objects/definitions.ts";
import { mayBeInferredOfTopic } from "../connectors/kafka/source/inference.ts";
import { isCdc } from "../connectors/postgres-cdc/settings.ts";
import { catalogTypeOf } from "../connectors/registry.ts";
import { dependantsThroughViews } from "../ddl/changes/dependants.ts";
import { namespaceOf, planCatalog } from "../ddl/changes/namespaces.ts";
import { defaultDatabaseOf } from "../ddl/outside/default-database.ts";
import { type Survey, survey } from "../ddl/outside/survey.ts";
import { Planner } from "../planner/planner.ts";
import { authorize } from "../statements/context/authorize.ts";
import { type EngineParts, newContext, type StatementContext } from "../statements/context/context.ts";
import { defining } from "../statements/context/definitions.ts";
import { partsOf } from "../statements/context/names.ts";
import { lookOutside, placeIn, questionsOf } from "../statements/context/outside.ts";
import { connectorOptions, inferColumns, lacksColumns } from "../statements/ddl/create.ts";
import { tablesOfSchema } from "../statements/ddl/replicated-schema.ts";
import { turnTaker } from "../system/turns.ts";
import { type AppliedChange, type Change, perform, planChange, planPruning } from "./changes.ts";
import { type Declaration, newSession, parseFile, placed, readDeclarations, type SqlFile } from "./declarations.ts";
import { awaitLoads, failedEvolution } from "./loads.ts";
import { isRunning, rehearse, reportOf, type Step } from "./rehearsal.ts";

export interface ApplyOptions {
  /** Checks and reports, and changes nothing. */
  readonly dryRun?: boolean;
  /** Drops the stored columns that the files lack, and the tables, views and functions that they lack in their databases. */
  readonly prune?: boolean;
  /** Returns only when the loads and evolutions have ended, with the `error` of each that failed. */
  readonly wait?: boolean;
  readonly signal?: AbortSignal;
}

const KINDS: Readonly<Record<Declaration["statement"]["kind"], AppliedChange["kind"]>> = {
  createCatalog: "catalog",
  createDatabase: "database",
  createTable: "table",
  createView: "view",
  createFunction: "function",
  createMaterializedTable: "materialized table",
};

export async function applyFiles(
  parts: EngineParts,
  files: readonly SqlFile[],
  options: ApplyOptions,
): Promise<AppliedChange[]> {
  const { dryRun = false, prune = false, wait = false, signal = new AbortController().signal } = options;
  const planner = new Planner(parts.workers.planning, "", signal);
  const contextOf = ({ session, warnings }: Pick<Step, "session" | "warnings">): StatementContext =>
    newContext(parts, session, { signal, planner, warn: (warning) => warnings.add(warning) });
  const atPlace = <T>({ place }: Pick<Step, "place">, work: () => Promise<T>): Promise<T> =>
    work().catch((error) => Promise.reject(placed(error, place)));

  // A rehearsal cannot be interrupted, so other requests get their turns between its phases.
  const takeTurn = turnTaker();
  const performed: Step["name"][] = [];
  /** Returns the tables whose builds the next step must wait for, if any step is left. */
  const performAll = async (steps: Step[], awaited: Set<string>): Promise<string[]> => {
    for (let step = steps[0]; step; step = steps[0]) {
      await takeTurn();
      signal.throwIfAborted();
      const builders = neighboursBuilders(parts, step).filter(({ id }) => !awaited.has(id));
      for (const { id } of builders) awaited.add(id);
      if (builders.length > 0) return builders.map(({ tableId }) => tableId);
      await atPlace(step, async () => {
        const context = contextOf(step);
        step.authorize(context);
        await perform(context, await planner.rehearsing(parts.catalog, () => step.plan(context)));
      }).catch((error) => Promise.reject(failedEvolution(parts, performed) ?? error));
      performed.push(step.name);
      steps.shift();
      awaited.clear();
    }
    return [];
  };
  const [pending, awaited]: [Step[], Set<string>] = [[], new Set()];

  const scripts = await Array.fromAsync(files, (file) => parseFile(parts, file, signal));
  const surveys = new Map<string, Survey>();
  const early = readDeclarations(parts, scripts, signal);
  const claimed = early.map(({ name }) => name);
  for (const declaration of early) {
    await atPlace(declaration, async () => {
      await lookOutside(contextOf(declaration), declaration.statement, claimed);
      const found = await surveyNewCatalog(contextOf, declaration, early);
      if (found) surveys.set(fullName(declaration.name), found);
      scripts.push(await impliedTables(contextOf(declaration), declaration, early));
    });
  }
  const earlyWarnings = new Map(early.map(({ statement, warnings }) => [statement, warnings]));
  /** Fills `pending`, and reports what performing it will do. */
  const prepare = async (): Promise<AppliedChange[]> => {
    const declarations = readDeclarations(parts, scripts, signal);
    const steps: Step[] = [];
    for (const declaration of declarations) {
      await atPlace(declaration, async () => authorizeDeclaration(contextOf(declaration), declaration));
      for (const warning of earlyWarnings.get(declaration.statement) ?? []) declaration.warnings.add(warning);
      const inferred = await atPlace(declaration, () =>
        inferredColumns(contextOf(declaration), declaration, declarations),
      );
      const allowances = { prune, inferred, survey: surveys.get(fullName(declaration.name)) };
      const plan = (context: StatementContext): Change => planChange(context, declaration, allowances);
      const authorized = (context: StatementContext): void => authorizeDeclaration(context, declaration);
      steps.push({ ...declaration, kind: KINDS[declaration.statement.kind], plan, authorize: authorized });
    }
    if (prune) steps.push(...pruningSteps(parts, declarations));

    await takeTurn();
    const rehearsal = await planner.rehearsing(parts.catalog, () => rehearse(parts, steps, contextOf));
    for (const [step, { check }] of rehearsal.changes) if (check) await atPlace(step, check);
    for (const [step, { action }] of dryRun ? [] : rehearsal.changes) {
      if (action === "nothing") {
        const table = step.kind === "materialized table" && parts.catalog.objects.find(step.name as QualifiedName);
        if (table) await parts.supervisor.forgetFailure(table.id);
        continue;
      }
      pending.push(step);
    }
    return reportOf(rehearsal);
  };
  let changes: AppliedChange[] | undefined;
  for (;;) {
    const building = await defining({ ...parts, planner }, async () => {
      changes ??= await prepare();
      return performAll(pending, awaited);
    });
    if (building.length === 0) break;
    // Other clients' definitions need not wait for the builds and the loads.
    await parts.supervisor.awaitTables(building, signal);
  }
  const report = changes as AppliedChange[];
  return wait && !dryRun ? awaitLoads(parts, report, signal) : report;
}

/** A declaration changes what exists, IF NOT EXISTS or not. But anyone's file may make sure of its database. */
function authorizeDeclaration(context: StatementContext, { statement, name }: Declaration): void {
  const database = statement.kind === "createDatabase" && context.catalog.objects.namespace(name[0], name[1]);
  if (database && Bun.deepEquals(database, namespaceOf(statement))) return;
  authorize(context, { ...statement, ifNotExists: false });
}

/** The files may read the tables of an outside catalog that they create, which the rehearsal must therefore know. */
async function surveyNewCatalog(
  contextOf: (declaration: Declaration) => StatementContext,
  declaration: Declaration,
  all: readonly Declaration[],
): Promise<Survey | undefined> {
  const [context, { statement, name }] = [contextOf(declaration), declaration];
  if (statement.kind !== "createCatalog" || context.catalog.objects.catalog(name[0])) return undefined;
  const namespace = namespaceOf(statement);
  if (!catalogTypeOf(namespace.options)) return undefined;
  authorize(context, statement);
  planCatalog(context, statement);
  const tables = all.flatMap((one) => questionsOf(contextOf(one), one.statement, name[0]).tables);
  const claimed = all.flatMap((one) => placeIn(name[0], one.name));
  return survey(context, namespace, { tables, listed: [], claimed }, [defaultDatabaseOf(namespace)]);
}

/** A database that follows a schema of Postgres declares each of its tables that no file does. */
async function impliedTables(
  context: StatementContext,
  { statement, place }: Declaration,
  all: readonly Declaration[],
) {
  if (statement.kind !== "createDatabase" || !isCdc(namespaceOf(statement).options)) return [];
  authorize(context, statement);
  const declared = new Set(all.map(({ name }) => fullName(name)));
  const tables = await tablesOfSchema(context, statement, namespaceOf(statement).options);
  return tables
    .filter(({ name }) => !declared.has(fullName(partsOf(name))))
    .map((table) => ({ statement: table, place }));
}

/** Columns are inferred once, so that a new file never changes a table. */
async function inferredColumns(
  context: StatementContext,
  { statement, name }: Declaration,
  all: readonly Declaration[],
): Promise<Inferred> {
  if (statement.kind !== "createTable") return NOTHING_INFERRED;
  const [ofCatalog] = all.flatMap((one) =>
    one.statement.kind === "createCatalog" && one.name[0] === name[0] ? [namespaceOf(one.statement).options] : [],
  );
  const given = connectorOptions(context, statement, ofCatalog);
  if (!lacksColumns(statement, given)) return NOTHING_INFERRED;
  const current = context.catalog.objects.find(name as QualifiedName);
  if (current?.kind !== "table" || current.outside?.yields) return inferColumns(context, statement, given);
  const options = Object.entries(current.options).filter(([key]) => mayBeInferred(key) || mayBeInferredOfTopic(key));
  const key = current.schema.primaryKey?.columns;
  const found = isReplica(current) ? declarationOf(current).fields : physicalFields(current.schema);
  const fields = statement.elements.some(({ kind }) => kind === "physical") ? [] : found;
  return { fields, key, options: Object.fromEntries(options) };
}

function pruningSteps(parts: EngineParts, declarations: readonly Declaration[]): Step[] {
  const kept = new Set(declarations.map(({ name }) => fullName(name)));
  const databases = new Set(declarations.map(({ name }) => fullName(name.slice(0, 2))));
  return parts.catalog.objects
    .all()
    .filter(({ name }) => databases.has(fullName(name.slice(0, 2))) && !kept.has(fullName(name)))
    .filter((object) => parts.access.has("OWNERSHIP", object) && (object.kind !== "table" || !object.outside))
    .map((object) => ({
      name: object.name,
      kind: kindOf(object),
      reads: [],
      session: newSession(parts),
      warnings: new Set(),
      plan: (context) => planPruning(context, object),
      authorize: ({ access }) => access.require("OWNERSHIP", object),
    }));
}

/** The rehearsal saw the new versions of what a step reads, and of what reads it. Other builds may go on. */
function neighboursBuilders({ catalog }: EngineParts, step: Step): Job[] {
  const { objects, jobs } = catalog;
  const own = step.name.length === 3 ? objects.find(step.name as QualifiedName) : undefined;
  const neighbours = new Map<string, CatalogObject>();
  const addWithSources = (object: CatalogObject | undefined): void => {
    if (!object || neighbours.has(object.id)) return;
    neighbours.set(object.id, object);
    for (const id of object.dependencies) addWithSources(objects.byId(id));
  };
  for (const name of step.reads) addWithSources(objects.find(name));
  for (const dependant of own ? dependantsThroughViews(catalog, own.id) : []) neighbours.set(dependant.id, dependant);
  return jobs.builders().filter((job) => isRunning(job) && neighbours.has(job.tableId));
}
