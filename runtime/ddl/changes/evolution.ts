/** What a new definition costs a materialized table: from nothing at all to building it again. */

import { replayStart } from "../../../core/physical/plan.ts";
import { adoptState } from "../../../core/physical/state-reuse.ts";
import { normalize, positionsOf } from "../../../core/plan/build.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { declares } from "../../../core/plan/nodes/registry.ts";
import { isAppendOnly, onlyAppends } from "../../../core/plan/properties.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import { type Field, sameType, withNullable } from "../../../core/types/sql-type.ts";
import { hasState, type Job } from "../../catalog/jobs/job.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { differingKeys, readSettings } from "../../options/settings.ts";
import { step } from "../../planner/planner.ts";
import type { Services } from "../../services/services.ts";
import type { Machine } from "../../system/machine.ts";
import { definitionOf } from "../materialized/definition.ts";
import { costedLike, type PlannedTable, replanMaterialized } from "../materialized/materialized.ts";
import { startModeOf } from "../materialized/start-mode.ts";
import { isSamePlacement } from "../sinks/destinations.ts";

export interface Evolution {
  /**
   * - `metadata`: no row is read again.
   * - `continue`: the stored rows stay, and a new job goes on from the old one's positions.
   * - `replay`: the rows are made again from the old job's state.
   * - `rebuild`: the rows are made again from the sources.
   */
  readonly action: "nothing" | "metadata" | "continue" | "replay" | "rebuild";
  readonly reason: string;
  /** The version to record, which may have been adapted to rows that stay. */
  readonly planned: PlannedTable;
  /** The job whose rows, positions or state it builds on. */
  readonly jobId: string;
  /** For `continue`. */
  readonly keepsState?: boolean;
  readonly warning?: string;
}

const KEPT_ROWS_WARNING =
  "The rows that are stored stay as they are, even if their source rows are later updated or deleted. " +
  "REBUILD makes the table equal to its query.";

/** `job` is the one that serves or builds `current`. */
export function planEvolution(
  machine: Machine,
  current: MaterializedTable,
  job: Job,
  planned: PlannedTable,
): Evolution {
  return { ...choose(machine, current, job, planned), jobId: job.id };
}

function choose(
  machine: Machine,
  current: MaterializedTable,
  job: Job,
  planned: PlannedTable,
): Omit<Evolution, "jobId"> {
  const [before, after] = [current.materialization, planned.table.materialization];
  const isLocal = !runsOnFlink(current) && !runsOnFlink(planned.table);
  const hasSameRows = before.rowsDigest === after.rowsDigest || (isLocal && hasSameProgram(current, job, planned));
  if (hasSameRows && isSamePlacement(machine, current, planned.table)) {
    const settled = (table: MaterializedTable): string => {
      const { statement, freshness, followsConsumers } = table.materialization;
      return toJson([statement, followsConsumers || freshness]);
    };
    // The rows are the old ones, so the old layout still describes them, and the old plan gives their watermark.
    const materialization = { ...after, startMs: before.startMs, inheritedWatermark: before.inheritedWatermark };
    const table = {
      ...planned.table,
      schema: nullableLike(planned.table, current),
      layout: { ...current.layout, buckets: planned.table.layout.buckets },
      materialization,
    };
    const { idleTimeoutMs, commitIntervalMs, mostShards, leastShards } = planned.program;
    const same = {
      ...planned,
      table,
      program: { ...job.program, idleTimeoutMs, commitIntervalMs, mostShards, leastShards },
    };
    const runsAlike = idleTimeoutMs === job.program.idleTimeoutMs && commitIntervalMs === job.program.commitIntervalMs;
    if (!runsAlike || differingKeys(before.settings, after.settings).length > 0) {
      return { action: "metadata", reason: settingsChange(current, planned.table), planned: same };
    }
    return settled(current) === settled(planned.table)
      ? { action: "nothing", reason: "the definition is the same", planned: same }
      : { action: "metadata", reason: "nothing that affects the rows has changed", planned: same };
  }

  const reason = differenceOf(machine, current, planned.table);
  const start = startModeOf(definitionOf(planned.table), readSettings(after.settings));
  const canGoOn = isLocal && before.mode === "CONTINUOUS" && after.mode === "CONTINUOUS" && job.role === "serves";
  const resumed = start.resume && canGoOn ? resumption(current, job, planned) : undefined;
  if (resumed) return { ...resumed, reason };

  const notResumed =
    start.resume && after.mode === "CONTINUOUS"
      ? `The table cannot resume, as its sources, its state or its stored rows do not fit the new query, so it starts ${start.kind}. `
      : "";
  if (start.kind === "FROM_NOW" && !start.interval && canGoOn && onlyAppends(job.program.plan)) {
    const kept = keepingRows(current, planned);
    if (kept) {
      return { action: "continue", reason, planned: kept, keepsState: false, warning: notResumed.trim() || undefined };
    }
  }
  // Whoever keeps the query and the start mode, and changes a setting, say, has not asked for a later start.
  if (requestOf(current) === requestOf(planned.table)) {
    const warning = notResumed ? "The table cannot resume, so it is built again from its own start." : undefined;
    return { action: "rebuild", reason, planned: planned.startingAt(before.startMs), warning };
  }
  const partial =
    start.kind === "FROM_BEGINNING"
      ? ""
      : `With ${start.kind}, the table's rows become its query over the input from that point on.`;
  return { action: "rebuild", reason, planned, warning: (notResumed + partial).trim() || undefined };
}

