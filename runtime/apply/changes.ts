/** What it takes to make one object match its declaration. Planning reads the catalog alone. */

import { UserError } from "../../core/errors.ts";
import type { Inferred } from "../../core/formats/inference.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type {
  CreateFunction,
  CreateMaterializedTable,
  CreateNamespace,
  CreateTable,
  CreateView,
} from "../../core/sql/ast/statement.ts";
import { canAssign } from "../../core/types/coercion.ts";
import { semanticsOf } from "../../core/types/semantics.ts";
import { typeName } from "../../core/types/sql-type.ts";
import {
  type CatalogObject,
  fullName,
  isMaterialized,
  type MaterializedTable,
  type Routine,
  type Table,
  type View,
} from "../catalog/objects/definitions.ts";
import type { Commit } from "../catalog/sqlite/database.ts";
import type { Evolution } from "../ddl/changes/evolution.ts";
import { keepingFileColumns } from "../ddl/changes/file-columns.ts";
import { checkTableFolder } from "../ddl/changes/folder-checks.ts";
import { namespaceOf, planCatalog, planCatalogChange } from "../ddl/changes/namespaces.ts";
import { droppedFields, planTableChange, type TableChange } from "../ddl/changes/table-change.ts";
import type { PlannedTable } from "../ddl/materialized/materialized.ts";
import { changesColumns, editOutside, isHeldOutside, withOutsideColumns } from "../ddl/outside/outside-tables.ts";
import { corrections, type Survey } from "../ddl/outside/survey.ts";
import { planFunction } from "../ddl/tables/functions.ts";
import type { Identity } from "../ddl/tables/tables.ts";
import { planView } from "../ddl/tables/views.ts";
import { createVersion } from "../jobs/transitions/versions.ts";
import { currentConnectorTable } from "../options/connector-table.ts";
import { sameInEachAttempt } from "../planner/deferral.ts";
import { INFORMATION_SCHEMA } from "../planner/resolver.ts";
import type { StatementContext } from "../statements/context/context.ts";
import { commitDefinition } from "../statements/context/definitions.ts";
import { filedAs } from "../statements/context/names.ts";
import { changePlainTable, checkRereadable, recordTableChange } from "../statements/ddl/alter.ts";
import {
  claimName,
  completeClauses,
  createOutside,
  findReplaced,
  planTable,
  register,
} from "../statements/ddl/create.ts";
import { dropAll, planDrop } from "../statements/ddl/drop.ts";
import { planVersion, prepareEvolution, recordEvolution } from "../statements/ddl/evolve.ts";
import { checkLoads } from "../statements/ddl/functions.ts";
import { createMaterializedTable, planConversion, recordConversion } from "../statements/ddl/materialized.ts";
import { commitCatalogChange } from "../statements/ddl/namespaces.ts";
import { checkRefreshEnds, checkReplayable } from "../statements/ddl/preflight.ts";
import { checkReplicas } from "../statements/ddl/replicas.ts";
import { recordInlined } from "../statements/ddl/views.ts";
import { newId } from "../system/ids.ts";
import type { Declaration } from "./declarations.ts";

export type Action = "create" | "nothing" | "metadata only" | "state kept" | "rebuilt" | "drop" | "unchecked";

export interface AppliedChange {
  /** The full name. */
  readonly object: string;
  readonly kind: "catalog" | "database" | "table" | "view" | "function" | "materialized table";
  readonly action: Action;
  readonly reason: string;
  readonly warnings: readonly string[];
  /** Set if its own definition changes. Each is as SHOW CREATE prints it, with its secrets masked. */
  readonly definition?: { readonly before: string; readonly after: string };
  /** Why its rows could not be built, if that was waited for. */
  readonly error?: string;
}

export interface Change {
  readonly action: Action;
  readonly reason: string;
  /** What it does to the catalog. */
  readonly record?: (commit: Commit) => void;
  /** Makes a change that is more than its record. */
  readonly perform?: () => Promise<unknown>;
  /** What only the world outside can tell. It runs before any change has been made. */
  readonly check?: () => Promise<void>;
}

export interface Allowances {
  readonly prune: boolean;
  /** The columns of a table that declares none. */
  readonly inferred: Inferred;
  /** What an outside catalog that is new holds under the names in the files. */
  readonly survey?: Survey;
}

const NOTHING: Change = { action: "nothing", reason: "the definition is the same" };
const NEW = { action: "create", reason: "it does not exist" } as const;
const COMMENTED = { action: "metadata only", reason: "the comment has changed" } as const;

const EVOLUTION_ACTIONS: Readonly<Record<Evolution["action"], Action>> = {
  nothing: "nothing",
  metadata: "metadata only",
  continue: "state kept",
  replay: "state kept",
  rebuild: "rebuilt",
};

