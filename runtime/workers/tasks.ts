/** All that a lane can be asked to do. Requests, events and results are plain data, as they cross threads. */
import type { Batch } from "../../core/batch/batch.ts";
import type { ConnectorTable, SourceSummary } from "../connectors/connector.ts";
import { connectorOf } from "../connectors/registry.ts";
import { JobRunner, type OpenJob, type Step, type StepResult } from "../refresh/job-runner.ts";
import type { LoadProgress } from "../refresh/progress.ts";
import {
  type SnapshotQuery,
  SnapshotRunner,
  type Upload,
  type Write,
  type WriteResult,
} from "../refresh/snapshot-runner.ts";
import { type Compaction, compact } from "../storage/compaction.ts";
import type { SegmentDraft } from "../storage/segment.ts";
import { newKernel } from "../system/kernel-module.ts";
import type { Machine } from "../system/machine.ts";
import type { TaskControl } from "./protocol.ts";

type Task<Request, Result, Event = never> = (request: Request, control: TaskControl<Event>) => Promise<Result>;

export interface Tasks {
  readonly inspect: Task<{ readonly table: ConnectorTable; readonly timeZone: string }, SourceSummary>;
  readonly query: Task<SnapshotQuery, void, Batch>;
  readonly write: Task<Write, WriteResult, LoadProgress>;
  readonly upload: Task<Upload, WriteResult>;
  readonly compact: Task<Compaction, SegmentDraft[]>;
  readonly openJob: Task<OpenJob, void>;
  readonly stepJob: Task<Step, StepResult, LoadProgress>;
  readonly closeJob: Task<{ readonly jobId: string }, void>;
}

export function createTasks(machine: Machine): Tasks {
  const jobs = new Map<string, JobRunner>();
  const snapshots = new SnapshotRunner(machine);
  return {
    inspect: ({ table, timeZone }) => connectorOf(table).inspect(table, { ...machine, timeZone }),
    query: (query, control) => snapshots.query(query, control),
    write: (write, control) => snapshots.write(write, control),
    upload: (upload, control) => snapshots.upload(upload, control),
    compact: (task, { signal }) => compact({ ...machine, kernel: newKernel() }, task, signal),
    async openJob(job, { signal }) {
      const { jobId, program, target } = job;
      const runner = new JobRunner(machine, { jobId, program, target });
      jobs.set(jobId, runner);
      await runner.restore(job, signal);
    },
    async stepJob(step, control) {
      const runner = jobs.get(step.jobId);
      if (!runner) throw new Error("The job's worker has been replaced");
      return runner.step(step, control);
    },
    async closeJob({ jobId }) {
      const runner = jobs.get(jobId);
      jobs.delete(jobId);
      await runner?.close();
    },
  };
}

export async function runTask(
  tasks: Tasks,
  name: string,
  request: unknown,
  control: TaskControl<unknown>,
): Promise<unknown> {
  return (tasks[name as keyof Tasks] as Task<unknown, unknown, unknown>)(request, control);
}
