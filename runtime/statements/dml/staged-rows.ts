/** Rows that queries have written to files, and that count only once they are committed, all together. */
import { UserError } from "../../../core/errors.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { PartitionSpec } from "../../catalog/jobs/history.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Target, Upload, Write } from "../../execution/batch/snapshot-runner.ts";
import { isInScope } from "../../jobs/full/partitions/scope.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import { SourceSnapshot } from "../../jobs/inputs/source-snapshot.ts";
import type { Services } from "../../services/services.ts";
import type { Segment, SegmentDraft } from "../../storage/tables/segment.ts";
import type { StatementContext } from "../context/context.ts";
import { openQuery } from "../query/query.ts";
import { addedSince, copiesOf } from "./rewrites.ts";

/** A spec stands for the partitions that get rows, or if it is complete for that one, even if it gets none. */
type Replaced = "nothing" | "all" | PartitionSpec;

interface Staged {
  readonly table: StoredTable;
  readonly segments: readonly SegmentDraft[];
  readonly replaces: Replaced;
  /** The commit at which the table was read, if these rows come from its own and take their place. */
  readonly readAt: number | undefined;
}

export class StagedRows implements Disposable {
  #staged: Staged[] = [];
  readonly #snapshot: SourceSnapshot;

  constructor(private readonly context: StatementContext) {
    this.#snapshot = new SourceSnapshot(context);
  }

  /** Returns how many rows the query had. The table need not be in the catalog until the commit. */
  async add(table: StoredTable, plan: Plan, replaces: Replaced, action: Write["action"] = "insert"): Promise<number> {
    const { context } = this;
    using open = await openQuery(context, plan, this.#snapshot);
    const write = { query: open.query, target: targetOf(context, table), action };
    const { segments, rowsWritten } = await open.worker.call("write", write, { signal: context.signal });
    const isRewrite = (action !== "insert" || replaces !== "nothing") && table.id in open.query.inputs;
    const readAt = isRewrite ? this.#snapshot.table(table.id).commitNumber : undefined;
    this.#staged.push({ table, segments, replaces, readAt });
    return rowsWritten;
  }

  /** The same for the rows of an upload, whose body moves to the worker. */
  async addUpload(table: StoredTable, upload: Omit<Upload, "target">): Promise<number> {
    const { context } = this;
    const options = { signal: context.signal, handOver: [upload.body] };
    const written = await context.workers.quick.call(
      "upload",
      { ...upload, target: targetOf(context, table) },
      options,
    );
    this.#staged.push({ table, segments: written.segments, replaces: "nothing", readAt: undefined });
    return written.rowsWritten;
  }

  /** `first` joins the same commit. */
  commit<T>(first?: (commit: Commit) => T): Promise<T | undefined> {
    const { context } = this;
    const staged = this.#staged.splice(0);
    const files = staged.flatMap(({ segments }) => segments);
    const change = (commit: Commit): T | undefined => {
      const result = first?.(commit);
      const removed = staged.map((one) => this.#replacedBy(one));
      for (const { table } of staged) checkUnaltered(context, table);
      const restored = staged.map((one, index) => this.#displacedBy(commit, one, removed[index]));
      for (const [index, { table, segments }] of staged.entries()) {
        context.storage.change(commit, table, [...segments, ...restored[index]], removed[index]);
      }
      return result;
    };
    return context.storage.commitFiles(files, change, context.planner.over(context.catalog));
  }

  [Symbol.dispose](): void {
    this.#snapshot[Symbol.dispose]();
    this.context.storage.discard(this.#staged.flatMap(({ segments }) => segments));
  }

  /** The rows that were inserted while a rewrite ran, as far as it would remove them or replace them by their key. */
  #displacedBy(commit: Commit, { table, segments, readAt }: Staged, removed: readonly Segment[]): SegmentDraft[] {
    if (readAt === undefined || segments.length + removed.length === 0) return [];
    const emptied = new Set(removed.map(({ partition }) => partition.path));
    const displaced = addedSince(this.context, commit, table, readAt).filter(
      ({ partition }) => table.layout.changes === "upsert" || emptied.has(partition.path),
    );
    return displaced.length > 0 ? copiesOf(this.context, table, displaced) : [];
  }

  #replacedBy({ table, segments, replaces }: Staged): Segment[] {
    if (replaces === "nothing") return [];
    const live = this.context.catalog.segments.live(table.id);
    if (replaces === "all") return live;
    const written = new Set(segments.map(({ partition }) => partition.path));
    const isStatic = replaces.length === table.partitionBy.length;
    return live.filter(({ partition }) => (isStatic ? isInScope(partition, replaces) : written.has(partition.path)));
  }
}

/** Nothing else writes the table during `work`. Its jobs and the `others` then go on from their last commits. */
export function whileUnwritten<T>(
  { catalog, storage, supervisor }: StatementContext,
  tableId: string,
  others: readonly Job[],
  work: () => Promise<T>,
): Promise<T> {
  const jobIds = [...catalog.jobs.writing(tableId), ...others].map(({ id }) => id);
  return storage.writeLock(tableId).exclusive(() => supervisor.pausing(jobIds, work));
}

export function targetOf({ catalog }: Services, { id, layout }: StoredTable): Target {
  return { layout, partitions: layout.partitionBy.length > 0 ? catalog.segments.partitions(id) : new Map() };
}

/** The table may have been dropped or reshaped while its rows were being written. */
export function checkUnaltered(services: Services, table: StoredTable): void {
  if (toJson(storedTable(services, table.id).layout) === toJson(table.layout)) return;
  throw new UserError(`The table '${table.name[2]}' was altered meanwhile, and nothing was written. Try again.`);
}
