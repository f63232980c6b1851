/** Where the rows of a plan go: into a stored table, or out through a sink. Columns that the plan lacks get NULL. */

import { type Batch, byteSize, isValid } from "../../../core/batch/batch.ts";
import { concatBatches, splitBatch } from "../../../core/batch/reshape.ts";
import { rowsWhere } from "../../../core/batch/selection.ts";
import { constantColumn } from "../../../core/batch/values.ts";
import { consolidate, plainRows } from "../../../core/consolidate/consolidate.ts";
import { sortRun } from "../../../core/consolidate/sorted-runs.ts";
import { UserError } from "../../../core/errors.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { RelationColumn } from "../../../core/plan/nodes/relation.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import type { SinkCommit, SinkRequest, SinkState, SinkWriter } from "../../connectors/connector/sink.ts";
import { adviceOnChanges, sinkOf } from "../../connectors/registry.ts";
import { newSpillPath } from "../../storage/directory/own-files.ts";
import type { FileSet } from "../../storage/directory/stored-bytes.ts";
import { keepsHistory, type TableLayout } from "../../storage/tables/layout.ts";
import type { SegmentContext, SegmentDraft } from "../../storage/tables/segment.ts";
import { checkNotNull, type KnownPartitions, TableWriter } from "../../storage/tables/table-writer.ts";
import { politely } from "../../system/turns.ts";
import { HeldChanges } from "./held-changes.ts";

export type Destination =
  | { readonly kind: "stored"; readonly layout: TableLayout }
  | ({ readonly kind: "sink" } & Omit<SinkRequest, "columns" | "kernel">);

export interface Output {
  /** Null for a stored table. */
  readonly sink: SinkWriter | null;
  begin(files: FileSet, partitions: KnownPartitions): CommitOutput;
}

/** The rows of one commit. */
export interface CommitOutput {
  readonly size: { rows: number; bytes: number };
  /** Whether the rows go to a table's files as they come, so that there may be any number of them. */
  readonly spills?: boolean;
  add(batch: Batch): Promise<void>;
  finish(commit: SinkCommit): Promise<Finished>;
}

interface Finished {
  readonly segments: readonly SegmentDraft[];
  readonly sinkState: SinkState | null;
}

/** What a destination does with rows that are in its own shape. */
interface Receiver {
  readonly fields: readonly Field[];
  /** Its primary key, if it must be given only the last change to each key. */
  readonly upsertKey: readonly number[] | null;
  /** Whether someone may see single changes, rather than whole commits. */
  readonly showsChanges: boolean;
  readonly spills: boolean;
  add(batch: Batch): Promise<void>;
  finish(commit: SinkCommit): Promise<Finished>;
}

export async function openOutput(
  context: SegmentContext,
  destination: Destination,
  plan: Plan,
  semantics: Semantics,
): Promise<Output> {
  if (destination.kind === "stored") {
    const { layout } = destination;
    return {
      sink: null,
      begin: (files, partitions) =>
        commitOutput(context, files, plan, storedReceiver(context, layout, files, partitions)),
    };
  }
  const { kernel, ...machine } = context;
  const { table } = destination;
  const columns = writtenColumns(table, plan);
  const sink = await sinkOf(table).open({ ...destination, columns, kernel }, { ...machine, ...semanticsOf(semantics) });
  const receiver = sinkReceiver(context, table, columns, sink, plan);
  return { sink, begin: (files) => commitOutput(context, files, plan, receiver) };
}

