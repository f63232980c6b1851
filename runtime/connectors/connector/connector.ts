import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import type { Machine } from "../../system/machine.ts";

export type Options = Readonly<Record<string, string>>;

export interface ConnectorTable {
  /** For messages. */
  readonly name: string;
  readonly schema: TableSchema;
  readonly partitionBy: readonly string[];
  readonly options: Options;
  readonly comment?: string;
  /** Of DISTRIBUTED BY (columns) INTO n BUCKETS. */
  readonly distributedBy?: readonly string[];
  readonly buckets?: number;
}

export interface ConnectorContext extends Machine, Semantics {}
