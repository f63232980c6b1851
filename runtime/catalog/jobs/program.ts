/** What a job runs: its plan, and where the rows of each relation come from. */

import type { PhysicalPlan } from "../../../core/physical/plan.ts";
import type { Statistics } from "../../../core/plan/cost/statistics.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { Relation } from "../../../core/plan/nodes/relation.ts";
import { lookupsOf, relationReads } from "../../../core/plan/reads.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import type { ConnectorTable, Options } from "../../connectors/connector/connector.ts";

/** Where a relation's rows come from. */
export type Source =
  /** Only the options on watermarks can be hints. */
  | { readonly kind: "stored"; readonly tableId: string; readonly hints?: Options }
  /** `table` is as the plan was made for. Its options are looked up afresh, and `hints` laid over them. */
  | { readonly kind: "connector"; readonly tableId: string; readonly table: ConnectorTable; readonly hints: Options };

export interface Program extends Semantics {
  /** What it computes. FULL runs and Flink start from this, and so do EXPLAIN and the comparison of two versions. */
  readonly plan: Plan;
  /** How a continuous job of this process computes it. The others keep no state here, and have null. */
  readonly physical: PhysicalPlan | null;
  /** Set if `plan` has its joins chosen by cost. Another version can be compared with it only under the same. */
  readonly statistics?: Statistics;
  /** By relation id. */
  readonly sources: Readonly<Record<string, Source>>;
  readonly idleTimeoutMs: number | null;
  /** How long a busy job may go without a commit; null for the table's freshness. */
  readonly commitIntervalMs: number | null;
  /** The bounds on its shards. By default they are the number of cores, and 1. */
  readonly mostShards?: number | null;
  readonly leastShards?: number;
  /** A digest of the code of the users' functions that it calls. */
  readonly functionsDigest?: string;
  /** What runs it, if not this process. */
  readonly engine?: "flink";
}

/** The ids of the tables that a program reads. */
export function inputsOf({ sources }: Program): string[] {
  return [...new Set(Object.values(sources).map(({ tableId }) => tableId))];
}

/** The ids of the stored tables that a program reads. */
export function storedInputs({ sources }: Program): string[] {
  return [...new Set(Object.values(sources).flatMap((source) => (source.kind === "stored" ? [source.tableId] : [])))];
}

export function readsConnector({ sources }: Program): boolean {
  return Object.values(sources).some(({ kind }) => kind === "connector");
}

/** The columns of a table that a program reads, as they were when it was planned. */
export function tableColumnsRead({ plan, sources }: Program, tableId: string): Relation["columns"] {
  return [...relationReads(plan), ...lookupsOf(plan)]
    .filter(({ relation }) => sources[relation.id].tableId === tableId)
    .flatMap(({ relation, columns }) => columns.map((index) => relation.columns[index]));
}
