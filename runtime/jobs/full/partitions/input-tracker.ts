/** What a table of dated partitions knows of one relation that it reads: how far it has looked, and which dates each split feeds. */

import { UnreachableError, UserError } from "../../../../core/errors.ts";
import type { Plan } from "../../../../core/plan/nodes/plan.ts";
import { type RelationRead, relationReads } from "../../../../core/plan/reads.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import type { TrackedInput } from "../../../catalog/jobs/history.ts";
import type { Job } from "../../../catalog/jobs/job.ts";
import { positionsOf } from "../../../catalog/jobs/jobs.ts";
import type { Commit } from "../../../catalog/sqlite/database.ts";
import { isExpired, type Position } from "../../../connectors/connector/source.ts";
import { sourceOf } from "../../../connectors/registry.ts";
import type { Input } from "../../../execution/batch/snapshot-runner.ts";
import {
  STORED_SPLIT,
  type Survey,
  type SurveyRequest,
  splitOf,
  type Tally,
  UNKNOWN_DATE,
} from "../../../execution/batch/survey.ts";
import type { Services } from "../../../services/services.ts";
import type { TableVersion } from "../../../storage/tables/table-reader.ts";
import { SourceReplacedError } from "../../../system/errors.ts";
import type { PinnedInputs } from "../../inputs/pinned-inputs.ts";
import type { SourceSnapshot } from "../../inputs/source-snapshot.ts";
import { type Scope, scopedPlan } from "./scope.ts";

/** The job, and its input as one run sees it. */
export interface RunInput {
  readonly services: Services;
  readonly job: Job;
  readonly snapshot: SourceSnapshot;
  readonly pinned: PinnedInputs;
  readonly signal: AbortSignal;
}

const NO_SURVEY: Survey = { tallies: new Map(), positions: new Map(), retracted: new Set() };

export class InputTracker {
  /** The dates whose input has changed, and those that have lost some, since the last run looked. */
  readonly changed = new Set<string>();
  readonly lost = new Set<string>();
  /** The dates of input that had expired, and has since come back or been replaced. */
  readonly regained = new Set<string>();
  readonly #tallies: Map<string, Tally>;
  readonly #positions: Map<string, Position>;
  readonly #moved = new Set<string>();
  readonly #input: Input;

  constructor(
    private readonly run: RunInput,
    private readonly read: RelationRead,
    /** Null if it cannot be told which dates a row belongs to. */
    readonly feed: Plan | null,
    private readonly known: TrackedInput | undefined,
  ) {
    this.#tallies = new Map(known?.tallies);
    this.#positions = positionsOf(run.services.catalog.jobs.positions(run.job.id), this.relation);
    this.#input = run.pinned.inputs[this.relation];
  }

  get relation(): string {
    return this.read.relation.id;
  }

