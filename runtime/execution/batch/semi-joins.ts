/**
 * Lets the tables of a DuckDB stage reduce each other, since a row costs far more to stage than to test. Those that a
 * filter leaves small are loaded first, and their keys filter the scans of the later ones. Then the later ones' keys
 * filter the earlier ones, which have waited in memory.
 *
 * A filter is a bitmap if the keys lie close together, and else a Bloom filter. A Parquet file or a stored table is scanned once for each
 * use, with that use's filters, and any other source once for all its uses in a stage.
 */

import { type Batch, rowCountOf } from "../../../core/batch/batch.ts";
import { concatColumns } from "../../../core/batch/reshape.ts";
import { columnOf } from "../../../core/batch/values.ts";
import { Evaluator } from "../../../core/expression/evaluator.ts";
import { type KeyFilter, keyFilterOf } from "../../../core/expression/key-filter.ts";
import { allOf } from "../../../core/functions/calls/call.ts";
import type { FunctionContext } from "../../../core/functions/definition.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import * as build from "../../../core/plan/build.ts";
import type { Estimator } from "../../../core/plan/cost/estimate.ts";
import { type Passage, passagesOf, type ScanColumn } from "../../../core/plan/duckdb/key-passages.ts";
import type { DuckDbStage, Stage, StagedTable } from "../../../core/plan/duckdb/stages.ts";
import { nodesOf, type Scan } from "../../../core/plan/nodes/plan.ts";

/** A filter that would leave a greater share of the rows is not worth its test. */
const MOST_KEPT_SHARE = 0.7;
/** A table of fewer rows is staged as soon as it is filtered. */
const LEAST_NARROWED_ROWS = 1024;

/** A table that is whole in memory. */
interface HeldTable {
  batches: readonly Batch[];
  rows: number;
  /** Of the rows that were scanned for it. */
  readonly share: number;
  readonly filters: Map<number, KeyFilter>;
}

export class SemiJoins {
  readonly #passages: readonly Passage[];
  /** In the order in which they were loaded. */
  readonly #held = new Map<Scan, HeldTable>();

  constructor(
    { plan }: DuckDbStage,
    private readonly kernel: Kernel,
    private readonly context: FunctionContext,
    private readonly estimate: Estimator,
  ) {
    this.#passages = passagesOf(plan);
  }

  /** Whether there is any use in holding the table's rows. */
  concerns({ scan }: StagedTable): boolean {
    return this.#passages.some(({ from, to }) => from.scan === scan || to.scan === scan);
  }

  /** The one that is expected to be smallest. A table that nothing filters waits for those that may come to filter it. */
  next(pending: readonly StagedTable[]): StagedTable {
    const ranked = pending.map((table) => {
      const passed = this.#passagesTo(table).reduce((share, { from }) => share * this.#heldBy(from).share, 1);
      const rows = passed * this.estimate(table.rows).rows;
      return { table, rows, waits: Number(rows > MOST_KEPT_SHARE * this.#scannedRows(table)) };
    });
    return ranked.sort((a, b) => a.waits - b.waits || a.rows - b.rows)[0].table;
  }

  /** The table's input, filtered by the tables that are held. */
  inputOf(table: StagedTable): Stage {
    const filters = this.#passagesTo(table).map(({ from, to }) => [to.column, this.#filterOf(from)] as const);
    return filters.length > 0 ? table.filteredInput(new Map(filters)) : table.input;
  }

  hold(table: StagedTable, batches: readonly Batch[]): void {
    const rows = rowCountOf(batches);
    this.#held.set(table.scan, {
      batches,
      rows,
      share: Math.min(1, rows / this.#scannedRows(table)),
      filters: new Map(),
    });
  }

  /** Once all are loaded: the rows that are left of each held table. */
  *release(): Generator<[Scan, readonly Batch[]]> {
    const later = new Set<Scan>();
    for (const [scan, table] of [...this.#held].reverse()) {
      const passages = this.#fewestKeys(scan, (from) => later.has(from.scan) && this.#heldBy(from).rows < table.rows);
      if (passages.length > 0 && table.rows >= LEAST_NARROWED_ROWS) this.#narrow(table, passages);
      later.add(scan);
      yield [scan, table.batches];
    }
  }

  #narrow(table: HeldTable, passages: readonly Passage[]): void {
    const terms = passages.map(({ from, to }) => this.#filterOf(from)(build.columnOf(to.scan, to.column)));
    const evaluator = new Evaluator([allOf(terms)], this.kernel, this.context);
    table.batches = table.batches.flatMap((batch) => {
      const rows = evaluator.select(batch);
      return rows.length > 0 ? gatherBatch(this.kernel, batch, rows) : [];
    });
    table.rows = rowCountOf(table.batches);
    table.filters.clear();
  }

  /** A table that is whole, such as a list of chosen ids, may still have few of the other's keys. */
  #passagesTo(table: StagedTable): Passage[] {
    const { columns } = this.estimate(table.rows);
    return this.#fewestKeys(table.scan, (from, to) => {
      const { share, rows } = this.#heldBy(from);
      return share <= MOST_KEPT_SHARE || rows <= MOST_KEPT_SHARE * (columns.get(to.column)?.distinct ?? 0);
    });
  }

  /** For each of the scan's columns, the passage from the smallest of the held tables that are of use. */
  #fewestKeys(scan: Scan, isOfUse: (from: ScanColumn, to: ScanColumn) => boolean): Passage[] {
    const open = this.#passages
      .filter(({ from, to }) => to.scan === scan && this.#held.has(from.scan) && isOfUse(from, to))
      .sort((a, b) => this.#heldBy(b.from).rows - this.#heldBy(a.from).rows);
    return [...new Map(open.map((passage) => [passage.to.column, passage])).values()];
  }

  #filterOf(from: ScanColumn): KeyFilter {
    const { batches, filters } = this.#heldBy(from);
    return filters.getOrInsertComputed(from.column, (column) => {
      const parts = batches.map(({ columns }) => columns[column]);
      return keyFilterOf(this.kernel, concatColumns([columnOf(from.scan.fields[column].type, []), ...parts]));
    });
  }

  #heldBy({ scan }: ScanColumn): HeldTable {
    return this.#held.get(scan) as HeldTable;
  }

  #scannedRows({ rows }: StagedTable): number {
    return nodesOf(rows).reduce(
      (most, node) => (node.kind === "scan" ? Math.max(most, this.estimate(node).rows) : most),
      1,
    );
  }
}
