/** The worker's side of whatever reads its inputs once: a query, a FULL refresh, or a statement that writes. */

import { type Batch, negate, pickColumns } from "../../../core/batch/batch.ts";
import { buffersOf, ownCopyOf } from "../../../core/batch/buffers.ts";
import { rowsOf } from "../../../core/batch/values.ts";
import type { OperatorContext } from "../../../core/dataflow/operator/operator.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import type { Statistics } from "../../../core/plan/cost/statistics.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import { topBoundOf } from "../../../core/plan/rewrite/top-bound.ts";
import { ignoresOrderOf } from "../../../core/plan/row-order.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import type { Row } from "../../../core/types/value.ts";
import type { RowCounts } from "../../catalog/jobs/job-progress.ts";
import type { SkippedPage } from "../../catalog/jobs/skipped-records.ts";
import type { ConnectorTable, Options } from "../../connectors/connector/connector.ts";
import type { SourceRequest } from "../../connectors/connector/source.ts";
import { decodeUpload, type Upload as UploadedBody } from "../../connectors/reading/upload.ts";
import { sourceOf } from "../../connectors/registry.ts";
import { newSpillPath } from "../../storage/directory/own-files.ts";
import { FileSet } from "../../storage/directory/stored-bytes.ts";
import { JobState } from "../../storage/state/job-state.ts";
import { KeyIndexes, type ReachedGroup } from "../../storage/tables/key-index.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import { readKeys, readSnapshot, type TableVersion } from "../../storage/tables/table-reader.ts";
import { type KnownPartitions, TableWriter, type Written } from "../../storage/tables/table-writer.ts";
import { wantedKeys } from "../../storage/tables/wanted-keys.ts";
import { LIMITS } from "../../system/limits.ts";
import { politely } from "../../system/turns.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import { deserializer, type Serialized } from "../../workers/serialized.ts";
import { emitEach, type TaskControl } from "../../workers/task.ts";
import type { TaskContext, WorkerContext } from "../io/context.ts";
import { handingOut, type ScannedBatch } from "../io/handing-out.ts";
import { Lookups } from "../io/lookups.ts";
import { openSource } from "../io/open-source.ts";
import { type Destination, openOutput } from "../io/output.ts";
import { type LoadProgress, ProgressReporter } from "../io/progress.ts";
import { FailedRows } from "../io/skipping.ts";
import { scanStored } from "../io/stored-scan.ts";
import { BatchExecutor, type RunOptions } from "./executor.ts";
import type { RunProfile } from "./profile.ts";
import { type Attempt, holdsState, ONLY_ATTEMPT, rowsSpillingIfNeeded, spillingIfNeeded } from "./spilling.ts";
import { type Positions, type Survey, type SurveyRequest, survey } from "./survey.ts";
import { type ChangesRequest, tableChanges } from "./table-changes.ts";

export type Input =
  | { readonly kind: "stored"; readonly version: TableVersion }
  /** With `until`, only those splits, and no further. */
  | { readonly kind: "connector"; readonly table: ConnectorTable; readonly until?: Positions }
  /** All the relation's columns. */
  | { readonly kind: "rows"; readonly batch: Batch };

export interface SnapshotQuery extends Semantics {
  readonly plan: Plan;
  /** By relation id. */
  readonly inputs: Readonly<Record<string, Input | Serialized<TableVersion>>>;
  readonly useDuckDb: boolean;
  /** Set if the plan was costed. */
  readonly statistics?: Statistics;
}

/** Of a table with no partitions. */
export interface RowRead {
  readonly version: Serialized<TableVersion>;
  readonly keys: readonly Row[];
  readonly fields: readonly Field[];
}

export interface Target {
  readonly layout: TableLayout;
  readonly partitions: KnownPartitions;
}

export interface Write {
  /** Set if the result is to have a profile. */
  readonly isProfiled?: boolean;
  readonly query: SnapshotQuery;
  readonly target: Target;
  /** What each row of the query does. For an update it holds the old columns and then the new. A replayed one keeps its weight. */
  readonly action: "insert" | "delete" | "update" | "replay";
  /** The failing rows that a FULL run may pass over: these, or with `skipFailed` all. */
  readonly excusedRows?: RowCounts;
  readonly skipFailed?: boolean;
}