/** Whether the job's plan is the one that the table's definition would get today. */
export function runsAsDefined(services: Services, table: MaterializedTable, job: Job): boolean {
  const planned = replanMaterialized(services, table);
  return (
    planned.table.materialization.rowsDigest === table.materialization.rowsDigest || hasSameProgram(table, job, planned)
  );
}

/** A plan is the last word: a source may have gained a column that the query does not read. */
function hasSameProgram(current: MaterializedTable, { program }: Job, planned: PlannedTable): boolean {
  const essence = ({ plan, timeZone, lossyValues }: Program, { layout, materialization }: MaterializedTable): string =>
    toJson([plan, timeZone, lossyValues, { ...layout, directory: "" }, materialization.mode]);
  return essence(program, current) === essence(costedLike(planned, program).program, planned.table);
}

function differenceOf(machine: Machine, current: MaterializedTable, next: MaterializedTable): string {
  const differs = (part: (table: MaterializedTable) => unknown): boolean =>
    toJson(part(current)) !== toJson(part(next));
  if (differs(runsOnFlink)) return `it moves to ${runsOnFlink(next) ? "Flink" : "mtbin"}`;
  if (!isSamePlacement(machine, current, next)) return "its cluster or its sink has changed";
  if (differs((table) => table.materialization.mode)) return `the refresh mode becomes ${next.materialization.mode}`;
  if (differs((table) => step("printQuery", definitionOf(table).query))) return "the query has changed";
  if (differs((table) => [table.layout.fields, table.schema.primaryKey])) return "the columns or the key have changed";
  if (differs((table) => [table.partitionBy, table.distribution])) return "the partitioning has changed";
  if (differs((table) => syntaxOf(definitionOf(table).startMode))) return "the start mode has changed";
  const hasOtherSettings = differingKeys(current.materialization.settings, next.materialization.settings).length > 0;
  return hasOtherSettings ? settingsChange(current, next) : "a source or a function has changed";
}

/** What a version asks of its input. */
function requestOf(table: MaterializedTable): string {
  const definition = definitionOf(table);
  return syntaxOf([
    step("printQuery", definition.query),
    startModeOf(definition, readSettings(table.materialization.settings)),
  ]);
}

function syntaxOf(node: unknown): string {
  return JSON.stringify(node, (key, value) => (key === "span" ? undefined : value));
}

function settingsChange(current: MaterializedTable, next: MaterializedTable): string {
  const [key] = differingKeys(current.materialization.settings, next.materialization.settings);
  return `${key ? `the setting '${key}'` : "a setting"} has changed`;
}

