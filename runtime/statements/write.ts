/** The statements that change a stored table's rows and wait for it, and uploads, which do the same. */
import { UserError } from "../../core/errors.ts";
import { bindConstant, bindDelete, bindUpdate } from "../../core/plan/bind/index.ts";
import type { Plan } from "../../core/plan/nodes.ts";
import type { Name } from "../../core/sql/ast-expression.ts";
import type { Delete, Truncate, Update } from "../../core/sql/ast-statement.ts";
import type { Assignment } from "../../core/sql/ast-table.ts";
import { BIGINT } from "../../core/types/sql-type.ts";
import type { Commit } from "../catalog/database.ts";
import { type CatalogObject, isStored, kindOf, type StoredTable, type Table } from "../catalog/definitions.ts";
import type { PartitionSpec } from "../catalog/history.ts";
import { toJson } from "../catalog/plain-json.ts";
import { isInScope } from "../refresh/partition-scope.ts";
import { storedTable } from "../refresh/snapshot.ts";
import type { Target, Upload, Write, WriteResult } from "../refresh/snapshot-runner.ts";
import type { Services } from "../services.ts";
import { OK, type Outcome, requireObject, rowsOutcome, type StatementContext } from "./context.ts";
import { prepareQuery } from "./query.ts";

export function writableTable(object: CatalogObject, name?: Name): StoredTable {
  if (isStored(object) && !object.materialization) return object;
  const kind = kindOf(object);
  const reason =
    kind === "table"
      ? "is behind a connector, which takes only INSERT"
      : `is a ${kind}, whose rows come from its query`;
  throw new UserError(`Cannot write to '${object.name[2]}': it ${reason}.`, name?.span);
}

export function checkTakesDeletes(table: StoredTable, action: string, name: Name): void {
  if (table.layout.changes !== "append") return;
  throw new UserError(`${action} needs deletes, and '${table.name[2]}' has 'changelog.mode' = 'append'.`, name.span);
}

export function affectedRows(count: number): Outcome {
  return rowsOutcome({ "rows affected": BIGINT }, [[BigInt(count)]]);
}

export async function changeRows(context: StatementContext, statement: Update | Delete): Promise<Outcome> {
  const table = writableTable(requireObject(context, statement.table), statement.table);
  checkTakesDeletes(table, statement.kind.toUpperCase(), statement.table);
  const target = context.resolver.describe(table);
  const { binding } = context;
  const plan =
    statement.kind === "update" ? bindUpdate(statement, target, binding) : bindDelete(statement, target, binding);
  const count = await context.storage.writeLock(table.id).exclusive(async () => {
    const result = await runWrite(context, table, plan, statement.kind);
    await commitRows(context, table, result, (commit) => context.storage.change(commit, table, result.segments));
    return result.rowsWritten;
  });
  return affectedRows(count);
}

export async function truncate(context: StatementContext, statement: Truncate): Promise<Outcome> {
  const { catalog, storage } = context;
  const table = writableTable(requireObject(context, statement.table), statement.table);
  checkTakesDeletes(table, "TRUNCATE", statement.table);
  await storage
    .writeLock(table.id)
    .exclusive(() => catalog.commit((commit) => storage.change(commit, table, [], catalog.segments.live(table.id))));
  return OK;
}

export async function appendRows(context: StatementContext, table: StoredTable, plan: Plan): Promise<number> {
  const { storage } = context;
  const result = await runWrite(context, table, plan, "insert");
  await storage
    .writeLock(table.id)
    .shared(() => commitRows(context, table, result, (commit) => storage.change(commit, table, result.segments)));
  return result.rowsWritten;
}

/** Replaces the partitions that get rows, and the one that `scope` names in full even if it gets none. */
export function overwriteRows(
  context: StatementContext,
  table: StoredTable,
  plan: Plan,
  scope: PartitionSpec,
): Promise<number> {
  const { catalog, storage } = context;
  return storage.writeLock(table.id).exclusive(async () => {
    const result = await runWrite(context, table, plan, "insert");
    const written = new Set(result.segments.map((segment) => segment.partition.path));
    const isStatic = scope.length === table.partitionBy.length;
    await commitRows(context, table, result, (commit) => {
      const replaced = catalog.segments
        .live(table.id)
        .filter(({ partition }) => (isStatic ? isInScope(partition, scope) : written.has(partition.path)));
      storage.change(commit, table, result.segments, replaced);
    });
    return result.rowsWritten;
  });
}

/** All the rows or none, and once for each key. Returns how many there were. */
export async function uploadRows(
  services: Services,
  table: StoredTable,
  upload: Omit<Upload, "target">,
  idempotencyKey: string | undefined,
): Promise<number> {
  const { catalog, storage, lanes } = services;
  const earlier = (): number | undefined =>
    idempotencyKey === undefined ? undefined : catalog.history.receipt(table.id, idempotencyKey);
  const known = earlier();
  if (known !== undefined) return known;
  const result = await lanes.quick.call("upload", { ...upload, target: targetOf(services, table) });
  return storage.writeLock(table.id).shared(() =>
    commitRows(services, table, result, (commit) => {
      // A retry may have overtaken this upload.
      const overtaken = earlier();
      if (overtaken !== undefined) {
        commit.afterwards(() => storage.removeFiles(result.segments.flatMap(({ file }) => file ?? [])));
        return overtaken;
      }
      if (idempotencyKey !== undefined)
        catalog.history.addReceipt(commit, table.id, idempotencyKey, result.rowsWritten);
      storage.change(commit, table, result.segments);
      return result.rowsWritten;
    }),
  );
}

export function partitionSpec(
  context: StatementContext,
  table: Table,
  assignments: readonly Assignment[],
): PartitionSpec {
  return assignments.map(({ column, value }, index) => {
    const field = table.schema.columns.find(({ name }) => name === column.name);
    if (!field || !table.partitionBy.includes(column.name)) {
      const known =
        table.partitionBy.length > 0 ? `Its partition columns are: ${table.partitionBy.join(", ")}.` : "It has none.";
      throw new UserError(`'${column.name}' is not a partition column of '${table.name[2]}'. ${known}`, column.span);
    }
    if (assignments.findIndex((other) => other.column.name === column.name) < index) {
      throw new UserError(`The partition column '${column.name}' is named twice.`, column.span);
    }
    return [column.name, bindConstant(value, field.type, context.binding)];
  });
}

async function runWrite(
  context: StatementContext,
  table: StoredTable,
  plan: Plan,
  action: Write["action"],
): Promise<WriteResult> {
  using prepared = await prepareQuery(context, plan, "into a table");
  const write = { query: prepared.query, target: targetOf(context, table), action };
  return await prepared.lane.call("write", write, { signal: context.signal });
}

function targetOf({ catalog }: Services, { id, layout }: StoredTable): Target {
  return { layout, partitions: layout.partitionBy.length > 0 ? catalog.segments.partitions(id) : new Map() };
}

/** Commits, unless the table has been dropped or reshaped while its rows were being written. */
function commitRows<T>(
  services: Services,
  table: StoredTable,
  result: WriteResult,
  change: (commit: Commit) => T,
): Promise<T> {
  return services.storage.commitFiles(result.segments, (commit) => {
    if (toJson(storedTable(services, table.id).layout) !== toJson(table.layout)) {
      throw new UserError(`The table '${table.name[2]}' was altered meanwhile, and nothing was written. Try again.`);
    }
    return change(commit);
  });
}
