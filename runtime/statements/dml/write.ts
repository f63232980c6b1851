/** The statements that change a stored table's rows and wait for it, and uploads, which do the same. */

import { UserError } from "../../../core/errors.ts";
import { bindConstant } from "../../../core/plan/bind/index.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { Delete, Truncate, Update } from "../../../core/sql/ast/statement.ts";
import type { Assignment } from "../../../core/sql/ast/table.ts";
import { quoteText } from "../../../core/types/text.ts";
import type { PartitionSpec } from "../../catalog/jobs/history.ts";
import { isReplica } from "../../catalog/jobs/replicas.ts";
import {
  type CatalogObject,
  isStored,
  kindOf,
  type StoredTable,
  type Table,
} from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Upload } from "../../execution/batch/snapshot-runner.ts";
import type { Services } from "../../services/services.ts";
import type { StatementContext } from "../context/context.ts";
import { requireObject } from "../context/names.ts";
import { affectedRows, OK, type Outcome } from "../context/outcome.ts";
import { OvertakenError, rewriting } from "./rewrites.ts";
import { checkUnaltered, StagedRows, targetOf } from "./staged-rows.ts";

/** An Idempotency-Key has come again with another body. */
export class KeyReusedError extends UserError {}

export function writableTable(object: CatalogObject, name?: Name): StoredTable {
  if (isReplica(object)) {
    throw new UserError(
      `Cannot write to '${object.name[2]}': its rows come from Postgres. Change them there.`,
      name?.span,
    );
  }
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

export async function changeRows(context: StatementContext, statement: Update | Delete): Promise<Outcome> {
  const table = writableTable(requireObject(context, statement.table), statement.table);
  checkTakesDeletes(table, statement.kind.toUpperCase(), statement.table);
  const plan = await context.planner.bind(statement, context.binding, context.resolver.describe(table));
  const attempt = async (): Promise<Outcome> => {
    using rows = new StagedRows(context);
    const count = await rows.add(table, plan, "nothing", statement.kind);
    await context.storage.writeLock(table.id).shared(() => rows.commit());
    return affectedRows(count);
  };
  const untilDone = (): Promise<Outcome> =>
    attempt().catch((error) => (error instanceof OvertakenError ? untilDone() : Promise.reject(error)));
  return rewriting(context, [table.id], untilDone);
}

export async function truncate(context: StatementContext, statement: Truncate): Promise<Outcome> {
  const { catalog, storage } = context;
  const table = writableTable(requireObject(context, statement.table), statement.table);
  checkTakesDeletes(table, "TRUNCATE", statement.table);
  const empty = (commit: Commit): void => storage.change(commit, table, [], catalog.segments.live(table.id));
  await storage.writeLock(table.id).exclusive(() => catalog.freeing(() => catalog.commit(empty)));
  return OK;
}

/** Adds all the rows or none, and only once for each idempotency key. Returns how many there were. */
export async function uploadRows(
  services: Services,
  table: StoredTable,
  upload: Omit<Upload, "target">,
  { idempotencyKey, isHandedOver }: { readonly idempotencyKey?: string; readonly isHandedOver: boolean },
): Promise<number> {
  const { catalog, storage, workers } = services;
  const digest = idempotencyKey === undefined ? null : Bun.hash.xxHash3(upload.body).toString(16);
  const earlier = (): number | undefined => {
    const receipt = idempotencyKey === undefined ? undefined : catalog.history.receipt(table.id, idempotencyKey);
    if (!receipt?.digest || receipt.digest === digest) return receipt?.rowCount;
    throw new KeyReusedError(
      `The Idempotency-Key ${quoteText(idempotencyKey ?? "")} was used for another upload to '${table.name[2]}', ` +
        "so these rows were not added. Send them with a new key, or to retry the first upload send the same bytes.",
    );
  };
  const known = earlier();
  if (known !== undefined) return known;
  const handOver = isHandedOver ? [upload.body] : [];
  const result = await workers.quick.call("upload", { ...upload, target: targetOf(services, table) }, { handOver });
  return storage.writeLock(table.id).shared(() =>
    storage.commitFiles(result.segments, (commit) => {
      checkUnaltered(services, table);
      // A retry may have overtaken this upload.
      const overtaken = earlier();
      if (overtaken !== undefined) {
        commit.afterwards(() => storage.discard(result.segments));
        return overtaken;
      }
      if (idempotencyKey !== undefined) {
        catalog.history.addReceipt(commit, table.id, idempotencyKey, { rowCount: result.rowsWritten, digest });
      }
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
