/**
 * The input of a FULL table that has date-formatters, by date: which dates have input that their partitions lack,
 * and which have lost input that their partitions hold. The table's ledger carries this from run to run.
 */
import * as build from "../../../../core/plan/build.ts";
import type { Plan } from "../../../../core/plan/nodes/plan.ts";
import { relationReads } from "../../../../core/plan/reads.ts";
import { feedsOf } from "../../../../core/plan/rewrite/feeds.ts";
import { planSnapshot } from "../../../../core/plan/rewrite/planning.ts";
import { compareValues, type Row } from "../../../../core/types/value.ts";
import type { Catalog } from "../../../catalog/catalog.ts";
import type { Ledger, PartitionSpec } from "../../../catalog/jobs/history.ts";
import { isRestoring, type Job } from "../../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../../catalog/objects/definitions.ts";
import type { Commit } from "../../../catalog/sqlite/database.ts";
import { fromJson, toJson } from "../../../catalog/sqlite/plain-json.ts";
import type { Input } from "../../../execution/batch/snapshot-runner.ts";
import { UNKNOWN_DATE } from "../../../execution/batch/survey.ts";
import { refreshOptionsOf } from "../../../options/refresh.ts";
import type { Partition } from "../../../storage/tables/layout.ts";
import { InputTracker, type RunInput } from "./input-tracker.ts";
import { isRepeatable, isWholeTable, type Scope, WHOLE_TABLE } from "./scope.ts";

export function datedColumns(table: MaterializedTable): string[] {
  return refreshOptionsOf(table).formatters.map(({ column }) => column);
}

export function dateOf({ values }: Partition, columns: readonly string[]): string {
  const byColumn = new Map(values);
  return toJson(columns.map((column) => byColumn.get(column) ?? null));
}

/** A version that is built from nothing has none yet. */
export function ledgerOf({ history }: Catalog, job: Job): Ledger | undefined {
  return job.role === "builds" ? job.restored?.ledger : history.ledger(job.tableId);
}

export class DatedInput {
  readonly columns: readonly string[];
  readonly #trackers: readonly InputTracker[];
  readonly #stale: Set<string>;
  readonly #expired: Set<string>;

