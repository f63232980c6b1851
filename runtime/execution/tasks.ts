/** All that a worker can be asked to do. */

import type { Batch } from "../../core/batch/batch.ts";
import type { InferredField } from "../../core/formats/format/inference.ts";
import type { Callee } from "../../core/functions/definition.ts";
import type { Kernel } from "../../core/kernel/kernel.ts";
import { RunKernel } from "../../core/kernel/runs/run-kernel.ts";
import type { ParsedStatement } from "../../core/sql/grammar/parser.ts";
import { FIXED_SEMANTICS, type Semantics } from "../../core/types/semantics.ts";
import type { ConnectorTable, Options } from "../connectors/connector/connector.ts";
import type { InferredTable, Position, SourceSummary } from "../connectors/connector/source.ts";
import { ChunkDecoder } from "../connectors/filesystem/decoding/chunk.ts";
import { ArrivalDecoder } from "../connectors/kafka/source/arrival-decoder.ts";
import { PartDecoder } from "../connectors/lake/source/parts.ts";
import { type Collected, type DecodingTask, type Piece, tryClaim } from "../connectors/reading/decoding-ahead.ts";
import { buffersOfPiece, Precomputers } from "../connectors/reading/precomputing.ts";
import { inferUpload, type SampledUpload } from "../connectors/reading/upload-columns.ts";
import { connectorOf, sinkOf, sourceOf } from "../connectors/registry.ts";
import { type EncodingRequest, encodeHere } from "../results/encoding.ts";
import { mergeRuns } from "../storage/state/merge.ts";
import { type Compaction, compact } from "../storage/tables/compaction.ts";
import type { ReachedGroup } from "../storage/tables/key-index.ts";
import type { SegmentDraft } from "../storage/tables/segment.ts";
import { encodeFile } from "../storage/tables/segment-file.ts";
import { Lock } from "../system/locks.ts";
import { newKernel } from "../system/wasm-modules.ts";
import type { Task, TaskControl } from "../workers/task.ts";
import type { TaskWorker } from "../workers/worker.ts";
import { type BackupTasks, createBackupTasks } from "./backup/tasks.ts";
import {
  type GroupsRead,
  type Publication,
  type Published,
  type RowRead,
  type SnapshotQuery,
  SnapshotRunner,
  type Upload,
  type Write,
  type WriteResult,
} from "./batch/snapshot-runner.ts";
import type { Survey, SurveyRequest } from "./batch/survey.ts";
import type { ChangesRequest } from "./batch/table-changes.ts";
import type { SideTasks, WorkerContext } from "./io/context.ts";
import type { LoadProgress } from "./io/progress.ts";
import { scanSlice } from "./io/stored-scan.ts";
import type { CostedPlan, Coster, CostRequest } from "./planning/costing.ts";
import type { BindRequest, PlannerWorker, PlanRequest, ScriptPart } from "./planning/planner-worker.ts";
import type { Round } from "./planning/questions.ts";
import type { Bound } from "./planning/steps.ts";
import type { ReplicationTasks } from "./replication/messages.ts";
import { createReplicationTasks } from "./replication/tasks.ts";
import { createShardTasks } from "./shards/shard.ts";
import type { ShardTasks } from "./shards/shard-messages.ts";
import type { QueryStep } from "./stream/caller-output.ts";
import type { OpenedJob, OpenJob, Step, StepResult } from "./stream/job-messages.ts";
import { JobRunner } from "./stream/job-runner.ts";

interface TableRequest extends Semantics {
  readonly table: ConnectorTable;
}

interface JobRequest {
  readonly jobId: string;
}

export type Worker = TaskWorker<Tasks>;

export interface Tasks extends SideTasks, ShardTasks, ReplicationTasks, BackupTasks {
  // Outside tables.
  readonly inspect: Task<TableRequest, SourceSummary>;
  readonly inferColumns: Task<TableRequest, InferredTable>;
  readonly findLoss: Task<TableRequest & { readonly positions: ReadonlyMap<string, Position> }, string | undefined>;
  readonly pinStart: Task<TableRequest, Options>;
  readonly provideSink: Task<TableRequest, void>;
  readonly dropSink: Task<TableRequest, void>;

  // Statements that take too long to plan on the main thread.
  readonly parse: Task<ScriptPart, ParsedStatement | undefined>;
  readonly bind: Task<BindRequest, Round<Bound>>;
  readonly plan: Task<PlanRequest, unknown>;