  get #tableId(): string {
    return this.run.job.program.sources[this.relation].tableId;
  }

  /** The dates that are fed by splits which have left the source. */
  get missing(): string[] {
    return Object.keys(sumOf(this.#expiredTallies()));
  }

  /** Reads what is new, and no more. */
  async catchUp(): Promise<void> {
    const input = this.#input;
    if (input.kind === "stored") return this.#catchUpWithTable(input);
    if (input.kind !== "connector") return;
    if (!this.known) return this.#replace(await this.#survey(input), "rewritten");
    try {
      this.#add(await this.#survey({ ...input, from: this.#positions }));
    } catch (error) {
      const isRewritten = error instanceof SourceReplacedError;
      // A topic may have lost the place to go on from. Any other mistake shows again.
      if (!isRewritten && (!(error instanceof UserError) || error instanceof UnreachableError)) throw error;
      this.#replace(await this.#survey(input), isRewritten ? "rewritten" : "expired");
    }
  }

  /** Only the splits that feed the wanted dates, and only as far as they have been surveyed. */
  inputFor(isWanted: (date: string) => boolean): Input {
    const input = this.#input;
    if (input.kind !== "connector" || !this.feed) return input;
    const feedsAny = (split: string): boolean => Object.keys(this.#tallies.get(split) ?? {}).some(isWanted);
    const wanted = [...this.#positions].filter(([split, position]) => !isExpired(position) && feedsAny(split));
    return { ...input, until: new Map(wanted) };
  }

  /** A reader passes over a file that was written again after its survey, so the run must start over. */
  async checkUnreplaced(): Promise<void> {
    if (this.#input.kind !== "connector" || !this.feed) return;
    // The next run takes all of such a source for changed.
    if (sourceOf(this.#input.table).changesInPlace) return;
    const again = await this.#survey({ ...this.#input, from: this.#positions }).catch((error) => {
      if (error instanceof SourceReplacedError) throw new Error(error.message);
      // A mistake in newer input is for the next run to find.
      if (!(error instanceof UserError)) throw error;
    });
    if (again && again.retracted.size > 0) throw new Error("A file was replaced while the run read it");
  }

  /** Whether the source may lack something that it once held. */
  async mayHaveLost(input = this.#input): Promise<boolean> {
    const { services, job } = this.run;
    if (input.kind === "rows") return false;
    if (input.kind === "stored") return services.catalog.segments.lastExpiry(this.#tableId) > 0;
    const request = { table: input.table, positions: input.until ?? this.#positions, ...semanticsOf(job.program) };
    return (await services.workers.quick.call("findLoss", request)) !== undefined;
  }

  /** The wanted dates that lack rows which were once counted, as when a split expires from its start. */
  async shortDates(scope: Scope, isWanted: (date: string) => boolean): Promise<string[]> {
    const input = this.inputFor(isWanted);
    if (input.kind === "rows" || !(await this.mayHaveLost(input))) return [];
    const counted = sumOf(this.#tallies.values());
    const dates = Object.keys(counted).filter(isWanted);
    if (!this.feed) return input.kind === "stored" ? [] : dates;
    const { tallies } = await this.#survey(input, scopedPlan(this.feed, scope, this.run.job.program));
    const present = sumOf(tallies.values());
    return dates.filter((date) => (present[date] ?? 0) < counted[date]);
  }

  /** Input of unknown dates is taken to feed those that changed in the runs which read it, up to the first whole one. */
  record(
    commit: Commit,
    changedDates: readonly string[],
    isWhole: boolean,
    isRebuilt: (date: string) => boolean,
  ): TrackedInput {
    const { services, job, snapshot } = this.run;
    const { relation } = this;
    for (const tally of this.#expiredTallies()) {
      for (const date of Object.keys(tally)) if (date === UNKNOWN_DATE || isRebuilt(date)) delete tally[date];
    }
    for (const tally of this.#tallies.values()) {
      if (!(UNKNOWN_DATE in tally)) continue;
      for (const date of changedDates) tally[date] = 1;
      if (isWhole) delete tally[UNKNOWN_DATE];
    }
    const moves = [...this.#moved].map((split) => ({ relation, split, position: this.#positions.get(split) ?? null }));
    services.catalog.jobs.movePositions(job.id, moves);
    const stored = this.#input.kind === "stored" ? snapshot.table(this.#tableId) : undefined;
    const needsCursor = this.feed && this.#input.kind === "stored" && !this.#input.version.layout.plainFiles;
    if (stored && (needsCursor || services.catalog.jobs.cursors(job.id).has(this.#tableId))) {
      services.catalog.jobs.moveCursor(job.id, this.#tableId, stored.commitNumber);
      services.storage.collect(commit, this.#tableId);
    }
    return { tallies: [...this.#tallies], version: stored?.version ?? 0 };
  }

  async #catchUpWithTable(input: Input & { kind: "stored" }): Promise<void> {
    const { services, job, snapshot } = this.run;
    const id = this.#tableId;
    const { commitNumber, version } = snapshot.table(id);
    if (version === this.known?.version) return;
    if (!this.feed) {
      if (this.#hasExpiredRows) this.#lose(STORED_SPLIT);
      return this.#add({ ...NO_SURVEY, tallies: new Map([[STORED_SPLIT, { [UNKNOWN_DATE]: 0 }]]) });
    }
    const { segments } = services.catalog;
    if (input.version.layout.plainFiles) return this.#catchUpWithPartitions(input.version);
    const cursor = this.known && services.catalog.jobs.cursors(job.id).get(id);
    if (cursor === undefined || segments.changesLostTo(id, cursor)) {
      this.#replace(await this.#survey(input), cursor === undefined ? "rewritten" : "expired");
    } else {
      this.#add(await this.#survey({ kind: "changes", commits: segments.commitsBetween(id, cursor, commitNumber) }));
    }
  }

  /** It needs no cursor, which would keep the old files in a FULL table's folder until the next run. */
  async #catchUpWithPartitions({ layout, segments }: TableVersion): Promise<void> {
    const before = sumOf(this.#tallies.values());
    const present = new Set(segments.map(splitOf));
    for (const split of this.#tallies.keys()) if (!present.has(split)) this.#retract(split);
    const unseen = segments.filter((segment) => !this.#tallies.has(splitOf(segment)));
    this.#add(await this.#survey({ kind: "stored", version: { layout, segments: unseen } }));
    if (!this.#hasExpiredRows) return;
    const after = sumOf(this.#tallies.values());
    for (const date of Object.keys(before)) if ((after[date] ?? 0) < before[date]) this.lost.add(date);
  }

  /** Whether a stored table's retention has removed rows since the last run. */
  get #hasExpiredRows(): boolean {
    return this.run.services.catalog.segments.lastExpiry(this.#tableId) > (this.known?.version ?? 0);
  }

  #expiredTallies(): Tally[] {
    return [...this.#tallies]
      .filter(([split]) => isExpired(this.#positions.get(split) ?? {}))
      .map(([, tally]) => tally);
  }

  #retract(split: string): void {
    for (const date of Object.keys(this.#tallies.get(split) ?? {})) {
      this.changed.add(date);
      if (isExpired(this.#positions.get(split) ?? {})) this.regained.add(date);
    }
    // Input whose dates cannot be traced may have fed any.
    if (!this.feed) this.changed.add(UNKNOWN_DATE);
    this.#tallies.delete(split);
  }

  #add({ tallies, positions, retracted }: Survey): void {
    for (const split of retracted) this.#retract(split);
    for (const [split, tally] of tallies) {
      for (const date of Object.keys(tally)) this.changed.add(date);
      this.#tallies.set(split, sumOf([this.#tallies.get(split) ?? {}, tally]));
    }
    for (const [split, position] of positions) this.#move(split, position);
  }

  /** Takes a survey from the start, and compares it with what was known. */
  #replace({ tallies, positions }: Survey, cause: "rewritten" | "expired"): void {
    for (const split of this.#positions.keys()) if (!positions.has(split)) this.#move(split, null);
    for (const split of new Set([...this.#tallies.keys(), ...tallies.keys()])) {
      const position = positions.get(split);
      if (this.known && position && Bun.deepEquals(position, this.#positions.get(split))) continue;
      const [before, after] = [this.#tallies.get(split) ?? {}, tallies.get(split) ?? {}];
      for (const date of Object.keys({ ...before, ...after })) {
        this.changed.add(date);
        if (cause === "expired" && (after[date] ?? 0) < (before[date] ?? 0)) this.lost.add(date);
      }
      this.#tallies.set(split, this.feed ? after : { ...before, [UNKNOWN_DATE]: 0 });
    }
    for (const [split, position] of positions) this.#move(split, position);
  }

  #move(split: string, position: Position | null): void {
    this.#moved.add(split);
    if (position) {
      this.#positions.set(split, position);
    } else {
      this.#positions.delete(split);
      this.#lose(split);
    }
  }

  #lose(split: string): void {
    for (const date of Object.keys(this.#tallies.get(split) ?? {})) this.lost.add(date);
    this.#tallies.delete(split);
  }

  #survey(input: SurveyRequest["input"], feed = this.feed): Promise<Survey> {
    const { services, job, signal } = this.run;
    const [read] = feed
      ? relationReads(feed)
      : [{ ...this.read, columns: this.read.relation.key.toSorted((a, b) => a - b) }];
    if (!read) return Promise.resolve(NO_SURVEY);
    return services.workers.refresh.call("survey", { input, read, feed, ...semanticsOf(job.program) }, { signal });
  }
}

function sumOf(tallies: Iterable<Tally>): Tally {
  const sum: Tally = {};
  for (const tally of tallies) for (const [date, rows] of Object.entries(tally)) sum[date] = (sum[date] ?? 0) + rows;
  return sum;
}