export interface Publication {
  readonly query: SnapshotQuery;
  readonly destination: Destination & { readonly kind: "sink" };
  /** The rows are deleted there, rather than inserted. */
  readonly deletes?: boolean;
  /** The version that they reach, if the writer has published before. */
  readonly version?: number;
}

export interface Published {
  readonly rows: number;
  /** What a `restored` sink then counts. */
  readonly keys?: number;
}

export interface GroupsRead extends Omit<RowRead, "keys"> {
  readonly segmentIds: readonly number[];
  readonly key: Row;
}

export interface Upload extends Omit<UploadedBody, "fields"> {
  readonly target: Target;
}

export interface WriteResult extends Written {
  readonly profile?: RunProfile;
  readonly rowsRead: number;
  readonly rowsWritten: number;
  readonly skippedRecords: number;
  readonly skippedPage?: SkippedPage;
  readonly passedRows?: RowCounts;
}

/** A kernel that has grown past this is not used again, as only dropping it gives its memory back. */
const KEPT_KERNEL_BYTES = 64 << 20;

export class SnapshotRunner {
  readonly #executor: BatchExecutor;
  readonly #keyIndexes: KeyIndexes;
  readonly #deserialize = deserializer<TableVersion>();
  #kernel: Kernel | undefined;

  constructor(private readonly machine: WorkerContext) {
    this.#executor = new BatchExecutor({
      newKernel,
      newSpillPath: () => newSpillPath(machine),
      disk: machine.disk,
      newState: (kernel) => JobState.temporary({ ...machine, kernel }),
    });
    this.#keyIndexes = new KeyIndexes(machine);
  }

  async query(query: SnapshotQuery, control: TaskControl<Batch>): Promise<void> {
    const bounded = await this.#bounded(query, control.signal);
    await emitEach(this.#rows(this.#context(), bounded, control.signal), movingCopies(control));
  }

  readRow({ version, keys, fields }: RowRead): Promise<Batch[]> {
    return Array.fromAsync(readKeys(this.#context(), this.#deserialize(version), keys, fields, this.#keyIndexes));
  }

  readGroups({ version, segmentIds, key, fields }: GroupsRead): Promise<ReachedGroup[]> {
    return this.#keyIndexes.groupsReaching(this.#context(), this.#deserialize(version), segmentIds, key, fields);
  }

  changes(request: ChangesRequest, control: TaskControl<Batch>): Promise<void> {
    return emitEach(tableChanges(this.#context(), request), movingCopies(control));
  }

  write(write: Write, control: TaskControl<LoadProgress>): Promise<WriteResult> {
    return spillingIfNeeded((attempt) => this.#write(write, control, attempt));
  }

  async #write(
    { query, target, action, excusedRows, skipFailed, isProfiled }: Write,
    control: TaskControl<LoadProgress>,
    attempt: Attempt,
  ): Promise<WriteResult> {
    const context = this.#context();
    using files = new FileSet(context);
    const [deletes, inserts] = [0, 1].map(() => new TableWriter(context, files, target.layout, target.partitions));
    const progress = new ProgressReporter(control);
    const failedRows = new FailedRows(excusedRows, skipFailed ? () => true : undefined);
    let profile: RunProfile | undefined;
    const onProfile = (measured: RunProfile): void => {
      profile = measured;
    };
    const how = { asChanges: action === "replay", passOver: failedRows.passOver, ...(isProfiled && { onProfile }) };
    const columns = [...target.layout.fields.keys()];
    const newColumns = action === "update" ? columns.map((index) => index + columns.length) : columns;
    for await (const batch of this.#run(context, query, progress, control.signal, attempt, how)) {
      if (action === "delete" || action === "update") await deletes.add(negate(pickColumns(batch, columns)));
      if (action !== "delete") await inserts.add(pickColumns(batch, newColumns));
    }
    // Deletes go first, as an update may move a row to a key that another row leaves.
    const [deleted, inserted] = [await deletes.finish(), await inserts.finish()];
    files.publish();
    const passedRows = failedRows.takePassed();
    return {
      segments: [...deleted.segments, ...inserted.segments],
      profile,
      unchanged: inserted.unchanged,
      rowsRead: progress.rowsRead,
      rowsWritten: Math.max(deletes.rowsAdded, inserts.rowsAdded),
      skippedRecords: Object.values(passedRows).reduce((sum, rows) => sum + rows, progress.skippedRecords),
      skippedPage: progress.skipLog.page(query.timeZone),
      passedRows,
    };
  }

  /** Sends the query's rows to a sink in one commit, and returns how many there were. */
  async publish(
    { query, destination, deletes, version = 1 }: Publication,
    control: TaskControl<LoadProgress>,
  ): Promise<Published> {
    const context = this.#context();
    const { sink, begin } = await openOutput(context, { ...destination, signal: control.signal }, query.plan, query);
    try {
      using files = new FileSet(context);
      const output = begin(files, new Map());
      for await (const batch of this.#rows(context, query, control.signal, control)) {
        await output.add(deletes ? negate(batch) : batch);
      }
      await output.finish({ version, watermarkMs: Infinity, ended: true, flushes: true });
      await sink?.complete();
      return { rows: output.size.rows, keys: destination.restored && (await sink?.countKeys?.()) };
    } finally {
      await sink?.close();
    }
  }

  async upload({ target, ...upload }: Upload, { signal }: TaskControl): Promise<WriteResult> {
    const context = this.#context();
    const batches = decodeUpload({ ...upload, fields: target.layout.fields }, context.kernel);
    using files = new FileSet(context);
    const writer = new TableWriter(context, files, target.layout, target.partitions);
    for await (const batch of politely(batches, signal)) await writer.add(batch);
    const written = await writer.finish();
    files.publish();
    return {
      ...written,
      rowsRead: writer.rowsAdded,
      rowsWritten: writer.rowsAdded,
      skippedRecords: 0,
    };
  }

  survey(request: SurveyRequest, { signal }: TaskControl): Promise<Survey> {
    return survey(this.#context(), request, signal);
  }

  #context(): TaskContext {
    if (!this.#kernel || this.#kernel.memoryBytes > KEPT_KERNEL_BYTES) this.#kernel = newKernel().withoutStateLimit();
    return { ...this.machine, kernel: this.#kernel };
  }

  /** For a reader that cannot give rows back. */
  #rows(
    context: TaskContext,
    query: SnapshotQuery,
    signal: AbortSignal,
    control?: TaskControl<LoadProgress>,
  ): AsyncIterable<Batch> {
    const start = (attempt: Attempt): AsyncGenerator<Batch> =>
      this.#run(context, query, new ProgressReporter(control), signal, attempt);
    return holdsState(query.plan) ? rowsSpillingIfNeeded(start) : start(ONLY_ATTEMPT);
  }

  /** Only a stored table is sure to give the same rows twice. */
  async #bounded(query: SnapshotQuery, signal: AbortSignal): Promise<SnapshotQuery> {
    const top = topBoundOf(query.plan);
    const input = top && query.inputs[top.scan.relation.id];
    const segments = input && "version" in input ? input.version.segments : [];
    if (!top || segments.reduce((sum, { rowBytes }) => sum + rowBytes, 0) < LIMITS.boundedSortBytes) return query;
    const found = this.#rows(this.#context(), { ...query, plan: top.query, useDuckDb: false }, signal);
    const [row] = (await Array.fromAsync(found)).flatMap(rowsOf);
    return row ? { ...query, plan: top.within(row[0]) } : query;
  }

  async *#run(
    context: TaskContext,
    query: SnapshotQuery,
    progress: ProgressReporter,
    signal: AbortSignal,
    attempt: Attempt,
    { asChanges, onProfile, passOver }: Pick<RunOptions & OperatorContext, "asChanges" | "onProfile" | "passOver"> = {},
  ): AsyncGenerator<Batch> {
    const { plan, inputs, useDuckDb, statistics } = query;
    const semantics = semanticsOf(query);
    const nowMs = this.machine.clock.nowMs();
    const inputOf = ({ relation }: RelationRead): Input => {
      const input = inputs[relation.id];
      return "serialId" in input ? { kind: "stored", version: this.#deserialize(input) } : input;
    };
    const tableOf = (relation: string): ConnectorTable | undefined => {
      const input = inputs[relation];
      return input && "table" in input ? input.table : undefined;
    };
    const optionsOf = (relation: string): Options | undefined => tableOf(relation)?.options;
    const versionOf = (relation: string): TableVersion => (inputs[relation] as Input & { kind: "stored" }).version;
    await using lookups = new Lookups(context, { ...semantics, snapshot: true, tableOf, versionOf });
    const skipping: Pick<OperatorContext, "passOver" | "onLeftOut" | "skipNullTimes"> = {
      passOver,
      onLeftOut: (rows) => progress.skipLog.addRows(rows),
      skipNullTimes: (rows) => progress.skipsNullTimes(rows, optionsOf),
    };
    yield* this.#executor.run(plan, {
      lookups,
      scan: (read, fragments) => {
        const batches = scan(
          context,
          inputOf(read),
          { read, fragments, ignoresOrder: ignoresOrderOf(plan, read.relation.id) },
          semantics,
          progress,
          this.#keyIndexes,
          signal,
        );
        return politely(handingOut(batches, { ...semantics, read, fragments }, context.sideWorkers), signal);
      },
      context: { ...semantics, nowMs: () => nowMs, random: Math.random, userFunctions: context.functions, ...skipping },
      isColumnar(relation) {
        const input = inputs[relation];
        return !("table" in input) || sourceOf(input.table).isColumnar?.(input.table) === true;
      },
      statistics,
      useDuckDb,
      attempt,
      asChanges,
      onProfile,
      signal,
    });
  }
}

/** A batch may share its buffers, so it cannot move. Sending it would copy it twice, and its own copy moves for nothing. */
function movingCopies(control: TaskControl<Batch>): TaskControl<Batch> {
  if (!control.handOver) return control;
  const emit = (batch: Batch): Promise<void> => {
    const copy = ownCopyOf([batch]);
    control.handOver?.(buffersOf(copy));
    return control.emit(copy);
  };
  return { ...control, emit };
}

async function* scan(
  context: TaskContext,
  input: Input,
  { read, fragments, ignoresOrder }: Pick<SourceRequest, "read" | "fragments"> & { readonly ignoresOrder: boolean },
  semantics: Semantics,
  progress: ProgressReporter,
  keyIndexes: KeyIndexes,
  signal: AbortSignal,
): AsyncGenerator<ScannedBatch> {
  const relation = read.relation.id;
  if (input.kind === "rows") return yield pickColumns(input.batch, read.columns);
  if (input.kind === "stored") {
    progress.expectRows(relation, input.version);
    const counting = { ...context, countFiltered: (rows: number) => progress.addRows(relation, rows) };
    const batches =
      fragments?.length && !wantedKeys(input.version.layout, read)
        ? scanStored(counting, input.version, { ...semantics, read, fragments, ignoresOrder }, signal)
        : readSnapshot(counting, input.version, read, semantics, keyIndexes);
    for await (const batch of batches) {
      progress.addRows(relation, batch.length);
      yield batch;
    }
    return;
  }
  const reader = openSource(context, {
    table: input.table,
    read,
    fragments,
    snapshot: true,
    positions: new Map(),
    ...semantics,
  });
  try {
    for await (const piece of reader.poll(input.until)) {
      progress.addPiece(relation, piece);
      if (piece.batch) yield { ...piece.batch, precomputed: piece.precomputed, decodeMs: piece.decodeMs };
    }
  } finally {
    await reader.close();
  }
}