  /** Takes statistics from a plan's inputs, and chooses its joins by them. */
  readonly cost: Task<CostRequest, CostedPlan>;

  /** Runs the top level of a function's code, and throws unless that gives the function. */
  readonly loadFunction: Task<Callee, void>;

  // Work on one snapshot.
  readonly query: Task<SnapshotQuery, void, Batch>;
  readonly readRow: Task<RowRead, Batch[]>;
  readonly readGroups: Task<GroupsRead, ReachedGroup[]>;
  readonly changes: Task<ChangesRequest, void, Batch>;
  readonly write: Task<Write, WriteResult, LoadProgress>;
  readonly publish: Task<Publication, Published, LoadProgress>;
  readonly upload: Task<Upload, WriteResult>;
  /** The body comes back, as it was handed over. */
  readonly inferUpload: Task<SampledUpload, { readonly fields?: InferredField[]; readonly body: Uint8Array }>;
  readonly compact: Task<Compaction, SegmentDraft[]>;
  readonly survey: Task<SurveyRequest, Survey>;

  /** Makes the bytes that a client gets of some rows. */
  readonly format: Task<EncodingRequest, Uint8Array>;

  // A job, which stays open on its worker between steps.
  readonly openJob: Task<OpenJob, OpenedJob>;
  readonly stepJob: Task<Step, StepResult, LoadProgress>;
  readonly stepQuery: Task<Step & QueryStep, StepResult, Batch>;
  /** Tells the job that its last step has been committed. */
  readonly completeStep: Task<JobRequest, void>;
  /** Resolves when a source of the job may have new input. */
  readonly awaitInput: Task<JobRequest & { readonly maxDelayMs: number }, void>;
  readonly closeJob: Task<JobRequest, void>;
}

