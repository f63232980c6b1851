/** The worker's side of planning by cost: it takes statistics from a plan's inputs, and chooses the joins by them. */

import { type Batch, byteCountOf, pickColumns, rowCountOf } from "../../../core/batch/batch.ts";
import { concatBatches, sliceBatch } from "../../../core/batch/reshape.ts";
import { UserError } from "../../../core/errors.ts";
import { costOf } from "../../../core/plan/cost/cost.ts";
import { estimator } from "../../../core/plan/cost/estimate.ts";
import {
  type Analysis,
  type Extent,
  forGrowth,
  type Statistics,
  statisticsOf,
  type TableStatistics,
  withAnalysis,
} from "../../../core/plan/cost/statistics.ts";
import { chooseJoins, type Mode } from "../../../core/plan/joins/choose.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { type RelationRead, relationReads } from "../../../core/plan/reads.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import { sourceOf } from "../../connectors/registry.ts";
import { readSegments, type TableVersion } from "../../storage/tables/table-reader.ts";
import { Lru } from "../../system/lru.ts";
import type { Machine } from "../../system/machine.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import type { Input } from "../batch/snapshot-runner.ts";
import type { TaskContext } from "../io/context.ts";
import { openSource } from "../io/open-source.ts";

const SAMPLE_ROWS = 4096;
/** A sample ends sooner if its rows are wide, or lie in many small files. */
const SAMPLE_BYTES = 2 << 20;
const SAMPLE_PIECES = 16;
const MOST_COUNTED_ROWS = 1_000_000;
const REMEMBERED_TABLES = 256;
/** Statistics are taken again when a table's size has changed by about this factor. */
const STALE_GROWTH = 1.25;

export interface CostRequest extends Semantics {
  readonly plan: Plan;
  readonly mode: Mode;
  /** By relation id, as are the next three. */
  readonly inputs: Readonly<Record<string, Input>>;
  /** In bytes; null for an input that has no end. */
  readonly sizes: Readonly<Record<string, number | null>>;
  readonly analyses: Readonly<Record<string, Analysis | undefined>>;
  /** What to take for the inputs that have yet to be filled. */
  readonly expected?: Statistics;
}

export interface CostedPlan {
  readonly plan: Plan;
  readonly statistics: Statistics;
  /** What it is expected to hold on the dataflow, in bytes. */
  readonly cost: number;
}

interface Sample extends Extent {
  readonly batches: readonly Batch[];
}

export class Coster {
  readonly #known = new Lru<string, TableStatistics>(REMEMBERED_TABLES);

  constructor(private readonly machine: Machine) {}

  async cost(request: CostRequest, signal: AbortSignal): Promise<CostedPlan> {
    const { mode, lossyValues } = request;
    const measured: Record<string, TableStatistics> = {};
    let context: TaskContext | undefined;
    // Side workers would decode far ahead of a sample.
    const contextOf = (): TaskContext => {
      context ??= { ...this.machine, sideWorkers: undefined, kernel: newKernel() };
      return context;
    };
    for (const read of relationReads(request.plan)) {
      signal.throwIfAborted();
      const table = request.expected?.[read.relation.id] ?? (await this.#measure(contextOf, read, request));
      if (table) measured[read.relation.id] = withAnalysis(table, request.analyses[read.relation.id]);
    }
    const statistics = mode === "job" ? forGrowth(measured) : measured;
    const plan = chooseJoins(request.plan, { mode, statistics, lossyValues });
    return { plan, statistics, cost: costOf(plan, estimator(statistics)) };
  }

  async #measure(
    contextOf: () => TaskContext,
    planned: RelationRead,
    request: CostRequest,
  ): Promise<TableStatistics | undefined> {
    const { id, columns } = planned.relation;
    const [input, bytes] = [request.inputs[id], request.sizes[id]];
    if (!input || bytes === null) return undefined;
    if (input.kind === "rows")
      return summarize(planned, { rows: 0, batches: [pickColumns(input.batch, planned.columns)] });

    const size = Math.round(Math.log1p(bytes) / Math.log(STALE_GROWTH));
    const key = JSON.stringify([id, input.kind === "connector" && input.table.options, size]);
    const known = this.#known.get(key);
    const isKnown = (column: number): boolean =>
      known?.columns.some(({ name }) => name === columns[column].name) ?? false;
    const read = { ...planned, columns: planned.columns.filter((column) => !isKnown(column)), hints: [] };
    if (known && read.columns.length === 0) return known;
    try {
      const sample =
        input.kind === "stored"
          ? await sampleOfStored(contextOf(), input.version, read)
          : await sampleOfSource(contextOf(), input.table, read, semanticsOf(request));
      const added = summarize(read, sample);
      return this.#known.set(key, { ...added, columns: [...(known?.columns ?? []), ...added.columns] });
    } catch (error) {
      // Whatever reads the rows will say what is wrong with them, if it comes to read these at all.
      if (error instanceof UserError) return undefined;
      throw error;
    }
  }
}

