/** Tests the rule itself: that a materialized table equals its query over the input that it has committed. */

import { addToDigest } from "../../core/consolidate/digest.ts";
import { messageOf, UserError } from "../../core/errors.ts";
import { bindQuery } from "../../core/plan/bind/index.ts";
import { nodesOf, type Plan } from "../../core/plan/nodes/plan.ts";
import { relationReads } from "../../core/plan/reads.ts";
import { planSnapshot } from "../../core/plan/rewrite/planning.ts";
import { parseQuery } from "../../core/sql/grammar/parser.ts";
import { FIXED_SEMANTICS, type Semantics, semanticsOf } from "../../core/types/semantics.ts";
import { quoteName } from "../../core/types/sql-type.ts";
import type { Job } from "../catalog/jobs/job.ts";
import { positionsOf } from "../catalog/jobs/jobs.ts";
import { inputsOf, type Program } from "../catalog/jobs/program.ts";
import { fullName, type MaterializedTable } from "../catalog/objects/definitions.ts";
import { sourceOf } from "../connectors/registry.ts";
import { definitionOf } from "../ddl/materialized/definition.ts";
import { replanMaterialized } from "../ddl/materialized/materialized.ts";
import { startModeOf } from "../ddl/materialized/start-mode.ts";
import type { Input } from "../execution/batch/snapshot-runner.ts";
import { datedColumns } from "../jobs/full/partitions/dated-input.ts";
import { isRepeatable } from "../jobs/full/partitions/scope.ts";
import { storedTable } from "../jobs/inputs/current-tables.ts";
import { findLostInput } from "../jobs/inputs/lost-input.ts";
import { pinInputs } from "../jobs/inputs/pinned-inputs.ts";
import { readsEventTime } from "../jobs/transitions/versions.ts";
import { currentConnectorTable } from "../options/connector-table.ts";
import { retentionMsOf } from "../options/retention.ts";
import { readSettings } from "../options/settings.ts";
import { Resolver } from "../planner/resolver.ts";
import type { RemoteEngine } from "../services/remote-engine.ts";
import type { Services } from "../services/services.ts";
import { Storage } from "../services/storage.ts";
import { Workers } from "../services/workers.ts";
import { DamagedError, SourceReplacedError } from "../system/errors.ts";
import { newKernel } from "../system/wasm-modules.ts";
import type { Records } from "./records.ts";

export interface Comparison {
  readonly table: string;
  /** It is "unverified" if it could not be compared, or if it differs and has a right to. */
  readonly verdict: "equal" | "different" | "unverified" | "unreadable";
  readonly detail: string;
}

interface Contents {
  readonly rows: number;
  readonly digest: bigint;
}

export async function compareWithQuery(
  records: Records,
  table: MaterializedTable,
  remote: RemoteEngine,
): Promise<Comparison> {
  const { catalog } = records;
  const machine = { ...records.machine, functions: catalog.functions };
  const [workers, log] = [new Workers(machine, false), (): void => {}];
  const storage = new Storage(catalog, machine, workers, log);
  const services = { machine, catalog, workers, log, storage, remote, scheduler: undefined };
  const found = (verdict: Comparison["verdict"], detail: string): Comparison => ({
    table: fullName(table.name),
    verdict,
    detail,
  });
  const [job] = catalog.jobs.refreshing(table.id);
  if (job?.program.engine) return found("unverified", "It runs on Flink, and has no rows here.");
  if (job?.role !== "serves" || job.outdatedBy) return found("unverified", "It waits to be built again.");
  if (!job.progress.loaded) return found("unverified", "Its first load has not ended.");
  if (!isRepeatable(job.program.plan)) return found("unverified", "Its query reads the clock or a random value.");
  try {
    const stored = await contentsOf(services, records, programReading(services, table));
    const { program, snapshotPlan } = replanMaterialized(services, table);
    const committed = job.mode === "CONTINUOUS" ? job : undefined;
    const computed = await contentsOf(services, records, { ...program, plan: snapshotPlan() }, committed);
    if (stored.rows === computed.rows && stored.digest === computed.digest)
      return found("equal", `Rows: ${stored.rows}.`);
    const difference = `Rows: ${stored.rows}, and of its query: ${computed.rows}${stored.rows === computed.rows ? ", with other values" : ""}.`;
    const excuse = optOutOf(services, table, job) ?? (await changeOfInput(services, job));
    return excuse ? found("unverified", `${difference} ${excuse}`) : found("different", difference);
  } catch (error) {
    if (!(error instanceof UserError || error instanceof SourceReplacedError)) throw error;
    return found(error instanceof DamagedError ? "unreadable" : "unverified", messageOf(error));
  } finally {
    workers.close();
  }
}

