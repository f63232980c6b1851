/**
 * An engine that runs a materialized table's job outside this process, and writes its rows to the table's sink.
 *
 * Statements ask it before they commit, and from then on only change the catalog. The engine's controllers make the
 * cluster follow the catalog: they start, suspend and stop its jobs, also after a crash. When a job is removed, a
 * teardown job takes its place until the sink is free. See `jobs/transitions/handover.ts`.
 */

import type { Query } from "../../core/sql/ast/query.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { Job } from "../catalog/jobs/job.ts";
import type { Program } from "../catalog/jobs/program.ts";
import type { MaterializedTable } from "../catalog/objects/definitions.ts";
import type { Resolver } from "../planner/resolver.ts";
import type { Machine } from "../system/machine.ts";

/** One version of a materialized table, with the program that refreshes it. */
export interface Version {
  readonly table: MaterializedTable;
  readonly program: Program;
}

/** The parts of this process that a remote engine reads. */
export interface Host {
  readonly catalog: Catalog;
  readonly machine: Machine;
}

/** Only the supervisor knows what a `Controller` is. */
export interface RemoteEngine<Controller = unknown> {
  /** Throws a UserError that names whatever the engine cannot run. It contacts nothing, as it may run in a commit. */
  checkDefinition(version: Version, query: Query, resolver: Resolver): void;
  /** Has the cluster plan the job without running it, so that the statement fails if the job would. */
  checkOnCluster(host: Host, version: Version, signal: AbortSignal): Promise<void>;
  /** Returns the table, set to leave out what its sink already holds. It throws if the sink does not allow that. */
  pinSink(host: Host, version: Version): Promise<MaterializedTable>;
  /** A script that runs any table on the engine without mtbin. It holds no secrets. */
  exportScript(host: Host, version: Version): string;
  /** What runs a job whose program names this engine. */
  controllerOf(job: Job): Controller;
}
