/**
 * Runs the fragments of a relation's scans over a run of its batches, on whichever thread has decoded them. The plan's own
 * dataflow then takes their output in the place of those batches.
 *
 * It decides nothing about a row that fails, or that has no event time. It throws, and its caller passes the batches on as
 * they are, so that the plan's own operators meet that row in its turn.
 */

import { type Batch, byteSize, pickColumns } from "../batch/batch.ts";
import { ownCopyOf } from "../batch/buffers.ts";
import { concatBatches } from "../batch/reshape.ts";
import { constantColumn } from "../batch/values.ts";
import type { Fragment } from "../physical/fragments.ts";
import type { PhysicalOperator } from "../physical/plan.ts";
import { timeExprs } from "../plan/nodes/relation.ts";
import type { RelationRead } from "../plan/reads.ts";
import { columnsRead } from "../types/expression.ts";
import type { Semantics } from "../types/semantics.ts";
import { NULL_TYPE } from "../types/sql-type.ts";
import { Combiner } from "./aggregate/combiner.ts";
import { Dataflow, type DataflowOptions, type Precomputed } from "./dataflow.ts";
import { OperatorMeter } from "./operator/meter.ts";
import { Exchange } from "./shards/exchange.ts";

export interface PrecomputerOptions extends Semantics, Pick<DataflowOptions, "kernel" | "pause" | "stopwatch"> {}

/** All its buffers can move to another thread, if those of the batches that were added can. */
export interface PrecomputedRows {
  /** All the rows that were added, with NULLs in the columns that no watermark reads. */
  readonly batch: Batch;
  readonly precomputed: Precomputed;
  readonly bytes: number;
}

interface Running {
  readonly operators: readonly PhysicalOperator[];
  readonly dataflow: Dataflow;
  readonly outlet: Exchange | Combiner | undefined;
  /** The id of the aggregate whose work the outlet does, and the count of that. */
  readonly aggregateId: string | undefined;
  readonly meter: OperatorMeter;
}

/** After an error it is spent. Disposing of it frees what an unfinished run holds in the kernel. */
export class Precomputer implements Disposable {
  /** Of the output since the last `finish`. */
  bytes = 0;
  readonly #fragments: readonly Running[];
  /** The positions in a batch of the columns that the watermark reads. */
  readonly #timeColumns: readonly number[];
  #times: Batch[] = [];
  #outputs: Precomputed["outputs"][number][] = [];

  constructor(
    fragments: readonly Fragment[],
    private readonly read: RelationRead,
    private readonly options: PrecomputerOptions,
  ) {
    const { kernel } = options;
    const refuse = (): never => {
      throw new Error("A fragment needs what only its job has");
    };
    const context = { ...options, nowMs: () => 0, random: refuse, skipNullTimes: refuse };
    this.#fragments = fragments.map(({ operators, output }) => {
      const untimed = operators.map((node) => (node.kind === "scan" ? { ...node, watermarked: false } : node));
      const dataflow = new Dataflow({ sources: [{ ...read, id: "source" }], operators: untimed }, context);
      // Rows that are not split stay in their batches, and in their order among the scans.
      const outlet = output.split
        ? new Exchange(kernel, output)
        : output.combinesFor && new Combiner(output.combinesFor, kernel);
      return {
        operators,
        dataflow,
        outlet,
        aggregateId: output.combinesFor?.id,
        meter: new OperatorMeter(options.stopwatch),
      };
    });
    const isTimed = fragments.some(({ operators: [scan] }) => scan.kind === "scan" && scan.watermarked);
    this.#timeColumns = isTimed
      ? columnsRead(...timeExprs(read.relation)).map((column) => read.columns.indexOf(column))
      : [];
  }

  /** Takes a batch with the columns of the read, which took `readMs` to decode. It yields wherever its caller may pause or give up. */
  *add(batch: Batch, readMs = 0): Iterable<void> {
    this.#fragments[0]?.dataflow.countReading(this.read.relation.id, readMs);
    this.#times.push(pickColumns(batch, this.#timeColumns));
    for (const fragment of this.#fragments) {
      for (const output of fragment.dataflow.push(this.read.relation.id, batch)) {
        const ready = (): Batch[] => fragment.outlet?.add(output) ?? [output];
        if (output !== this.options.pause) this.#keep(fragment, fragment.meter.combining(output.length, ready), batch);
        yield;
      }
    }
  }

  /** Ends a run of one or more batches. The next `add` begins another. */
  finish(): PrecomputedRows {
    const work = this.#fragments.flatMap((fragment) => {
      const { dataflow, outlet, aggregateId, meter } = fragment;
      // A stateless operator emits nothing at a flush. It throws for the rows that it has set aside.
      Array.from(dataflow.flush());
      this.#keep(
        fragment,
        meter.combining(0, () => outlet?.release() ?? []),
      );
      return [...dataflow.takeWork(), ...(aggregateId ? [{ id: aggregateId, ...meter.take() }] : [])];
    });
    const times = concatBatches(this.#times);
    const nulls = constantColumn(NULL_TYPE, null, times.length);
    const columns = this.read.columns.map((_, at) => times.columns[this.#timeColumns.indexOf(at)] ?? nulls);
    const bytes = this.bytes + byteSize(times) + nulls.values.length;
    const rows = { batch: { ...times, columns }, precomputed: { outputs: this.#outputs, work }, bytes };
    [this.#times, this.#outputs, this.bytes] = [[], [], 0];
    return rows;
  }

  [Symbol.dispose](): void {
    for (const { outlet } of this.#fragments) outlet?.[Symbol.dispose]();
  }

  #keep({ operators, outlet }: Running, batches: readonly Batch[], input?: Batch): void {
    for (const batch of batches) {
      const from = operators[operators.length - 1].id;
      this.#outputs.push({ from, batch: outlet instanceof Exchange ? batch : movable(batch, input) });
      this.bytes += byteSize(batch);
    }
  }
}

/** An operator may keep a column that it has emitted, so all but those that were decoded are copied. */
function movable(batch: Batch, decoded: Batch | undefined): Batch {
  const made = batch.columns.filter((column) => !decoded?.columns.includes(column));
  const copy = ownCopyOf([{ ...batch, columns: made }]);
  return { ...copy, columns: batch.columns.map((column) => copy.columns[made.indexOf(column)] ?? column) };
}
