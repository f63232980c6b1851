import type { Kernel } from "../../../core/kernel/kernel.ts";
import type { DecodingTasks } from "../../connectors/filesystem/decoding/shared-scan.ts";
import type { ArrivalTasks } from "../../connectors/kafka/source/arrival-queue.ts";
import type { LakeTasks } from "../../connectors/lake/source/parts.ts";
import type { DataFileTasks } from "../../connectors/paimon/table/data-file.ts";
import type { MergingTasks } from "../../storage/state/merge.ts";
import type { EncodingTasks } from "../../storage/tables/segment.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import type { ShardContext } from "../shards/shard-messages.ts";
import type { PrecomputingTasks } from "./handing-out.ts";
import type { ScanningTasks } from "./stored-scan.ts";

/** The tasks with which a side worker helps another worker. */
export interface SideTasks
  extends DecodingTasks,
    ArrivalTasks,
    DataFileTasks,
    EncodingTasks,
    LakeTasks,
    MergingTasks,
    PrecomputingTasks,
    ScanningTasks {}

/** What all the tasks of one worker share. */
export interface WorkerContext extends ShardContext {
  readonly sideWorkers?: readonly TaskWorker<SideTasks>[];
}

export interface TaskContext extends WorkerContext {
  readonly kernel: Kernel;
}