/** RESUME_OR: the committed positions stay, so neither plan may filter by a start time of its own making. */
function resumption(
  current: MaterializedTable,
  job: Job,
  planned: PlannedTable,
): Omit<Evolution, "reason" | "jobId"> | undefined {
  const resumed = costedLike(planned.startingAt(current.materialization.startMs), job.program);
  const [oldPlan, newPlan] = [withoutGuard(job.program.plan), resumed.program.plan];
  if (toJson(Object.keys(job.program.sources).sort()) !== toJson(Object.keys(resumed.program.sources).sort())) {
    return undefined;
  }
  const stateful = [...nodesOf(oldPlan), ...nodesOf(newPlan)].filter((node) => declares(node, "keepsState"));
  if (stateful.every(isStartGuard)) {
    const kept = keepingRows(current, resumed);
    const warning = isAppendOnly(newPlan) ? undefined : KEPT_ROWS_WARNING;
    return kept && { action: "continue", planned: kept, keepsState: false, warning };
  }
  const adopted = adoptingState(job, resumed);
  if (!adopted?.program.physical) return undefined;
  if (!isAppendOnly(newPlan)) return replayStart(adopted.program.physical) && { action: "replay", planned: adopted };
  const kept = keepingRows(current, adopted);
  return kept && { action: "continue", planned: kept, keepsState: true };
}

/** The new version with its operators under the ids of the job's, if it can go on from that job's state. */
function adoptingState(job: Job, planned: PlannedTable): PlannedTable | undefined {
  const [old, next] = [job.program, planned.program];
  // The same operators hold other values under another time zone, say, and would not find them again.
  if (!hasState(job) || job.outdatedBy || !admits(next, old) || !old.physical || !next.physical) return undefined;
  const physical = adoptState(old.physical, next.physical);
  return physical && { ...planned, program: { ...next, physical } };
}

/** The new version over the rows that are stored, where a new column is NULL; undefined if they do not fit it. */
function keepingRows(current: MaterializedTable, planned: PlannedTable): PlannedTable | undefined {
  const { table, program } = planned;
  const old = current.layout;
  const retired = old.retiredColumns ?? [];
  const fits = table.layout.fields.every(({ name, type }) => {
    const stored = old.fields.find((field) => field.name === name);
    return stored ? sameType(stored.type, type) : !retired.includes(name);
  });
  const isUnkeyed = old.key.length === 0 && table.layout.key.length === 0;
  if (!fits || !isUnkeyed || toJson(current.partitionBy) !== toJson(table.partitionBy)) return undefined;

  const schema = nullableLike(table, current);
  const fields = table.layout.fields.map(({ name, type }) => ({
    name,
    type: schema.columns.find((column) => column.name === name)?.type ?? type,
  }));
  const dropped = old.fields.filter(({ name }) => !fields.some((field) => field.name === name)).map(({ name }) => name);
  const changes = old.changes === "append" ? table.layout.changes : old.changes;
  const layout = { ...table.layout, fields, changes, retiredColumns: [...retired, ...dropped] };
  return { ...planned, table: { ...table, schema, layout }, program: withGuard(program) };
}

/** A column is NOT NULL only if it is in the stored rows too. */
export function admittingStored<Column extends Field>(stored: MaterializedTable, column: Column): Column {
  const old = stored.layout.fields.find(({ name }) => name === column.name);
  return (old?.type.nullable ?? true) ? { ...column, type: withNullable(column.type, true) } : column;
}

export function nullableLike(table: MaterializedTable, stored: MaterializedTable): MaterializedTable["schema"] {
  const columns = table.schema.columns.map((column) =>
    column.kind === "physical" ? admittingStored(stored, column) : column,
  );
  return { ...table.schema, columns };
}

/** A row that was stored under the old query stays, so its delete, which the new query would spell otherwise, is dropped. */
function withGuard(program: Program): Program {
  if (isAppendOnly(program.plan)) return program;
  const plan = normalize(program.plan, { mode: "bag", key: positionsOf(program.plan) });
  return { ...program, plan, physical: step("lower", plan) };
}

/** State that was made with no lossy value is also what Flink's rules would have made. */
function admits(next: Semantics, old: Semantics): boolean {
  return next.timeZone === old.timeZone && (next.lossyValues === "flink" || old.lossyValues === "error");
}

/** A start time puts one over a stored table, to drop the deletes of older rows. Begun afresh, it does as `withGuard` does. */
function isStartGuard(node: Plan): boolean {
  const scans = [...nodesOf(node)].filter((below) => below.kind === "scan");
  return node.kind === "normalize" && node.mode === "bag" && scans.every(({ relation }) => relation.plain);
}

function withoutGuard(plan: Plan): Plan {
  return plan.kind === "normalize" && plan.mode === "bag" && plan.key.length === plan.fields.length ? plan.input : plan;
}