  private constructor(
    private readonly run: RunInput,
    table: MaterializedTable,
  ) {
    const { services, job } = run;
    const { segments } = services.catalog;
    this.columns = datedColumns(table);
    const ledger = ledgerOf(services.catalog, job);
    const current = ledger?.jobId === job.id && Bun.deepEquals(ledger.columns, this.columns) ? ledger : undefined;
    this.#stale = new Set(current?.stale);
    const inherited = (earlier: Ledger): string[] =>
      expiredPartitions(earlier, segments.live(isRestoring(job) ? job.id : table.id)).map((partition) =>
        dateOf(partition, this.columns),
      );
    this.#expired = new Set(current?.expired ?? (ledger && inherited(ledger)));
    const feeds = this.#feeds();
    this.#trackers = relationReads(job.program.plan).map(
      (read) => new InputTracker(run, read, feeds.get(read.relation.id) ?? null, current?.inputs[read.relation.id]),
    );
  }

  /** Input that a joined dimension has lost does not hold back the `scheduled` partitions. */
  static async survey(run: RunInput, table: MaterializedTable, scheduled: Scope = []): Promise<DatedInput> {
    const dated = new DatedInput(run, table);
    const hasFacts = dated.#trackers.some(({ feed }) => feed);
    for (const tracker of dated.#trackers) {
      await tracker.catchUp();
      for (const date of tracker.regained) dated.#expired.delete(date);
    }
    for (const tracker of dated.#trackers) {
      for (const date of tracker.changed) dated.#stale.add(date);
      const isSpared = !tracker.feed && hasFacts ? dated.#matcher(scheduled) : () => false;
      for (const date of [...tracker.lost, ...tracker.missing])
        if (date !== UNKNOWN_DATE && !isSpared(date)) dated.#expired.add(date);
    }
    return dated;
  }

  /** The partitions that have input which they lack. */
  get late(): Scope {
    return this.#stale.has(UNKNOWN_DATE) ? WHOLE_TABLE : [...this.#stale].map((date) => this.#specOf(date));
  }

  inputsFor(scope: Scope): Record<string, Input> {
    const isWanted = this.#matcher(scope);
    const read = this.#trackers.map((tracker) => [tracker.relation, tracker.inputFor(isWanted)]);
    return { ...this.run.pinned.inputs, ...Object.fromEntries(read) };
  }

  /** After the query has read its input. */
  async checkUnreplaced(): Promise<void> {
    for (const tracker of this.#trackers) await tracker.checkUnreplaced();
  }

  /** Ask once the query has read its input, as some may have expired meanwhile. */
  async expiredIn(scope: Scope): Promise<Set<string>> {
    const isWanted = this.#matcher(scope);
    const expired = new Set([...this.#expired].filter(isWanted));
    const hasFacts = this.#trackers.some(({ feed }) => feed);
    for (const tracker of this.#trackers.filter(({ feed }) => feed || !hasFacts)) {
      for (const date of await tracker.shortDates(this.#isByDate(scope) ? scope : WHOLE_TABLE, isWanted)) {
        expired.add(date);
      }
    }
    return expired;
  }

  /**
   * Tells whether a date that gets no rows has none, unless it has expired. Under a query that reads the clock, or has
   * lost input of unknown dates, that is certain only of a date whose own input has changed.
   */
  async emptinessTest(): Promise<(date: string) => boolean> {
    const untraced = this.#trackers.filter(({ feed }) => !feed);
    const losses = await Promise.all(untraced.map((tracker) => tracker.mayHaveLost()));
    if (isRepeatable(this.run.job.program.plan) && !losses.includes(true)) return () => true;
    return (date) => untraced.length < this.#trackers.length && this.#stale.has(date);
  }

  /** The run has `changed` some partitions of its scope, and `held` others at rows that their input no longer gives. */
  record(commit: Commit, scope: Scope, changed: readonly Partition[], held: readonly Partition[]): void {
    const { services, job } = this.run;
    const { columns } = this;
    const isWhole = isWholeTable(scope);
    const isCovered = this.#isByDate(scope) ? this.#matcher(scope) : () => false;
    const changedDates = [...new Set(changed.map((partition) => dateOf(partition, columns)))];
    const expired = [...this.#expired].filter((date) => !isCovered(date));
    const heldDates = new Set(held.map((partition) => dateOf(partition, columns)));
    const isRebuilt = (date: string): boolean => isCovered(date) && !heldDates.has(date);
    services.catalog.history.putLedger(job.tableId, {
      jobId: job.id,
      columns,
      inputs: Object.fromEntries(
        this.#trackers.map((one) => [one.relation, one.record(commit, changedDates, isWhole, isRebuilt)]),
      ),
      stale: isWhole ? [] : [...this.#stale].filter((date) => !isCovered(date)),
      expired: [...new Set([...expired, ...heldDates])],
    });
  }

  #feeds(): Map<string, Plan> {
    const { job, pinned } = this.run;
    const { plan } = job.program;
    const positions = this.columns.map((name) => plan.fields.findIndex((field) => field.name === name));
    const feeds = new Map<string, Plan>();
    for (const [relation, traced] of feedsOf(plan, positions)) {
      const feed = planSnapshot(build.project(traced, build.columnsOf(traced), this.columns), job.program);
      const [read] = relationReads(feed);
      const input = pinned.inputs[relation];
      const layout = input.kind === "stored" ? input.version.layout : undefined;
      // A change does not tell what the row that it ends held: an upsert but for its key, a delete for its time.
      const isKept = (column: number): boolean =>
        layout?.changes === "upsert"
          ? layout.key.some((index) => layout.fields[index].name === read.relation.columns[column].name)
          : layout?.changes !== "retract" || read.relation.plain === true || !read.relation.columns[column].metadata;
      if (read?.columns.every(isKept)) feeds.set(relation, feed);
    }
    return feeds;
  }

  #specOf(date: string): PartitionSpec {
    return fromJson<Row>(date).map((value, index) => [this.columns[index], value]);
  }

  /** Whether the scope takes all the partitions of a date or none. */
  #isByDate(scope: Scope): boolean {
    return scope.every((spec) => spec.every(([column]) => this.columns.includes(column)));
  }

  /** Whether the scope has any partition of a date. */
  #matcher(scope: Scope): (date: string) => boolean {
    return (date) => {
      if (date === UNKNOWN_DATE) return false;
      const values = new Map(this.#specOf(date));
      return scope.some((spec) =>
        spec.every(([column, value]) => !values.has(column) || compareValues(values.get(column) ?? null, value) === 0),
      );
    };
  }
}

export function expiredPartitions(
  { columns, expired }: Ledger,
  segments: readonly { partition: Partition }[],
): Partition[] {
  const dates = new Set(expired);
  return segments.map(({ partition }) => partition).filter((partition) => dates.has(dateOf(partition, columns)));
}
