/** One run of a FULL table: it writes the partitions that differ, and says which of the stored ones they replace. */

import { needsDuckDb } from "../../../core/plan/duckdb/placement.ts";
import { hasJoins } from "../../../core/plan/joins/choose.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { Run } from "../../catalog/jobs/history.ts";
import { hasRows } from "../../catalog/jobs/job.ts";
import { excusedAfter, type RunFingerprints } from "../../catalog/jobs/job-progress.ts";
import { positionsOf } from "../../catalog/jobs/jobs.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { dataLossError } from "../../ddl/materialized/materialized.ts";
import type { SnapshotQuery, WriteResult } from "../../execution/batch/snapshot-runner.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import type { Partition } from "../../storage/tables/layout.ts";
import type { Segment, SegmentDraft } from "../../storage/tables/segment.ts";
import type { KnownPartitions } from "../../storage/tables/table-writer.ts";
import { costSnapshot } from "../inputs/costing.ts";
import { planCarryOver } from "./carry-over.ts";
import { DatedInput, datedColumns, dateOf, ledgerOf } from "./partitions/dated-input.ts";
import type { RunInput } from "./partitions/input-tracker.ts";
import { isInScope, type Scope, scheduledPartitions, scopedPlan, scopeOf, WHOLE_TABLE } from "./partitions/scope.ts";

export interface FullRun extends RunInput {
  readonly run: Run;
  /** The version that the job writes. */
  readonly table: MaterializedTable;
  /** The segments that it has now. */
  readonly stored: readonly Segment[];
  /** Set if the last run had the same input. */
  readonly isUpToDate: boolean;
  readonly onProgress: (load: LoadProgress) => void;
}

export interface RunOutcome
  extends Pick<WriteResult, "rowsRead" | "skippedRecords" | "skippedPage" | "passedRows" | "profile"> {
  /** Of a new version that had to admit old rows. */
  readonly shape?: Pick<MaterializedTable, "layout" | "schema">;
  /** Set if a ROLLBACK has read nothing, so that the table is still as this earlier run left it. */
  readonly restored?: RunFingerprints;
  readonly warning?: string;
  readonly scope: Scope;
  readonly added: readonly SegmentDraft[];
  readonly removed: readonly Segment[];
  readonly dated?: DatedInput;
  /** The partitions that keep rows whose input has expired, and those of them that would have been built again. */
  readonly held: readonly Partition[];
  readonly refused: readonly Partition[];
}

type Replacement = Pick<RunOutcome, "shape" | "added" | "removed" | "held" | "refused">;

const NOT_REFRESHED =
  "Input has expired since this version was last refreshed, so it is back with the rows that it had then. " +
  "Its next refresh makes them from the input that is left.";

export async function performRun(full: FullRun): Promise<RunOutcome> {
  const { services, job, run, table, stored } = full;
  const { scheduledOnly, allowsDataLoss } = refreshOptionsOf(table);
  const isServed = hasRows(job);
  const isDated = datedColumns(table).length > 0;
  if (run.kind === "ROLLBACK" && !isDated && job.progress.lastRun) {
    const { lastRun } = job.progress;
    if (full.isUpToDate) return unchanged(full, lastRun);
    const hasExpired = new Set(lastRun.oldest).difference(new Set(full.pinned.oldest)).size > 0;
    if (hasExpired && !allowsDataLoss) return { ...unchanged(full, lastRun), warning: NOT_REFRESHED };
  }
  if (!isDated && !allowsDataLoss && isServed) await checkNothingExpired(full);
  const scheduled = isDated && run.ticks ? scopeOf(scheduledPartitions(table, run.ticks)) : undefined;
  const dated = isDated ? await DatedInput.survey(full, table, scheduled) : undefined;
  const isLoaded = job.progress.loaded && isServed;
  const scope =
    dated && scheduled && isLoaded ? scopeOf([...scheduled, ...(scheduledOnly ? [] : dated.late)]) : [run.scope];

  const semantics = semanticsOf(job.program);
  const scoped = scopedPlan(job.program.plan, scope, semantics);
  const costed = hasJoins(scoped)
    ? await costSnapshot({ ...services, signal: full.signal }, scoped, full.pinned, semantics)
    : undefined;
  const { plan, statistics } = costed ?? { plan: scoped };
  const inputs = dated?.inputsFor(scope) ?? full.pinned.inputs;
  const digests = new Map(stored.map(({ partition, digest }) => [partition.path, digest]));
  const useDuckDb = !services.avoidsDuckDb && needsDuckDb(plan);
  const result = await write(full, { plan, statistics, inputs, ...semantics, useDuckDb }, digests);
  let kept: readonly SegmentDraft[] = [];
  try {
    await dated?.checkUnreplaced();
    const expired = dated && !allowsDataLoss ? await dated.expiredIn(scope) : new Set<string>();
    const isEmptied = dated && run.scope.length === 0 ? await dated.emptinessTest() : () => true;
    const replacement = isServed ? replace(full, scope, result, expired, isEmptied) : await build(full, result);
    kept = replacement.added;
    const { rowsRead, skippedRecords, skippedPage, passedRows, profile } = result;
    return { rowsRead, skippedRecords, skippedPage, passedRows, profile, scope, dated, ...replacement };
  } finally {
    services.storage.discard([...new Set(result.segments).difference(new Set(kept))]);
  }
}

