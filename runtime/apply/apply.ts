/** Makes the catalog match a set of files. Nothing is changed until all the changes have passed a rehearsal. */

import { stemsFrom, UserError } from "../../core/errors.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type { Job } from "../catalog/jobs/job.ts";
import { type CatalogObject, fullName, type Namespace } from "../catalog/objects/definitions.ts";
import { isCdc } from "../connectors/postgres-cdc/settings.ts";
import { catalogTypeOf } from "../connectors/registry.ts";
import { DependantsError, dependantsThroughViews } from "../ddl/changes/dependants.ts";
import { namespaceOf, planCatalog, planCatalogChange } from "../ddl/changes/namespaces.ts";
import { defaultDatabaseOf } from "../ddl/outside/default-database.ts";
import { type Survey, survey } from "../ddl/outside/survey.ts";
import type { Variables } from "../execution/planning/variables.ts";
import { Planner } from "../planner/planner.ts";
import { authorize } from "../statements/context/authorize.ts";
import type { EngineParts, StatementContext } from "../statements/context/context.ts";
import { defining } from "../statements/context/definitions.ts";
import { partsOf } from "../statements/context/names.ts";
import { lookOutside, placeIn, questionsOf } from "../statements/context/outside.ts";
import { tablesOfSchema } from "../statements/ddl/replicated-schema.ts";
import { turnTaker } from "../system/turns.ts";
import { type AppliedChange, perform } from "./changes.ts";
import { atPlace, type Declaration, declarationsIn, inOrder, parseFile, placed, type SqlFile } from "./declarations.ts";
import { awaitLoads, failedEvolution } from "./loads.ts";
import { rehearseOffline } from "./offline.ts";
import { type ContextOf, isRunning, rehearse, reportOf, type Step } from "./rehearsal.ts";
import { authorizeDeclaration, contextsOf, inferredColumns, pruningSteps, stepOf } from "./steps.ts";

export interface ApplyOptions {
  /** Checks and reports, and changes nothing. */
  readonly dryRun?: boolean;
  /** Drops the stored columns that the files lack, and the tables, views and functions that they lack in their databases. */
  readonly prune?: boolean;
  /** Returns only when the loads and evolutions have ended, with the `error` of each that failed. */
  readonly wait?: boolean;
  /** With `dryRun`, contacts no source, sink or outside catalog. What only they could tell is reported as `unchecked`. */
  readonly offline?: boolean;
  /** The values of the files' `${var:name}`. */
  readonly variables?: Variables;
  readonly signal?: AbortSignal;
}

export async function applyFiles(
  parts: EngineParts,
  files: readonly SqlFile[],
  options: ApplyOptions,
): Promise<AppliedChange[]> {
  const { dryRun = false, prune = false, wait = false, signal = new AbortController().signal } = options;
  if (options.offline && !dryRun) throw new UserError("Only a dry run can be offline. Add --dry-run.");
  const scripts = await Array.fromAsync(files, (file) => parseFile(parts, file, options));
  if (options.offline)
    return reportOf(await rehearseOffline(parts, declarationsIn(parts, scripts, signal), prune, signal));
  const planner = new Planner(parts.workers.planning, "", signal);
  const contextOf = contextsOf(parts, planner, signal);
  const readDeclarations = (): Declaration[] => inOrder(parts, declarationsIn(parts, scripts, signal));

  // A rehearsal cannot be interrupted, so other requests get their turns between its phases.
  const takeTurn = turnTaker();
  const performed: Step["name"][] = [];
  /** Returns the tables whose builds the next step must wait for, if any step is left. */
  const performAll = async (steps: Step[], awaited: Set<string>): Promise<string[]> => {
    const newlyAwaited = (builders: readonly Job[]): string[] => {
      const others = builders.filter(({ id }) => !awaited.has(id));
      for (const { id } of others) awaited.add(id);
      return others.map(({ tableId }) => tableId);
    };
    for (let step = steps[0]; step; step = steps[0]) {
      await takeTurn();
      signal.throwIfAborted();
      const building = newlyAwaited(neighboursBuilders(parts, step));
      if (building.length > 0) return building;
      const context = contextOf(step);
      try {
        step.authorize(context);
        await perform(context, await planner.rehearsing(parts.catalog, () => step.plan(context)));
      } catch (error) {
        // In the rehearsal the table had followed the earlier steps, and its readers had followed it.
        const following = stemsFrom(error, DependantsError) ? newlyAwaited(builderOf(parts, step)) : [];
        if (following.length > 0) return following;
        throw failedEvolution(parts, performed) ?? placed(error, step.place);
      }
      performed.push(step.name);
      steps.shift();
      awaited.clear();
    }
    return [];
  };
  const [pending, awaited]: [Step[], Set<string>] = [[], new Set()];

  const surveys = new Map<string, Survey>();
  const early = readDeclarations();
  const claimed = early.map(({ name }) => name);
  const renewed = await renewedCatalogs(contextOf, early);
  for (const declaration of early) {
    await atPlace(declaration, async () => {
      await lookOutside(contextOf(declaration), declaration.statement, claimed, renewed);
      const found = await surveyNewCatalog(contextOf, declaration, early);
      if (found) surveys.set(fullName(declaration.name), found);
      scripts.push(await impliedTables(contextOf(declaration), declaration, early));
    });
  }
  const earlyWarnings = new Map(early.map(({ statement, warnings }) => [statement, warnings]));
  /** Fills `pending`, and reports what performing it will do. */
  const prepare = async (): Promise<AppliedChange[]> => {
    const declarations = readDeclarations();
    const steps: Step[] = [];
    for (const declaration of declarations) {
      await atPlace(declaration, async () => authorizeDeclaration(contextOf(declaration), declaration));
      for (const warning of earlyWarnings.get(declaration.statement) ?? []) declaration.warnings.add(warning);
      const inferred = await atPlace(declaration, () =>
        inferredColumns(contextOf(declaration), declaration, declarations),
      );
      steps.push(stepOf(declaration, { prune, inferred, survey: surveys.get(fullName(declaration.name)) }));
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

/** The old credentials may have been revoked, so these are asked with the ones in the files. */
async function renewedCatalogs(contextOf: ContextOf, all: readonly Declaration[]): Promise<Map<string, Namespace>> {
  const renewed = new Map<string, Namespace>();
  for (const declaration of all) {
    const [context, { statement, name }] = [contextOf(declaration), declaration];
    if (statement.kind !== "createCatalog") continue;
    await atPlace(declaration, async () => {
      const [current, next] = [context.catalog.objects.catalog(name[0]), namespaceOf(statement)];
      if (!current || Bun.deepEquals(current.options, next.options)) return;
      authorizeDeclaration(context, declaration);
      await planCatalogChange(context, name[0], next).check();
      renewed.set(name[0], { ...current, ...next });
    });
  }
  return renewed;
}

/** The files may read the tables of an outside catalog that they create, which the rehearsal must therefore know. */
async function surveyNewCatalog(
  contextOf: ContextOf,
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

function builderOf({ catalog }: EngineParts, { name }: Step): Job[] {
  return catalog.jobs.builders().filter((job) => isRunning(job) && fullName(job.next.name) === fullName(name));
}