export function createTasks(machine: WorkerContext): Tasks {
  const jobs = new Map<string, JobRunner>();
  const snapshots = new SnapshotRunner(machine);
  const spentKernels: Kernel[] = [];
  // Chunks are decoded one at a time, so that the reader can still claim those that wait.
  const decoderLock = new Lock();
  const chunkDecoder = lazily(() => new ChunkDecoder(newKernel(), machine));
  const arrivalDecoder = lazily(() => new ArrivalDecoder(newKernel(), machine));
  const lakeDecoder = lazily(() => new PartDecoder(newKernel(), machine));
  const decodeAhead = <Result extends Collected<Piece>>(
    { claim }: DecodingTask,
    { handOver }: Pick<TaskControl, "handOver">,
    decode: () => Promise<Result | undefined>,
  ): Promise<Result | undefined | "taken"> =>
    decoderLock.exclusive(async () => {
      if (!tryClaim(claim)) return "taken";
      const decoded = await decode();
      if (decoded) handOver?.(decoded.pieces.flatMap(buffersOfPiece));
      return decoded;
    });
  let precomputers: Precomputers | undefined;
  let scanningKernel: Kernel | undefined;
  let loadedPlanner: PlannerWorker | undefined;
  // Few threads ever plan, so the others start without the planner.
  const planner = async (): Promise<PlannerWorker> => {
    loadedPlanner ??= new (await import("./planning/planner-worker.ts")).PlannerWorker();
    return loadedPlanner;
  };
  let coster: Coster | undefined;
  const runnerOf = ({ jobId }: JobRequest): JobRunner => {
    const runner = jobs.get(jobId);
    if (!runner) throw new Error("The job's worker has been replaced");
    return runner;
  };
  return {
    ...createShardTasks(machine),
    ...createReplicationTasks(machine),
    ...createBackupTasks(machine),
    inspect: ({ table, ...semantics }) => sourceOf(table).inspect(table, { ...machine, ...semantics }),
    inferColumns: async ({ table, ...semantics }) =>
      connectorOf(table).source?.inferColumns?.(table, { ...machine, ...semantics }) ?? { fields: [] },
    findLoss: async ({ table, positions, ...semantics }) =>
      sourceOf(table).findLoss?.(table, positions, { ...machine, ...semantics }),
    pinStart: async ({ table, ...semantics }) => sourceOf(table).pinStart?.(table, { ...machine, ...semantics }) ?? {},
    provideSink: ({ table, ...semantics }) => sinkOf(table).provide(table, { ...machine, ...semantics }),
    dropSink: async ({ table, ...semantics }) => sinkOf(table).drop?.(table, { ...machine, ...semantics }),
    decode: (task, control) => decodeAhead(task, control, () => chunkDecoder().decode(task, control.signal)),
    decodeArrival: (task, control) => decodeAhead(task, control, () => arrivalDecoder().decode(task, control.signal)),
    decodeLakePart: (task, control) => decodeAhead(task, control, () => lakeDecoder().decode(task, control.signal)),
    precompute: ({ work, batches }, { signal, handOver }) =>
      decoderLock.exclusive(async () => {
        precomputers ??= new Precomputers(newKernel());
        const rows = await precomputers.run(work, batches, signal);
        if (rows) handOver?.(buffersOfPiece(rows));
        return rows;
      }),
    scanSlice: (request, { signal, handOver }) =>
      decoderLock.exclusive(async () => {
        if (!tryClaim(request.claim)) return undefined;
        precomputers ??= new Precomputers(newKernel());
        scanningKernel ??= newKernel().withoutStateLimit();
        const scanned = await scanSlice({ ...machine, kernel: scanningKernel }, precomputers, request, signal);
        for (const batch of scanned?.batches ?? [])
          handOver?.(buffersOfPiece({ batch, precomputed: batch.precomputed }));
        return scanned;
      }),
    async encode(request, { handOver }) {
      const kernel = newKernel(spentKernels.pop());
      const file = await encodeFile(kernel, request);
      spentKernels.push(kernel);
      handOver?.([file]);
      return file;
    },
    async encodeDataFile(contents, { handOver }) {
      const { encodeDataFile } = await import("../connectors/paimon/table/data-file.ts");
      const kernel = newKernel(spentKernels.pop());
      const file = encodeDataFile(kernel, contents);
      spentKernels.push(kernel);
      handOver?.([file.bytes]);
      return file;
    },
    async format(request, { handOver }) {
      const bytes = await encodeHere(request);
      handOver?.([new Uint8Array(bytes.buffer)]);
      return bytes;
    },
    parse: async (part) => (await planner()).parse(part),
    bind: async (request) => (await planner()).bind(request),
    plan: async (request) => (await planner()).plan(request),
    async cost(request, { signal }) {
      coster ??= new (await import("./planning/costing.ts")).Coster(machine);
      return coster.cost(request, signal);
    },
    loadFunction: async (callee) => void machine.functions?.compile(callee, FIXED_SEMANTICS.timeZone),
    query: (query, control) => snapshots.query(query, control),
    readRow: (read) => snapshots.readRow(read),
    readGroups: (read) => snapshots.readGroups(read),
    changes: (request, control) => snapshots.changes(request, control),
    write: (write, control) => snapshots.write(write, control),
    publish: (publication, control) => snapshots.publish(publication, control),
    upload: (upload, control) => snapshots.upload(upload, control),
    async inferUpload(upload, { handOver }) {
      const fields = await inferUpload(upload, newKernel());
      handOver?.([upload.body]);
      return { fields, body: upload.body };
    },
    survey: (request, control) => snapshots.survey(request, control),
    async compact(task, { signal }) {
      const kernel = newKernel(spentKernels.pop());
      const merged = await compact({ ...machine, kernel }, task, signal);
      spentKernels.push(kernel);
      return merged;
    },
    async mergeRuns(merge, { signal }) {
      const kernel = newKernel(spentKernels.pop());
      const merged = await mergeRuns(machine, new RunKernel(kernel), merge, signal);
      spentKernels.push(kernel);
      return merged;
    },
    openJob(job, { signal }) {
      const runner = new JobRunner(machine, job);
      jobs.set(job.jobId, runner);
      return runner.open(job, signal);
    },
    stepJob: (step, control) => runnerOf(step).step(step, control),
    stepQuery: (step, control) => runnerOf(step).stepToCaller(step, control),
    completeStep: (job, { signal }) => runnerOf(job).complete(signal),
    awaitInput: (job) => runnerOf(job).awaitInput(job.maxDelayMs),
    async closeJob({ jobId }) {
      const runner = jobs.get(jobId);
      jobs.delete(jobId);
      await runner?.close();
    },
  };
}

function lazily<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => {
    made ??= make();
    return made;
  };
}