function unchanged({ job: { progress } }: FullRun, restored: RunFingerprints): RunOutcome {
  const { skippedRecords, passedRows } = progress;
  return {
    scope: WHOLE_TABLE,
    added: [],
    removed: [],
    held: [],
    refused: [],
    rowsRead: 0,
    skippedRecords,
    passedRows,
    restored,
  };
}

/** Taking the date-formatters away must not be a way to lose the partitions that they kept. */
async function checkNothingExpired({ services, job, table, pinned }: FullRun): Promise<void> {
  const { catalog, workers } = services;
  const ledger = ledgerOf(catalog, job);
  if (!ledger) return;
  let hasLost = ledger.expired.length > 0;
  for (const [relation, input] of Object.entries(pinned.inputs)) {
    const source = job.program.sources[relation];
    if (input.kind !== "connector") {
      hasLost ||= catalog.segments.lastExpiry(source.tableId) > 0;
      continue;
    }
    const positions = positionsOf(catalog.jobs.positions(job.id), relation);
    const request = { table: input.table, positions, ...semanticsOf(job.program) };
    hasLost ||= (await workers.quick.call("findLoss", request)) !== undefined;
  }
  if (hasLost) throw dataLossError(table, "Only its date-formatters kept those partitions.");
}

function write(full: FullRun, query: SnapshotQuery, partitions: KnownPartitions): Promise<WriteResult> {
  const skipping = { excusedRows: excusedAfter([full.job]), skipFailed: full.job.progress.skipsFailed };
  const target = { layout: full.table.layout, partitions };
  const request = { query, target, action: "insert", isProfiled: true, ...skipping } as const;
  return full.services.workers.refresh.call("write", request, { signal: full.signal, onEvent: full.onProgress });
}

function replace(
  { table, run, stored }: FullRun,
  scope: Scope,
  result: WriteResult,
  expired: Set<string>,
  isEmptied: (date: string) => boolean,
): Replacement {
  const columns = datedColumns(table);
  const rewritten = new Set(result.segments.map(({ partition }) => partition.path));
  const unchanged = new Set(result.unchanged);
  const covered = stored.filter(({ partition }) => scope.some((spec) => isInScope(partition, spec)));
  const isHeld = (partition: Partition): boolean => expired.has(dateOf(partition, columns));
  // A dated table is meant to outlive its input, so a date that has none left is worth a warning only if it was named.
  const wouldGo = (partition: Partition): boolean =>
    isEmptied(dateOf(partition, columns)) && (run.scope.length > 0 || !isHeld(partition));
  const differs = (partition: Partition): boolean =>
    rewritten.has(partition.path) || (!unchanged.has(partition.path) && wouldGo(partition));
  const held = covered.map(({ partition }) => partition).filter(isHeld);
  const heldPaths = new Set(held.map(({ path }) => path));
  return {
    added: result.segments.filter(({ partition }) => !heldPaths.has(partition.path)),
    removed: covered.filter(({ partition }) => differs(partition) && !heldPaths.has(partition.path)),
    held,
    refused: held.filter(differs),
  };
}

async function build(full: FullRun, result: WriteResult): Promise<Replacement> {
  const carried = await planCarryOver(full, full.table, result.segments);
  if (!carried) return { added: result.segments, removed: [], held: [], refused: [] };
  const { table, query, columns } = carried;
  const { segments } = await write({ ...full, table }, query, new Map());
  const dates = new Set(segments.map(({ partition }) => dateOf(partition, columns)));
  const rebuilt = result.segments.filter(({ partition }) => !dates.has(dateOf(partition, columns)));
  const held = segments.map(({ partition }) => partition);
  return {
    shape: { layout: table.layout, schema: table.schema },
    added: [...rebuilt, ...segments],
    removed: [],
    held,
    refused: held,
  };
}
