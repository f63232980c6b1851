import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import type { RecordMark } from "../../system/errors.ts";
import type { Machine } from "../../system/machine.ts";

export type Options = Readonly<Record<string, string>>;

export interface ConnectorTable {
  /** For messages. */
  readonly name: string;
  readonly schema: TableSchema;
  readonly partitionBy: readonly string[];
  /** Set while the columns of a path in FROM are inferred. Its format and its partitions may then be open too. */
  readonly isPath?: boolean;
  readonly options: Options;
  readonly comment?: string;
  /** Set for the sink of a materialized table, whose rows and columns the destination is to have. */
  readonly isMaterialized?: boolean;
  /** Of DISTRIBUTED BY (columns) INTO n BUCKETS. */
  readonly distributedBy?: readonly string[];
  readonly buckets?: number;
  /** The records that `scan.skip-failed` has passed over. Every reader does so too, for as long as they cannot be read whole. */
  readonly passedOver?: readonly RecordMark[];
}

export interface ConnectorContext extends Machine, Semantics {}