type Query = Pick<Program, "plan" | "sources" | keyof Semantics>;

function programReading({ catalog }: Services, { name, layout }: MaterializedTable): Query {
  const resolver = Resolver.over(catalog);
  const query = parseQuery(`SELECT ${layout.fields.map((field) => quoteName(field.name))} FROM ${fullName(name)}`);
  const plan = planSnapshot(bindQuery(query, { catalog: resolver, ...FIXED_SEMANTICS }).plan, FIXED_SEMANTICS);
  return { plan, sources: resolver.lastingSourcesOf(plan), ...FIXED_SEMANTICS };
}

/** Over its sources as far as `job` has committed them, or else as they are. */
async function contentsOf(services: Services, records: Records, query: Query, job?: Job): Promise<Contents> {
  const { jobs, segments } = services.catalog;
  const inputs: Record<string, Input> = {};
  for (const [relation, source] of Object.entries(query.sources)) {
    if (source.kind === "connector") {
      const until = job && positionsOf(jobs.positions(job.id), relation);
      inputs[relation] = { kind: "connector", table: currentConnectorTable(services, source), until };
      continue;
    }
    const { id, layout } = storedTable(services, source.tableId);
    const cursor = (job && jobs.cursors(job.id).get(id)) ?? Infinity;
    const read = cursor < segments.lastChange(id) ? segments.liveAt(id, cursor) : segments.live(id);
    inputs[relation] = { kind: "stored", version: { layout, segments: read.map((one) => records.located(one)) } };
  }
  const kernel = newKernel();
  const request = { plan: query.plan, inputs, ...semanticsOf(query), useDuckDb: false };
  let [rows, digest] = [0, 0n];
  for await (const batch of services.workers.quick.stream("query", request, {})) {
    rows += batch.length;
    digest = addToDigest(kernel, digest, batch);
  }
  return { rows, digest };
}

function optOutOf({ catalog }: Services, table: MaterializedTable, job: Job): string | undefined {
  const { program } = job;
  const has = (test: (node: Plan) => boolean): boolean => [...nodesOf(program.plan)].some(test);
  const { version, startMs, settings } = table.materialization;
  const { resume } = startModeOf(definitionOf(table), readSettings(settings));
  if (job.predatesReplacement) return "It was rolled back to before a view or a function was replaced.";
  if (readsEventTime(job)) return "A watermark holds rows back, and drops late ones.";
  if (has((node) => "ttlMs" in node && node.ttlMs !== undefined)) return "Its state expires.";
  if (retentionMsOf(table, program.plan)) return "Its rows expire.";
  if (datedColumns(table).length > 0) return "With a date-formatter, its partitions outlive their input.";
  if (startMs !== null || (resume && version > 1)) return "Its START_MODE may have kept or left out rows.";
  const passesOver = inputsOf(program).some((id) => catalog.skipped.passedOver(id).length > 0);
  const hasSkipped = catalog.history.runs(table.id).some(({ kind }) => kind === "SKIP");
  if (hasSkipped || passesOver || Object.keys(job.progress.passedRows ?? {}).length > 0) return "It has skipped input.";
  if (has(dependsOnArrival)) return "Its rows depend on the order in which its input came.";
  return undefined;
}

function dependsOnArrival(node: Plan): boolean {
  return (
    node.kind === "number" ||
    node.kind === "temporalJoin" ||
    (node.kind === "normalize" && node.mode === "upsert" && node.input.kind !== "scan")
  );
}

async function changeOfInput(services: Services, job: Job): Promise<string | undefined> {
  const [lost] = Object.values(await findLostInput(services, job));
  if (lost) return lost;
  using now = await pinInputs(services, job.program.sources, job.program);
  if (now.fingerprint === null) return "A source may give other rows each time that it is read.";
  if (job.mode === "CONTINUOUS") await checkUnreplaced(services, job);
  const hasMoved = job.mode === "FULL" && JSON.parse(job.progress.lastRun?.result ?? "[]")[0] !== now.fingerprint;
  return hasMoved ? "Its sources have changed since its last refresh." : undefined;
}

/** Reads on from the job's positions, which throws if what lies before them has changed. */
async function checkUnreplaced(services: Services, { id, program }: Job): Promise<void> {
  for (const read of relationReads(program.plan)) {
    const source = program.sources[read.relation.id];
    if (source.kind !== "connector") continue;
    const table = currentConnectorTable(services, source);
    const positions = positionsOf(services.catalog.jobs.positions(id), read.relation.id);
    const request = { table, read, kernel: newKernel(), snapshot: true, positions };
    const reader = sourceOf(table).open(request, { ...services.machine, ...semanticsOf(program) });
    try {
      for await (const _piece of reader.poll());
    } finally {
      await reader.close();
    }
  }
}