export function planChange(
  context: StatementContext,
  { statement, name }: Declaration,
  allowances: Allowances,
): Change {
  switch (statement.kind) {
    case "createCatalog":
      return catalogChange(context, statement, name[0], allowances);
    case "createDatabase":
      return databaseChange(context, statement, name);
    case "createTable":
      return tableChange(context, statement, allowances);
    case "createView":
      return viewChange(context, statement);
    case "createFunction":
      return functionChange(context, statement);
    case "createMaterializedTable":
      return materializedChange(context, statement, name as QualifiedName);
  }
}

export function planPruning(context: StatementContext, object: CatalogObject): Change {
  const { record } = planDrop(context, [object], "No file defines it, so pruning would drop it.");
  return { action: "drop", reason: "no file defines it", record, perform: () => dropAll(context, [object], false) };
}

export async function perform(context: StatementContext, change: Change): Promise<void> {
  await (change.perform ? change.perform() : change.record && commitDefinition(context, change.record));
}

function catalogChange(
  context: StatementContext,
  statement: CreateNamespace,
  name: string,
  { survey }: Allowances,
): Change {
  const { objects } = context.catalog;
  const current = objects.catalog(name);
  if (!current) {
    const { check, record } = planCatalog(context, statement);
    const recordWithTables = (): void => {
      record();
      for (const correct of survey ? corrections(context.catalog, name, survey) : []) correct();
    };
    return { ...NEW, check, record: recordWithTables };
  }
  const next = namespaceOf(statement);
  const keepsOptions = Bun.deepEquals(next.options, current.options);
  if (keepsOptions && next.comment === current.comment) return NOTHING;
  const { check, record } = planCatalogChange(context, name, next);
  const reason = keepsOptions ? COMMENTED.reason : "the credentials have changed";
  return { ...COMMENTED, reason, check, record, perform: () => commitCatalogChange(context, record) };
}

function databaseChange(
  context: StatementContext,
  statement: CreateNamespace,
  [catalog, name]: readonly string[],
): Change {
  const { objects } = context.catalog;
  context.resolver.requireCatalog(catalog);
  if (name.toLowerCase() === INFORMATION_SCHEMA) throw new UserError(`${INFORMATION_SCHEMA} is read-only.`);
  const [current, database] = [objects.namespace(catalog, name), namespaceOf(statement)];
  const record = (): void => objects.putDatabase(catalog, name, database);
  const perform = async (): Promise<void> => {
    await editOutside(context, catalog, (editor) => editor.createDatabase(name));
    await commitDefinition(context, record);
  };
  if (!current) return { ...NEW, record, perform };
  if (Bun.deepEquals(current, database)) return NOTHING;
  return { action: "metadata only", reason: "the comment or the options have changed", record };
}

function tableChange(context: StatementContext, statement: CreateTable, { prune, inferred }: Allowances): Change {
  const { catalog } = context;
  const current = findReplaced(context, statement, "table") as Table | undefined;
  const clauses = completeClauses(context, statement, inferred);
  const table = planTable(context, current ?? newIdentity(context, statement), clauses);
  if (!current) {
    const perform = (): Promise<unknown> => createOutside(context, table).then(() => register(context, table, false));
    return { ...NEW, record: () => catalog.objects.put(table), perform, check: () => checkReplicas(context, [table]) };
  }
  const held = withOutsideColumns(current, table);
  // Other engines may have added columns that the file lacks.
  if (isHeldOutside(current) && changesColumns(current, held)) {
    throw new UserError(
      `The columns of '${table.name[2]}' are not those that its catalog has. Declare those, or use ALTER TABLE.`,
    );
  }
  const change = planTableChange(context, current, held, { isApplied: true });
  if (change.action === "nothing") return NOTHING;
  if (change.action === "rewrite" && !prune) refuseLoss(change);
  return {
    action: change.action === "rewrite" ? "rebuilt" : "metadata only",
    reason: change.reason,
    record: (commit) => recordTableChange(commit, context, change),
    perform: () => changePlainTable(context, change),
    check: () => checkRereadable(context, change),
  };
}

function refuseLoss(change: TableChange): void {
  const { table, origins } = change;
  const [dropped] = droppedFields(change);
  const narrowed = table.layout?.fields.find(({ name, type }) => !canAssign(origins.get(name)?.type ?? type, type));
  const loss = dropped
    ? `drop the stored column '${dropped.name}'`
    : narrowed && `cast the stored column '${narrowed.name}' to ${typeName(narrowed.type)}, which may lose values,`;
  if (loss) throw new UserError(`This would ${loss} of '${table.name[2]}'. Use ALTER TABLE, or apply with --prune.`);
}

