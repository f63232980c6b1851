/**
 * Copies tables as they were at one moment, while they are being written. The moment is that at which a new slot
 * becomes consistent, so every transaction is either in the copy or commits from that place in the WAL on.
 */

import { type Batch, negate, weightAt } from "../../../core/batch/batch.ts";
import { rowsByBucket } from "../../../core/batch/selection.ts";
import { plainRows } from "../../../core/consolidate/consolidate.ts";
import { mergeRuns } from "../../../core/consolidate/sorted-runs.ts";
import { UnreachableError } from "../../../core/errors.ts";
import { DecodeError } from "../../../core/formats/format/decoder.ts";
import { CopyTextDecoder } from "../../../core/formats/postgres/copy-text.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { Connection, StatementError } from "../../connectors/database/connection.ts";
import { postgresName, postgresText } from "../../connectors/database/quoting.ts";
import { badValue, problemOf } from "../../connectors/postgres-cdc/fitness.ts";
import { readRulesOf } from "../../connectors/postgres-cdc/out-of-range.ts";
import { type ConsistentPoint, ReplicationConnection } from "../../connectors/postgres-cdc/replication-connection.ts";
import { type SlotSettings, slotSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import { shapeOf } from "../../connectors/postgres-cdc/shape.ts";
import { dropSlot, publish, readSlotState } from "../../connectors/postgres-cdc/slot.ts";
import {
  estimateRows,
  findSources,
  rowSourceOf,
  type SourceTable,
  sourceNameOf,
} from "../../connectors/postgres-cdc/source-tables.ts";
import type { Segment, SegmentContext, SegmentDraft } from "../../storage/tables/segment.ts";
import { consolidatePartition } from "../../storage/tables/table-reader.ts";
import { newId } from "../../system/ids.ts";
import { politely } from "../../system/turns.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import type { TaskControl } from "../../workers/task.ts";
import type { WorkerContext } from "../io/context.ts";
import { ProgressReporter } from "../io/progress.ts";
import { asSegment, discardDrafts, writeDrafts } from "./drafts.ts";
import type { Copy, SnapshotProgress, SnapshotRequest, SnapshotResult, TableWrites } from "./messages.ts";
import { storedColumns } from "./stored-columns.ts";

type Table = SnapshotRequest["tables"][number];

/** If the server refuses a statement, the tables fail, and those that the slot already follows go on. */
export function takeSnapshot(
  machine: WorkerContext,
  request: SnapshotRequest,
  control: TaskControl<SnapshotProgress>,
): Promise<SnapshotResult> {
  return copyTables(machine, request, control).catch((error) => {
    if (!(error instanceof StatementError)) throw error;
    return { copies: new Map(), errors: new Map(request.tables.map(({ id }) => [id, error.message])) };
  });
}

async function copyTables(
  machine: WorkerContext,
  { options, keepsSlot, tables }: SnapshotRequest,
  control: TaskControl<SnapshotProgress>,
): Promise<SnapshotResult> {
  const settings = slotSettingsOf(options);
  const context = { ...machine, kernel: newKernel().withoutStateLimit() };
  const [copies, errors] = [new Map<string, Copy>(), new Map<string, string>()];
  await using connection = await Connection.open(settings.address, machine);
  control.signal.throwIfAborted();
  control.signal.addEventListener("abort", () => void connection.close());

  await publish(connection, settings, [...(await fittingSources(connection, settings, tables, errors)).values()]);
  const { lsn } = await enterSnapshot(machine, connection, settings, keepsSlot, control.signal);
  const sources = await fittingSources(connection, settings, tables, errors);
  await holdStill(connection, [...sources.values()]);
  const { databaseOid, publication, slot } = await readSlotState(connection, settings);
  try {
    for (const [table, source] of sources) {
      const fromLsn = (table.startup === "committed-offset" && slot?.confirmedLsn) || lsn;
      const isCopied = table.startup === "initial" || table.startup === "snapshot";
      const rows = isCopied ? copiedRows(context, connection, table, source, control) : [];
      try {
        const writes = await replacing(context, table, await writeDrafts(context, table.layout, rows), control.signal);
        copies.set(table.id, { ...writes, shape: shapeOf(table.declared, table.lost, source), fromLsn });
      } catch (error) {
        if (!(error instanceof DecodeError)) throw error;
        errors.set(table.id, badValue(table.declared, error));
        // The statement that is under way cannot be ended without its transaction, so the others get a snapshot of their own.
        break;
      }
    }
  } catch (error) {
    for (const { segments } of copies.values()) discardDrafts(machine, segments);
    throw error;
  }
  return { position: { lsn, databaseOid, publicationOid: publication?.oid ?? 0 }, copies, errors };
}

/** The others get an error. */
async function fittingSources(
  connection: Connection,
  settings: SlotSettings,
  tables: readonly Table[],
  errors: Map<string, string>,
): Promise<Map<Table, SourceTable>> {
  const names = tables.map(({ declared }) => declared);
  const found = await findSources(connection, settings.publication, names);
  const sources = new Map<Table, SourceTable>();
  for (const [index, table] of tables.entries()) {
    const problem = problemOf(table.declared, found[index], settings);
    if (problem) errors.set(table.id, problem);
    else if (!errors.has(table.id)) sources.set(table, found[index] as SourceTable);
  }
  return sources;
}

/** Begins a transaction that sees the database as a new slot does. If the lasting slot stays, that is a temporary one. */
async function enterSnapshot(
  machine: WorkerContext,
  connection: Connection,
  settings: SlotSettings,
  keepsSlot: boolean,
  signal: AbortSignal,
): Promise<ConsistentPoint> {
  await using replication = await ReplicationConnection.open(settings.address, machine);
  signal.addEventListener("abort", () => void replication.close());
  if (!keepsSlot) await dropSlot(connection, settings);
  const point = await (keepsSlot
    ? replication.createSlot(`mtbin_snapshot_${newId().replace(/\W/g, "").toLowerCase()}`, "temporary")
    : replication.createSlot(settings.slot, "lasting"));
  await connection.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
  await connection.run(`SET TRANSACTION SNAPSHOT ${postgresText(point.snapshot)}`);
  return point;
}

/** An older snapshot sees a table that has been rewritten or truncated as empty. Reading each keeps that from happening later. */
async function holdStill(connection: Connection, sources: readonly SourceTable[]): Promise<void> {
  const reads = sources.map((source) => `SELECT FROM ${rowSourceOf(source)} LIMIT 0;`);
  const files = sources.flatMap(({ leaves }) => leaves.map(({ oid, file }) => `, (${oid}::oid, ${file}::oid)`));
  const rewritten = await connection.rows(
    `${reads.join(" ")} SELECT oid::regclass FROM (VALUES (NULL::oid, NULL::oid)${files.join("")}) leaf (oid, file)
     WHERE pg_catalog.pg_relation_filenode(oid) IS DISTINCT FROM file`,
  );
  if (rewritten.length > 0)
    throw new UnreachableError(`The table ${rewritten[0][0]} was rewritten as its snapshot began.`);
}

async function* copiedRows(
  { kernel }: SegmentContext,
  connection: Connection,
  table: Table,
  source: SourceTable,
  { signal, emit }: TaskControl<SnapshotProgress>,
): AsyncGenerator<Batch> {
  const [tableId, { fields }] = [table.id, table.declared];
  const stored = (batch: Batch): Batch => ({ ...batch, columns: storedColumns(table, batch) });
  const columns = fields.map(({ name }) => postgresName(name)).join(", ");
  const statement =
    source.kind === "p" ? `(SELECT ${columns} FROM ${rowSourceOf(source)})` : `${sourceNameOf(source)} (${columns})`;
  const decoder = new CopyTextDecoder(kernel, fields, readRulesOf(table.declared));
  const progress = new ProgressReporter({ signal, emit: (load) => emit({ ...load, tableId }) });
  progress.expect(tableId, await estimateRows(connection, source));
  for await (const bytes of politely(connection.copyOut(`COPY ${statement} TO STDOUT`), signal)) {
    for (const batch of decoder.push(bytes)) {
      progress.addRows(tableId, batch.length);
      yield stored(batch);
    }
  }
  yield* decoder.end().map(stored);
}

/** What turns the table's stored rows into the copied ones. With a key, that is only those that differ. */
async function replacing(
  context: SegmentContext,
  table: Table,
  copied: readonly SegmentDraft[],
  signal: AbortSignal,
): Promise<TableWrites> {
  const { layout, stored } = table;
  if (stored.length === 0 || layout.key.length === 0) return { segments: copied, isEmptied: stored.length > 0 };
  try {
    const changes = difference(context, table, copied.map(asSegment));
    return { segments: await writeDrafts(context, layout, politely(changes, signal)), isEmptied: false };
  } finally {
    discardDrafts(context, copied);
  }
}

/** As upserts: a key's delete comes before its new row. */
async function* difference(
  context: SegmentContext,
  { layout, declared, names, stored: before }: Table,
  after: readonly Segment[],
): AsyncGenerator<Batch> {
  const { kernel } = context;
  async function* rowsOf(segments: readonly Segment[], weighted: (rows: Batch) => Batch): AsyncGenerator<Batch> {
    if (segments.length === 0) return;
    for await (const batch of consolidatePartition(context, { layout, segments }, layout.fields)) {
      for (const rows of plainRows(kernel, batch)) yield weighted(rows);
    }
  }
  // A row that is the same keeps the time of its last change.
  const isCompared = ({ name }: Field): boolean =>
    names.has(name) || declared.fields.some((field) => field.name === name);
  const order = {
    key: layout.key,
    identity: [...layout.fields.keys()].filter((column) => isCompared(layout.fields[column])),
  };
  for await (const batch of mergeRuns(kernel, [rowsOf(before, negate), rowsOf(after, (rows) => rows)], order)) {
    for (const rows of rowsByBucket(batch.length, 2, (row) => Number(weightAt(batch, row) > 0)))
      yield gatherBatch(kernel, batch, rows);
  }
}
