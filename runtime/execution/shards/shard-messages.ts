/** What a job's thread asks of its shards, and what comes back. It is plain data, as it crosses threads. */
import type { Batch } from "../../../core/batch/batch.ts";
import type { OperatorWork } from "../../../core/dataflow/operator/meter.ts";
import type { LeftOut, OperatorContext } from "../../../core/dataflow/operator/operator.ts";
import type { Piece } from "../../../core/dataflow/shards/exchange.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import type { UserFunctions } from "../../functions/user-functions.ts";
import type { Checkpoint, StatePart } from "../../storage/state/checkpoint.ts";
import type { RunContext } from "../../storage/state/run-store.ts";
import type { Task } from "../../workers/task.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import type { Arrangement } from "./arrangement.ts";
import type { OperatorReport } from "./operator-reports.ts";

export interface ShardContext extends RunContext {
  readonly functions?: UserFunctions;
  /** Absent where all work stays on one thread. */
  readonly newShardWorker?: () => TaskWorker<ShardTasks>;
}

export interface ShardTasks {
  readonly openShard: Task<OpenShard, FragmentStatus[]>;
  /** The requests for one fragment are served in their order. Different fragments take turns. */
  readonly runShard: Task<ShardRequest, ShardReply, readonly Piece[]>;
  /** After a flush. */
  readonly checkpointShard: Task<
    Pick<ShardRequest, "fragment">,
    { readonly checkpoint: Checkpoint; readonly status: FragmentStatus }
  >;
  readonly closeShard: Task<void, void>;
}

export interface OpenShard extends Arrangement, Semantics {
  /** All those of the job. */
  readonly checkpoints: readonly StatePart[];
  readonly shard: number;
}

/** Each is the call of that name on an `Operator`. Only a push lets the shard hold some of its output back. */
export type Command =
  | { readonly kind: "push"; readonly port: number; readonly batch: Batch }
  | { readonly kind: "advance"; readonly watermarkMs: number }
  | { readonly kind: "endInput"; readonly port: number }
  | { readonly kind: "forget"; readonly port: number; readonly column: number; readonly timeMs: number }
  | { readonly kind: "settle" | "flush" | "contents" };

export interface ShardRequest {
  /** Its position in `fragments`. */
  readonly fragment: number;
  readonly command: Command;
  /** These three are what the job's own operators would see at this moment. */
  readonly nowMs: number;
  readonly bringsOnlyInserts: boolean;
  readonly skippedRows: number;
}

export interface ShardReply {
  /** The last of the output. Events have brought the rest. */
  readonly pieces: readonly Piece[];
  /** What the request has added to the counters. */
  readonly counted: OperatorContext["counters"];
  readonly leftOut: readonly LeftOut[];
  readonly status: FragmentStatus;
}

export interface FragmentStatus {
  readonly operators: readonly OperatorReport[];
  /** What it has done for the next operator, if that is an aggregate whose rows it combines. */
  readonly combining: OperatorWork;
  /** In its kernel. */
  readonly allocatedBytes: number;
  /** These three are as its `JobState` tells them. */
  readonly coldBytes: number;
  readonly isLarge: boolean;
  readonly isHoarding: boolean;
  readonly watermarkMs: number;
  readonly awaitedMs: number;
  readonly nextTimerMs: number;
}
