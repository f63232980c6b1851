/** Where a continuous job goes on from: its last commit when it is opened, and its cursors at each step. */

import { skippableError } from "../../../core/errors.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isInsert, isRefresh, type Job } from "../../catalog/jobs/job.ts";
import { lastStepOf } from "../../catalog/jobs/job-progress.ts";
import { storedInputs, tableColumnsRead } from "../../catalog/jobs/program.ts";
import type { SinkHistory } from "../../connectors/connector/sink.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { timeShownBy } from "../../ddl/materialized/inherited-watermark.ts";
import type { Destination } from "../../execution/io/output.ts";
import type { Following, TableInput } from "../../execution/stream/job-messages.ts";
import { describeSink } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";
import type { Owner } from "../../services/storage.ts";
import { currentSinkTable, lostRange, materializationOf, storedTable } from "../inputs/current-tables.ts";
import { recordedLosses } from "../inputs/lost-input.ts";
import type { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { type TableState, tableInput } from "../inputs/table-input.ts";
import { claimSinkFolder } from "../publish/folder-claims.ts";
import type { JobStart } from "./driver.ts";
import { refusalIfAhead } from "./restored-sinks.ts";
import { shardsOf } from "./shards.ts";

export interface UnreadTables {
  /** By table id. */
  readonly tables: Readonly<Record<string, TableInput>>;
  /** The cursors that move once those have been read. */
  readonly cursors: ReadonlyMap<string, number>;
  /** The newest commit that the job will then have read. */
  readonly version: number;
}

/** A job with no owner for its segments writes to its sink. */
export async function startOf(services: Services, job: Job, owner: Owner | undefined): Promise<JobStart> {
  const claimant = owner ? undefined : await claimSinkFolder(services, job);
  const { jobs } = services.catalog;
  const { sinkState } = lastStepOf(job);
  const { skipsFailed, skippedRecords, lacksState, excusedRows, passedRows } = job.progress;
  const destination: Destination = owner
    ? { kind: "stored", layout: owner.layout }
    : {
        kind: "sink",
        table: currentSinkTable(services, job),
        writerId: job.id,
        claimant,
        state: sinkState,
        history: sinkHistoryOf(job),
        restored: job.progress.restored,
        overwrite: null,
      };
  const hasOutbox = isInsert(job) && destination.kind === "sink" && describeSink(destination.table).needsVersions;
  return {
    destination,
    checkpoints: jobs.checkpoints(job.id),
    positions: jobs.positions(job.id),
    outboxVersion: hasOutbox ? Number(sinkState) : undefined,
    refusalIfAhead: refusalIfAhead(services, job),
    shownTime: shownTimeOf(services, job),
    following: followingOf(services.catalog, job),
    shards: shardsOf(job),
    lacksState,
    skipFailed: skipsFailed,
    hasSkipped: skippedRecords > 0,
    excusedRows: Object.fromEntries(
      Object.entries(excusedRows ?? {}).map(([subject, rows]) => [
        subject,
        Math.max(0, rows - (passedRows?.[subject] ?? 0)),
      ]),
    ),
  };
}

function shownTimeOf(services: Services, job: Job): JobStart["shownTime"] {
  const inherited = isRefresh(job) ? materializationOf(services, job)?.inheritedWatermark : undefined;
  const time = inherited && timeShownBy(job.program.plan, inherited);
  return time && { ...time, watermarkMs: lastStepOf(job).watermarkMs };
}

function sinkHistoryOf(job: Job): SinkHistory {
  const { sinkState } = lastStepOf(job);
  const version = typeof sinkState === "number" ? sinkState : 0;
  // The last version of an outbox may have yet to be sent.
  return isInsert(job) ? { version: version - 1, canStartAgain: false } : { version, canStartAgain: true };
}

/** What the job's stored inputs hold between its cursors and the snapshot. */
export function unreadTables(services: Services, job: Job, snapshot: SourceSnapshot): UnreadTables {
  const read = services.catalog.jobs.cursors(job.id);
  const tables: Record<string, TableInput> = {};
  const cursors = new Map<string, number>();
  snapshot.requireCurrent(storedInputs(job.program), (id) => tableColumnsRead(job.program, id));
  for (const id of storedInputs(job.program)) {
    const table = storedTable(services, id);
    const { state, cursor, retiresAt } = rangeOf(job, snapshot.table(id), read.get(id));
    const lostTo = cursor === undefined ? undefined : services.catalog.segments.changesLostTo(id, cursor);
    if (lostTo && !job.progress.skipsFailed) {
      throw skippableError(
        `${lostRange(services, id)} To go on without them, RESUME WITH ('scan.skip-failed' = 'true').`,
      );
    }
    const layout = (job.role === "publishes" && job.oldLayout) || table.layout;
    const input = tableInput(services.catalog, { ...table, layout }, state, lostTo ?? cursor);
    const isResumed = job.role === "publishes" && cursor !== undefined && cursor < (job.resumedAt ?? 0);
    const unread = isResumed
      ? { ...input, commits: [services.catalog.segments.difference(id, lostTo ?? cursor, state.commitNumber)] }
      : input;
    tables[id] = retiresAt === undefined ? unread : withoutLastInserts(unread, retiresAt);
    if ("snapshot" in input || input.commits.length > 0 || lostTo) cursors.set(id, state.commitNumber);
  }
  return { tables, cursors, version: Math.max(0, ...read.values(), ...cursors.values()) };
}

/**
 * A materialized table follows its files even where an INSERT job would end with them. Their end for now still closes
 * the windows of a plan that reads their event time. Such a plan can take no more rows, so its table is then rebuilt.
 */
function followingOf(catalog: Catalog, job: Job): Following {
  if (!isRefresh(job)) return { cannotRebuild: true };
  const isPublished = catalog.jobs.publishing(job.tableId).length > 0;
  // Any other source may have lost its oldest input, which only asking it would show.
  const readsOnlyFiles = Object.values(job.program.sources).every(
    (source) => source.kind === "stored" || isFileTable(source.table),
  );
  return {
    follows: job.role === "serves" && !job.progress.loaded ? "load" : "changes",
    cannotRebuild: isPublished || !readsOnlyFiles || Object.keys(recordedLosses(catalog, job)).length > 0,
  };
}

/** A publisher waits for no load, and ends only when it retires. */
function rangeOf(job: Job, state: TableState, cursor: number | undefined) {
  if (job.role !== "publishes") return { state, cursor };
  const { retiresAt, progress } = job;
  const commitNumber = retiresAt ?? state.commitNumber;
  return {
    state: { commitNumber, ended: retiresAt !== undefined, isAtEnd: false, isLoading: false },
    // It has a cursor from its start, which keeps the changes that it may find it has to go on from.
    cursor: progress.loaded ? cursor : undefined,
    retiresAt,
  };
}

/** The rows of a retiring publisher's last commit are for its successor to send. */
function withoutLastInserts(input: TableInput, retiresAt: number): TableInput {
  if ("snapshot" in input) return { ...input, snapshot: { ...input.snapshot, segments: [] } };
  return { ...input, commits: input.commits.map((one) => (one.number === retiresAt ? { ...one, added: [] } : one)) };
}