function commitOutput(context: SegmentContext, files: FileSet, plan: Plan, receiver: Receiver): CommitOutput {
  const { kernel, disk } = context;
  const { fields, upsertKey: key } = receiver;
  const positions = fields.map(({ name }) => plan.fields.findIndex((field) => field.name === name));
  const size = { rows: 0, bytes: 0 };
  // A join may emit rows that it takes back within the commit. They must not be seen, or pass for a key's last change.
  const retracts = !isAppendOnly(plan);
  const consolidates = (key !== null || receiver.showsChanges) && retracts;
  const held = files.use(new HeldChanges({ kernel, disk, newSpillPath: () => newSpillPath(context) }, key ?? []));
  /** A row that breaks NOT NULL is an error only if it is still there at the end. */
  const withoutRefused = (batch: Batch): Batch => {
    const suspects = batch.columns.filter(({ validity }, index) => validity && !fields[index].type.nullable);
    const isRefused = (row: number): boolean => suspects.some((column) => !isValid(column, row));
    const refused = rowsWhere(suspects.length > 0 ? batch.length : 0, isRefused);
    if (refused.length === 0) return batch;
    held.add(gatherBatch(kernel, batch, refused));
    return gatherBatch(
      kernel,
      batch,
      rowsWhere(batch.length, (row) => !isRefused(row)),
    );
  };
  return {
    size,
    spills: receiver.spills && !key && !consolidates,
    async add(rows) {
      const columns = positions.map(
        (at, index) => rows.columns[at] ?? constantColumn(fields[index].type, null, rows.length),
      );
      const batch = { ...rows, columns };
      size.rows += batch.length;
      size.bytes += byteSize(batch);
      if (key || consolidates) held.add(batch);
      else await receiver.add(retracts ? withoutRefused(batch) : batch);
    },
    async finish(commit) {
      for await (const part of politely(held.takeParts())) {
        const kept = retracts ? consolidate(kernel, part) : part;
        const rows =
          key && kept.length > 0 ? splitBatch(sortRun(kernel, concatBatches(kept), { key, identity: null })) : kept;
        for (const batch of rows) await receiver.add(batch);
      }
      return receiver.finish(commit);
    },
  };
}

function storedReceiver(
  context: SegmentContext,
  layout: TableLayout,
  files: FileSet,
  partitions: KnownPartitions,
): Receiver {
  const writer = new TableWriter(context, files, layout, partitions);
  return {
    fields: layout.fields,
    upsertKey: layout.changes === "upsert" && !keepsHistory(layout) ? layout.key : null,
    showsChanges: keepsHistory(layout),
    spills: true,
    add: (batch) => writer.add(batch),
    finish: async () => ({ segments: (await writer.finish()).segments, sinkState: null }),
  };
}

function sinkReceiver(
  { kernel }: SegmentContext,
  table: ConnectorTable,
  fields: readonly Field[],
  sink: SinkWriter,
  plan: Plan,
): Receiver {
  const { takes } = sinkOf(table).describe(table);
  const key = table.schema.primaryKey?.columns.map((name) => fields.findIndex((field) => field.name === name));
  return {
    fields,
    upsertKey: takes === "upsert" && key && !(sink.keepsLast && isAppendOnly(plan)) ? key : null,
    showsChanges: true,
    spills: false,
    async add(batch) {
      checkNotNull(fields, batch);
      if (takes !== "append") return sink.write(batch);
      if (batch.weights?.some((weight) => weight < 0)) {
        const cure = table.isMaterialized ? "Give it a new topic, path or table, which gets its present rows. " : "";
        throw new UserError(
          `Rows of '${table.name}' have been deleted or changed, and its connector takes only inserts. ${cure}${adviceOnChanges(table)}`,
        );
      }
      for (const rows of plainRows(kernel, batch)) await sink.write(rows);
    },
    finish: async (commit) => ({ segments: [], sinkState: await sink.prepare(commit) }),
  };
}

function writtenColumns({ schema }: ConnectorTable, plan: Plan): RelationColumn[] {
  const metadata = schema.columns.flatMap((column) =>
    column.kind === "metadata" && !column.virtual && plan.fields.some(({ name }) => name === column.name)
      ? [{ name: column.name, type: column.type, metadata: column.key }]
      : [],
  );
  return [...physicalFields(schema), ...metadata];
}
