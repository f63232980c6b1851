/** Runs a stage in DuckDB: it fills the stage's tables, in an order in which they filter each other, and then reads its query. */

import { type Batch, byteCountOf, byteSize } from "../../../core/batch/batch.ts";
import { OperatorMeter } from "../../../core/dataflow/operator/meter.ts";
import type { FunctionContext } from "../../../core/functions/definition.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { Estimator } from "../../../core/plan/cost/estimate.ts";
import { querySql } from "../../../core/plan/duckdb/query-sql.ts";
import type { DuckDbStage, Stage, StagedTable } from "../../../core/plan/duckdb/stages.ts";
import { type Plan, type Scan, typesOf } from "../../../core/plan/nodes/plan.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import { PAUSE } from "../../system/turns.ts";
import type { DuckDb, DuckDbSession } from "../duckdb/duckdb.ts";
import { INSERT_BYTES, insertsOf, TableLoader } from "../duckdb/table-loader.ts";
import type { Profiler } from "./profile.ts";
import { SemiJoins } from "./semi-joins.ts";

/** The tables of a stage wait in memory up to this size, so that they can filter each other. */
const HELD_BYTES = 96 * 2 ** 20;

export interface DuckDbEnvironment {
  /** Whether a scan of the relation costs only what its columns and its hints make it read. */
  readonly isColumnar: (relationId: string) => boolean;
  readonly estimate: Estimator;
  readonly context: FunctionContext;
  readonly kernel: Kernel;
  readonly newKernel: (spent?: Kernel) => Kernel;
  readonly duckDb: () => Promise<DuckDb>;
  readonly partialBytes: number;
  readonly profiler?: Profiler;
}

interface Host extends DuckDbEnvironment {
  /** Pushes the rows of each stage into its loader. */
  readonly load: (inputs: readonly Stage[], loaders: readonly TableLoader[]) => Promise<void>;
  /** Lets the thread's other work take a turn, and throws if the run was cancelled. */
  readonly breathe: () => Promise<void>;
}

type Insert = (table: Scan, batches: readonly Batch[]) => Promise<void>;
type NewLoader = (table: StagedTable, heldBytes: number) => TableLoader;

export class DuckDbStageRunner {
  constructor(private readonly host: Host) {}

  async *rowsOf(stage: DuckDbStage): AsyncGenerator<Batch> {
    const { plan, tables, onlyMerges } = stage;
    using resources = new DisposableStack();
    // DuckDB may still be starting, so the input is read until there is something to insert.
    let opened: { readonly session: DuckDbSession; readonly names: ReadonlyMap<Scan, string> } | undefined;
    const open = async (): Promise<NonNullable<typeof opened>> => {
      if (opened) return opened;
      const session = resources.use((await this.host.duckDb()).openSession());
      opened = { session, names: new Map(tables.map(({ scan }) => [scan, session.createTable(typesOf(scan))])) };
      return opened;
    };
    const meter = new OperatorMeter(() => performance.now());
    const staged = { rows: 0, bytes: 0 };
    const insert: Insert = async (scan, batches) => {
      for (const part of insertsOf(batches)) {
        const { session, names } = await open();
        const startedMs = performance.now();
        session.insert(names.get(scan) as string, part);
        meter.add({ rowsIn: part.length, rowsOut: 0, busyMs: performance.now() - startedMs });
        staged.rows += part.length;
        staged.bytes += byteSize(part);
        await this.host.breathe();
      }
    };
    const query = async (): Promise<Iterable<Batch>> => {
      const { session, names } = await open();
      const sql = querySql(plan, (scan) => names.get(scan) as string, this.host.context.lossyValues);
      return meter.measure(() => Iterator.from(session.query(sql, typesOf(plan))).map((batch) => batch ?? PAUSE));
    };
    const { profiler } = this.host;
    resources.defer(() => profiler?.add(plan, { ...meter.work, state: staged }, onlyMerges));
    const partials: [Plan, TableLoader][] = [];
    resources.defer(() => {
      for (const [node, { work, heldState }] of partials) profiler?.add(node, { ...work, state: heldState });
    });
    const newLoader: NewLoader = ({ scan, partial, rows }, heldBytes) => {
      const options = { partial, heldBytes, id: scan.relation.id };
      const loader = new TableLoader({ ...this.host, ...options, insert: (batches) => insert(scan, batches) });
      if (partial && profiler) partials.push([rows, loader]);
      return loader;
    };
    const wholeGroups = onlyMerges
      ? await this.#loadGroups(tables[0], newLoader(tables[0], INSERT_BYTES), insert)
      : await this.#loadTables(stage, newLoader, insert);
    for (const batch of wholeGroups ?? (await query())) {
      if (batch.length > 0) yield batch;
      await this.host.breathe();
    }
  }

  /** Returns the groups instead, if they came in one part. */
  async #loadGroups(table: StagedTable, loader: TableLoader, insert: Insert): Promise<Iterable<Batch> | undefined> {
    await this.host.load([table.input], [loader]);
    const groups = loader.wholeGroups();
    if (!groups) await insert(table.scan, (await loader.finish()) ?? []);
    return groups;
  }

  async #loadTables(stage: DuckDbStage, newLoader: NewLoader, insert: Insert): Promise<undefined> {
    const { kernel, context, estimate } = this.host;
    const semiJoins = new SemiJoins(stage, kernel, context, estimate);
    let roomBytes = bufferBytes(HELD_BYTES);
    for (let pending = stage.tables; pending.length > 0; ) {
      const round = this.#scannedWith(semiJoins.next(pending), pending);
      pending = pending.filter((table) => !round.includes(table));
      const heldBytes = (table: StagedTable): number =>
        semiJoins.concerns(table) ? roomBytes / round.length : Math.min(roomBytes, INSERT_BYTES);
      const loaders = round.map((table) => newLoader(table, heldBytes(table)));
      await this.host.load(
        round.map((table) => semiJoins.inputOf(table)),
        loaders,
      );
      for (const [index, table] of round.entries()) {
        const batches = await loaders[index].finish();
        if (batches) semiJoins.hold(table, batches);
        roomBytes -= byteCountOf(batches ?? []);
      }
    }
    for (const [scan, batches] of semiJoins.release()) await insert(scan, batches);
  }

  /** The tables that are loaded together with this one, since they read a relation that should be scanned only once. */
  #scannedWith(first: StagedTable, pending: readonly StagedTable[]): StagedTable[] {
    const costly = ({ rows }: StagedTable): Set<string> =>
      new Set(relationReads(rows).flatMap(({ relation: { id } }) => (this.host.isColumnar(id) ? [] : id)));
    const round = new Set([first]);
    for (const table of round) {
      for (const other of pending) if (!costly(table).isDisjointFrom(costly(other))) round.add(other);
    }
    return [...round];
  }
}
