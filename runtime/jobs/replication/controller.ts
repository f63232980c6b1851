/**
 * Keeps the tables of one replication slot equal to their sources. Each commit takes them all through the same whole
 * transactions, and only then is the slot acknowledged.
 *
 * A table that is not current gets a snapshot, while the others go on. The slot is held back meanwhile. The stream then
 * starts again from before the snapshot, and the copy lands in the commit in which it has caught up with the others.
 *
 * A slot cannot be read twice, so its tables are stored ones:
 *
 *   pgoutput ─ WalStream ─ Router ─ TupleDecoder ─ ReplicaChanges ─► one commit: all segments + the LSN ─► acknowledge
 *   COPY ─ CopyTextDecoder ─ the difference from the stored rows ──┘
 *
 * The stream says nothing of DDL or of a restore. Each such doubt has the same answer, a new snapshot.
 */

import { UnreachableError, UserError } from "../../../core/errors.ts";
import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { Replica, SlotJob } from "../../catalog/jobs/job.ts";
import { isCurrent, type ReplicaTable, replicasOnSlot } from "../../catalog/jobs/replicas.ts";
import { fullName } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { presentLsn, releaseSlot } from "../../connectors/postgres-cdc/slot.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import { DiskError, SourceReplacedError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import { Pace } from "../../system/pace.ts";
import { JobController } from "../controller/controller.ts";
import { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { recordReplicas, recordStep } from "./slot-commit.ts";
import { SlotSnapshot, startupOf } from "./slot-snapshot.ts";
import { SlotStream, streamRequestOf } from "./slot-stream.ts";
import { SourceSession } from "./source-session.ts";
import { type Survey, survey } from "./survey.ts";

/** A survey takes no more than one part in so many of the job's time. */
const SURVEY_REST_FACTOR = 200;

export class SlotController extends JobController {
  readonly #pace = new Pace();
  readonly #session = new SourceSession(this.services.machine, this.signal);
  /** By table id, when one that has failed on a value is copied again. */
  readonly #retryMs = new Map<string, number>();
  /** Those that are not complete. */
  #tables: readonly ReplicaTable[] = [];
  #isReviewDue = true;
  #stream: SlotStream | undefined;
  #streamBasis: readonly unknown[] = [];
  #snapshot: SlotSnapshot | undefined;
  #surveyMs = -Infinity;
  #acknowledgedLsn: Lsn = 0n;
  /** Those who began to wait by this turn are content once the tables have reached this place. */
  #goal: { readonly turn: number; readonly lsn: Lsn } | undefined;

  definitionsChanged(): void {
    this.#isReviewDue = true;
    this.wake();
  }

  /** Set while the table is being copied. */
  loadOf(tableId: string): LoadProgress | undefined {
    const isCopied = this.#snapshot?.tables.some(({ id }) => id === tableId);
    return isCopied ? (this.#snapshot?.loads.get(tableId) ?? { rowsRead: 0, share: 0 }) : undefined;
  }

  get #job(): SlotJob {
    return this.services.catalog.jobs.byId(this.job.id) as SlotJob;
  }

  /** Whatever keeps the whole slot from going on may be mended on the server, so it is a fault, and is tried again. */
  protected async turn(): Promise<number> {
    try {
      return await this.#follow();
    } catch (error) {
      this.supervisor.backlogs.add(this.job.id, this.nowMs);
      if (error instanceof SourceReplacedError) return this.#startOver(error.message);
      throw error instanceof UserError && !(error instanceof DiskError) ? new UnreachableError(error.message) : error;
    }
  }

  protected async abandon(): Promise<undefined> {
    const snapshot = this.#snapshot;
    this.#endSnapshot();
    this.#goal = undefined;
    this.#acknowledgedLsn = 0n;
    this.#session.close();
    await Promise.all([this.#closeStream(), snapshot?.abandon()]);
    return undefined;
  }

  async #follow(): Promise<number> {
    const { turnNumber } = this;
    if (this.#isReviewDue) await this.#reviewTables();
    const tables = this.#tables;
    if (tables.length === 0) return this.#release();
    const { options } = tables[0];
    if (this.isAwaited && !this.#goal) {
      this.#goal = { turn: turnNumber, lsn: await this.#session.ask(options, presentLsn) };
      this.#retryMs.clear();
      this.#surveyMs = -Infinity;
    }
    if (this.#snapshot?.failure) throw this.#snapshot.failure;
    if (this.nowMs >= this.#surveyMs) await this.#survey(options, tables);
    await this.#noteSnapshotErrors();

    const isNeeded =
      this.#snapshot?.result !== undefined || (this.#goal?.lsn ?? 0n) > (this.#job.progress.slot?.lsn ?? 0n);
    if (isNeeded || this.#stream?.hasInput !== false) {
      const laterMs = isNeeded ? undefined : this.#pace.waitUntilMs(this.nowMs);
      if (laterMs !== undefined) return laterMs;
      await this.#step(options, tables);
    }
    this.#stream?.watch(this.#acknowledgedLsn, () => this.wake());
    const position = this.#job.progress.slot;
    const isShort = position !== undefined && position.lsn < (this.#goal?.lsn ?? 0n);
    if (this.#goal && !isShort && !this.#snapshot && this.#surveyMs > -Infinity) {
      this.settled(this.#goal.turn);
      this.#goal = undefined;
    }
    return isShort || this.#stream?.hasInput || (this.isAwaited && !this.#goal) ? this.nowMs : this.#surveyMs;
  }

  /** Catches up with the tables that have come, gone or changed. */
  async #reviewTables(): Promise<void> {
    const { id, replicas } = this.#job;
    const tables = replicasOnSlot(this.services.catalog, id).filter((table) => !replicas[table.id]?.isComplete);
    const [before, snapshot] = [this.#tables, this.#snapshot];
    [this.#tables, this.#isReviewDue] = [tables, false];
    const wasReset = tables.some((table) => !isCurrent(replicas[table.id]) && !replicas[table.id]?.error);
    if (wasReset) this.#surveyMs = -Infinity;
    if (snapshot && !snapshot.tables.some((table) => snapshot.suits(table))) await this.abandon();
    if (Bun.deepEquals(tables, before)) return;
    // The change may be the repair of what made a table fail.
    this.#retryMs.clear();
    this.#surveyMs = -Infinity;
    if (before.length > 0) await this.#record(new Map());
  }

  async #survey(options: Options, tables: readonly ReplicaTable[]): Promise<void> {
    const [job, startedMs] = [this.#job, this.nowMs];
    const isUsingSlot = this.#stream !== undefined || this.#snapshot !== undefined;
    const found = await this.#session.ask(options, (connection, settings) =>
      survey(connection, settings, job, tables, isUsingSlot),
    );
    this.#surveyMs =
      this.nowMs +
      Math.max(LIMITS.surveyMs, Math.min(LIMITS.longestRetryMs, (this.nowMs - startedMs) * SURVEY_REST_FACTOR));
    const changed = new Map<string, Replica>();
    for (const table of tables) {
      const { replica, outdatedBy } = found.findings.get(table.id) ?? {};
      if (replica && !Bun.deepEquals(replica, job.replicas[table.id] ?? {})) changed.set(table.id, replica);
      if (outdatedBy) this.services.log("warning", `${fullName(table.name)} takes a new snapshot, as ${outdatedBy}.`);
    }
    if (changed.size > 0) await this.#record(changed, job);
    if (!this.#snapshot) await this.#startSnapshot(options, tables, found);
  }

  async #startSnapshot(options: Options, all: readonly ReplicaTable[], found: Survey): Promise<void> {
    const job = this.#job;
    const isDue = ({ id }: ReplicaTable): boolean =>
      !isCurrent(job.replicas[id]) &&
      found.findings.get(id)?.isFit === true &&
      this.nowMs >= (this.#retryMs.get(id) ?? 0);
    const tables = all.filter(isDue);
    // From here on the slot may exist, and so has to be dropped in the end.
    if ((tables.length > 0 || job.options) && !Bun.deepEquals(job.options, options)) {
      await this.commit([], () => this.services.catalog.jobs.put({ ...this.#job, options }));
    }
    if (tables.length === 0) return;
    const startups = tables.map((table) => startupOf(this.services, table, job.replicas[table.id]));
    const keepsSlot = job.progress.slot !== undefined || (found.hasSlot && startups.includes("committed-offset"));
    this.#snapshot = new SlotSnapshot(this.services, tables, job, { options, keepsSlot }, () => this.wake());
  }

  /** A snapshot that has copied nothing ends here, unless it has made the slot, which must then be kept moving. */
  async #noteSnapshotErrors(): Promise<void> {
    const snapshot = this.#snapshot;
    if (!snapshot?.result) return;
    const changed = new Map<string, Replica>();
    for (const table of snapshot.tables.filter((one) => snapshot.suits(one))) {
      const error = snapshot.result.errors.get(table.id);
      if (error === undefined) continue;
      changed.set(table.id, { ...this.#job.replicas[table.id], error });
      this.#rest(table.id, this.nowMs - snapshot.startedMs);
    }
    if (changed.size > 0) await this.#record(changed);
    if (snapshot.copies.length === 0 && (this.#job.progress.slot || !snapshot.result.position)) this.#endSnapshot();
  }

  async #step(options: Options, tables: readonly ReplicaTable[]): Promise<void> {
    const { services, supervisor } = this;
    const { backlogs } = supervisor;
    const snapshot = this.#snapshot?.result && this.#snapshot;
    const stream = await this.#streamFor(options, tables, snapshot);
    if (!stream) return;
    this.#pace.begin(this.nowMs);
    backlogs.begin(this.job.id);
    using pins = new SourceSnapshot(services);
    const bounds = { neededLsn: snapshot?.result?.position?.lsn ?? 0n, wantedLsn: this.#goal?.lsn ?? 0n };
    const result = await stream.step({ ...bounds, acknowledgedLsn: this.#acknowledgedLsn }, this.signal, (id) => {
      const copy = snapshot?.result?.copies.get(id);
      const stored = copy?.isEmptied ? [] : services.catalog.segments.liveAt(id, pins.table(id).commitNumber);
      return [...stored, ...(copy?.segments ?? [])];
    });
    backlogs.backdate(this.job.id, result.arrivedMs);
    if (snapshot || result.position.lsn !== this.#job.progress.slot?.lsn) {
      if (snapshot) this.#endSnapshot();
      const writes = [...result.writes.values(), ...(snapshot?.result?.copies.values() ?? [])];
      await this.commit(
        writes.flatMap(({ segments }) => segments),
        (commit) => {
          const changed = recordStep(commit, services, this.#job, { request: stream.request, result, snapshot });
          if (changed.size > 0) this.#recordIn(commit, changed);
          commit.afterwards(() => {
            for (const tableId of result.writes.keys()) backlogs.handOn({ ...this.job, tableId });
          });
        },
      );
    }
    backlogs.end(this.job.id, result.hasMore ? result.arrivedMs : Infinity);
    if (!this.#snapshot) this.#acknowledgedLsn = result.position.lsn;
    for (const [id, error] of result.stopped) if (error) this.#rest(id, 0);
    if (result.stopped.size > 0 || result.hasNewPartition) this.#surveyMs = -Infinity;
  }

  /** One that follows other tables is opened again. */
  async #streamFor(
    options: Options,
    tables: readonly ReplicaTable[],
    snapshot?: SlotSnapshot,
  ): Promise<SlotStream | undefined> {
    const job = this.#job;
    // These are the same objects for as long as no definition and no table's record has changed.
    const basis = [tables, job.replicas, snapshot];
    if (this.#stream && basis.every((part, index) => part === this.#streamBasis[index])) return this.#stream;
    this.#streamBasis = basis;
    const request = streamRequestOf(job, options, tables, snapshot);
    if (!request || this.#stream?.serves(request)) return this.#stream;
    await this.#closeStream();
    this.#stream = new SlotStream(this.services, request);
    await this.#stream.open(this.signal);
    return this.#stream;
  }

  /** Every table keeps its rows until its new snapshot lands, and its readers then get the difference. */
  async #startOver(reason: string): Promise<number> {
    const { catalog, log } = this.services;
    log("warning", `${this.job.name} takes a new snapshot, as ${reason}.`, { job: this.job.name, job_id: this.job.id });
    await this.abandon();
    await this.commit([], (commit) => {
      const replicas = Object.entries(this.#job.replicas);
      this.#recordIn(commit, new Map(replicas.map(([id, replica]) => [id, { ...replica, fromLsn: undefined }])));
      catalog.jobs.updateProgress(this.job.id, { slot: undefined });
    });
    return this.nowMs;
  }

  /** No table needs the slot any more. The job stays for as long as any has its record in it. */
  async #release(): Promise<number> {
    const { catalog } = this.services;
    const { turnNumber } = this;
    const { id, options, progress } = this.#job;
    await this.abandon();
    if (options) {
      await this.#session.ask(options, (connection, settings) => releaseSlot(connection, settings, progress.slot));
      this.#session.close();
    }
    if (options || replicasOnSlot(catalog, id).length === 0) {
      await this.commit([], (commit) => {
        catalog.jobs.put({ ...this.#job, options: undefined, progress: { ...progress, slot: undefined } });
        if (replicasOnSlot(catalog, id).length > 0) return;
        catalog.jobs.remove(id);
        commit.afterwards(() => this.supervisor.jobsChanged());
      });
    }
    this.supervisor.backlogs.end(id);
    this.settled(turnNumber);
    return Infinity;
  }

  /** With `basis`, a record that has changed since is left alone. */
  #record(changed: ReadonlyMap<string, Replica>, basis?: SlotJob): Promise<void> {
    const isAsItWas = ([id]: [string, Replica]): boolean =>
      !basis || toJson(basis.replicas[id] ?? {}) === toJson(this.#job.replicas[id] ?? {});
    return this.commit([], (commit) => this.#recordIn(commit, new Map([...changed].filter(isAsItWas))));
  }

  #recordIn(commit: Commit, changed: ReadonlyMap<string, Replica>): void {
    recordReplicas(commit, this.services, this.job.id, changed);
    commit.afterwards(() => {
      if (changed.values().some(({ isComplete }) => isComplete)) this.definitionsChanged();
      for (const id of changed.keys()) this.supervisor.tableChanged(id);
      this.supervisor.jobsChanged();
    });
  }

  /** The value that it failed on may be mended in Postgres, which only another copy can show. */
  #rest(tableId: string, costMs: number): void {
    this.#retryMs.set(tableId, this.nowMs + Math.max(LIMITS.surveyMs, costMs * LIMITS.retryRestFactor));
  }

  /** Tables that came meanwhile get the next one. */
  #endSnapshot(): void {
    this.#snapshot = undefined;
    this.#surveyMs = -Infinity;
  }

  async #closeStream(): Promise<void> {
    const stream = this.#stream;
    this.#stream = undefined;
    await stream?.close();
  }
}