function viewChange(context: StatementContext, statement: CreateView): Change {
  const current = findReplaced(context, statement, "view");
  const identity = current ?? newIdentity(context, statement);
  const view = keepingFileColumns(context.resolver, current, () => planView(context, identity, statement));
  return inlinedChange(context, current, view);
}

function functionChange(context: StatementContext, statement: CreateFunction): Change {
  const creation = { ...statement, name: filedAs("function", statement.name) };
  const current = findReplaced(context, creation, "function");
  const routine = planFunction(context, current ?? newIdentity(context, creation), statement);
  return { ...inlinedChange(context, current, routine), check: () => checkLoads(context, routine) };
}

function inlinedChange(context: StatementContext, current: CatalogObject | undefined, next: View | Routine): Change {
  const record = (commit: Commit): void => recordInlined(commit, context, next);
  if (!current) return { ...NEW, record };
  if (Bun.deepEquals(current, next)) return NOTHING;
  if (Bun.deepEquals({ ...current, comment: next.comment }, next)) return { ...COMMENTED, record };
  return {
    action: "metadata only",
    reason: `the ${next.kind === "view" ? "query" : "definition"} has changed`,
    record,
  };
}

function materializedChange(
  context: StatementContext,
  statement: CreateMaterializedTable,
  name: QualifiedName,
): Change {
  const { settings } = context.session;
  const current = context.catalog.objects.find(name);
  const perform = (): Promise<unknown> => createMaterializedTable(context, { ...statement, orAlter: true });
  if (!current) {
    const planned = planVersion(context, newIdentity(context, statement), statement.definition, 1, settings);
    const record = (commit: Commit): void => createVersion(commit, context, planned);
    return { ...NEW, record, perform, check: sourceCheck(context, planned, { replays: false }) };
  }
  if (!isMaterialized(current)) {
    const planned = planConversion(context, current, statement);
    const record = (commit: Commit): void => recordConversion(commit, context, current, planned);
    const check = sourceCheck(context, planned, { replays: false });
    return { action: "rebuilt", reason: "a plain table becomes materialized", record, perform, check };
  }
  const evolution = prepareEvolution(context, current, statement.definition, settings);
  const { action, reason, planned, warning } = evolution;
  if (action === "nothing") return NOTHING;
  if (warning) context.warn(warning);
  warnIfRolledBack(context, current, planned.table);
  const record = (commit: Commit): void => recordEvolution(commit, context, evolution);
  const check = sourceCheck(context, planned, { replays: action === "rebuild" });
  return { action: EVOLUTION_ACTIONS[action], reason, record, perform, check };
}

/** The files have the last word, so a rollback lasts only if they are reverted too. */
function warnIfRolledBack(
  { catalog, warn }: StatementContext,
  current: MaterializedTable,
  next: MaterializedTable,
): void {
  // The history remembers a rollback even when the table has been built again since.
  const history = catalog.history.definitions(current.id);
  const at = history.findIndex(({ version }) => version === current.materialization.version);
  const rolledBackTo = history[at]?.rolledBackTo ?? null;
  if (rolledBackTo === null || history[at - 1]?.statement !== next.materialization.statement) return;
  warn(
    `It was rolled back from this very definition to version ${rolledBackTo}, and applying the file undoes that. ` +
      "To keep the rollback, revert the file.",
  );
}

/** It runs once the rehearsal is undone, so it keeps the connectors' options as they are now. It creates no sink. */
function sourceCheck(
  context: StatementContext,
  planned: PlannedTable,
  { replays }: { readonly replays: boolean },
): () => Promise<void> {
  // The rehearsal's catalog has the folders of the tables that come before this one.
  const checkContents = checkTableFolder(context, planned);
  const { sources } = planned.program;
  const { objects } = context.catalog;
  const tables = Object.values(sources).flatMap((source) => {
    if (source.kind !== "connector") return [];
    const isOutside = (objects.byId(source.tableId) as Table | undefined)?.outside !== undefined;
    return { id: source.tableId, isOutside, table: currentConnectorTable(context, source) };
  });
  return async () => {
    await checkContents();
    for (const { id, isOutside, table } of tables) {
      // The files may be about to create it in its catalog.
      if (isOutside && !objects.byId(id)) continue;
      const { bytes } = await context.workers.quick.call("inspect", { table, ...semanticsOf(planned.program) });
      checkRefreshEnds(planned.table, bytes);
    }
    if (replays) await checkReplayable(context, planned);
  };
}

function newIdentity(context: StatementContext, { name }: Declaration["statement"]): Identity {
  const claimed = claimName(context, { name, ifNotExists: false }) as QualifiedName;
  return { id: sameInEachAttempt(fullName(claimed), newId), name: claimed };
}