function summarize({ relation, columns }: RelationRead, { batches, ...extent }: Sample): TableStatistics {
  const sampled = rowCountOf(batches);
  if (sampled === 0) return { rows: 0, columns: [] };
  const most = Math.min(SAMPLE_ROWS, Math.ceil((sampled * SAMPLE_BYTES) / (byteCountOf(batches) || 1)));
  const leading = (batch: Batch): Batch => sliceBatch(batch, 0, Math.min(batch.length, most));
  const names = columns.map((column) => relation.columns[column].name);
  return statisticsOf(names, leading(concatBatches(batches.map(leading))), {
    ...extent,
    rows: Math.max(extent.rows, sampled),
  });
}

function isFull(batches: readonly Batch[]): boolean {
  return rowCountOf(batches) >= SAMPLE_ROWS || batches.length >= SAMPLE_PIECES || byteCountOf(batches) >= SAMPLE_BYTES;
}

async function sampleOfStored(context: TaskContext, { segments }: TableVersion, read: RelationRead): Promise<Sample> {
  const largest = segments.toSorted((a, b) => b.weight - a.weight);
  const batches: Batch[] = [];
  for await (const batch of readSegments(context, largest, read)) {
    batches.push({ ...batch, weights: null });
    if (isFull(batches)) break;
  }
  return { batches, rows: segments.reduce((rows, { weight }) => rows + weight, 0) };
}

/** Unless the source knows its rows, they are reckoned from the share of its bytes that the first of them take. */
async function sampleOfSource(
  context: TaskContext,
  table: ConnectorTable,
  read: RelationRead,
  semantics: Semantics,
): Promise<Sample> {
  const fields = read.columns.map((column) => read.relation.columns[column]);
  const batches: Batch[] = [];
  let counted = { rows: 0, bytes: 0 };
  const reader = openSource(context, { table, read, snapshot: true, positions: new Map(), ...semantics });
  try {
    for await (const { batch, bytesDone, bytesTotal } of reader.poll()) {
      if (!batch) continue;
      if (!isFull(batches)) {
        batches.push({ ...batch, weights: null });
        const extent = isFull(batches) && (await sourceOf(table).extent?.(table, fields, { ...context, ...semantics }));
        if (extent) return { batches, ...extent };
      } else if (bytesDone > counted.bytes || counted.rows >= MOST_COUNTED_ROWS) {
        // A reader counts the bytes of a whole buffer at once, so its rows are known only when it takes the next.
        return { batches, rows: Math.round((counted.rows * bytesTotal) / (counted.bytes || bytesTotal || 1)) };
      }
      counted = { rows: counted.rows + batch.length, bytes: bytesDone };
    }
  } finally {
    await reader.close();
  }
  return { batches, rows: counted.rows };
}
