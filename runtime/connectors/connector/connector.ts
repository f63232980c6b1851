import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import type { Clock } from "../../system/clock.ts";
import type { Disk } from "../../system/disk.ts";
import type { Worker } from "../../workers/worker.ts";

export type Options = Readonly<Record<string, string>>;

export interface ConnectorTable {
  /** For messages. */
  readonly name: string;
  readonly schema: TableSchema;
  readonly partitionBy: readonly string[];
  readonly options: Options;
  /** Of DISTRIBUTED BY (columns) INTO n BUCKETS. */
  readonly distributedBy?: readonly string[];
  readonly buckets?: number;
}

/** Where a user's path may lead. */
export interface PathRules {
  /** Relative paths start here. */
  readonly workingDirectory: string;
  /** The folders that may be reached; null for any. */
  readonly allowed: readonly string[] | null;
  /** Never reached, unless `allowed` is null. */
  readonly dataDirectory: string;
  /** Of this start of the engine. It is in the name of each file that is stored or spilled. */
  readonly startId: string;
}

export interface ConnectorContext extends Semantics {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly paths: PathRules;
  /** On a worker, the threads that may decode for it. All readers of that worker are given the same array. */
  readonly sideWorkers?: readonly Worker[];
}
