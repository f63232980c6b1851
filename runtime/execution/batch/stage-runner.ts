/** One run of a staged plan. Each stage pulls plain rows, with no weights, from those beneath it. */

import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import { sliceBatch } from "../../../core/batch/reshape.ts";
import { consolidate, plainRows } from "../../../core/consolidate/consolidate.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import type { OperatorStats } from "../../../core/dataflow/stage-stats.ts";
import { type Kernel, kernelStateLimit } from "../../../core/kernel/kernel.ts";
import type { StateStorage } from "../../../core/kernel/stored-state.ts";
import type { MemoryAccount } from "../../../core/memory.ts";
import { type Fragment, scanFragmentsOf } from "../../../core/physical/fragments.ts";
import { lower } from "../../../core/physical/lower.ts";
import { withIds } from "../../../core/physical/plan.ts";
import type {
  DataflowStage,
  LimitStage,
  PartitionedStage,
  SortStage,
  Stage,
} from "../../../core/plan/duckdb/stages.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { declares } from "../../../core/plan/nodes/registry.ts";
import { emitsOnlyInserts } from "../../../core/plan/properties.ts";
import { type RelationRead, relationReads } from "../../../core/plan/reads.ts";
import type { JobState } from "../../storage/state/job-state.ts";
import { Stash } from "../../storage/state/stash.ts";
import type { Disk } from "../../system/disk.ts";
import { lapMs, PAUSE, politely, turnTaker } from "../../system/turns.ts";
import type { TableLoader } from "../duckdb/table-loader.ts";
import type { ScannedBatch } from "../io/handing-out.ts";
import { HeldChanges } from "../io/held-changes.ts";
import type { Lookups } from "../io/lookups.ts";
import { SpilledRows } from "../io/spilled-rows.ts";
import { type DuckDbEnvironment, DuckDbStageRunner } from "./duckdb-stage.ts";
import { sortExternally } from "./external-sort.ts";
import type { Attempt } from "./spilling.ts";

/** The state that a partition aims for, unless the run may have less. */
const PARTITION_BYTES = 256 * 2 ** 20;
/** Spilling a run this small would take more memory than it saves. */
const LEAST_RUN_BYTES = 16 * 2 ** 20;

export interface RunEnvironment extends DuckDbEnvironment {
  /** It may have the fragments run where it decodes the rows. */
  readonly scan: (read: RelationRead, fragments: readonly Fragment[]) => AsyncIterable<ScannedBatch>;
  readonly lookups?: Lookups;
  readonly signal?: AbortSignal;
  readonly attempt: Attempt;
  readonly account: MemoryAccount;
  /** Without it, nothing is evicted. */
  readonly newState?: (kernel: Kernel) => JobState;
  readonly disk: Disk;
  readonly newSpillPath: () => string;
}

/** A batch from one of several stages that run together. */
interface Output {
  readonly stage: number;
  readonly batch: Batch;
}

export class StageRunner {
  readonly #kernel: Kernel;
  readonly #takeTurn = turnTaker();
  readonly #duckDbRunner: DuckDbStageRunner;

  constructor(private readonly environment: RunEnvironment) {
    this.#kernel = environment.kernel;
    this.#duckDbRunner = new DuckDbStageRunner({
      ...environment,
      load: (inputs, loaders) => this.#load(inputs, loaders),
      breathe: () => this.#breathe(),
    });
  }

  rowsOf(stage: Stage): AsyncIterable<Batch> {
    switch (stage.kind) {
      case "dataflow":
        return this.#dataflowRows(stage);
      case "duckdb":
        return this.#duckDbRunner.rowsOf(stage);
      case "limit":
        return this.#limitedRows(stage);
      case "partitioned":
        return this.#partitionedRows(stage);
      case "sort":
        return this.#sortedRows(stage);
    }
  }

  /** The weighted rows of a plan that runs whole on the dataflow, in the order in which it makes them. */
  changesOf(plan: Plan): AsyncIterable<Batch> {
    return batchesOf(this.#changesOf([{ kind: "dataflow", plan, inputs: new Map() }]));
  }

  async #breathe(): Promise<void> {
    await this.#takeTurn();
    const { signal, account, attempt } = this.environment;
    signal?.throwIfAborted();
    account.hold(this.#kernel.residentBytes);
    this.#kernel.withStateLimit(attempt.canBeginAgain ? this.#allowedBytes : kernelStateLimit());
  }

  get #allowedBytes(): number {
    return Math.min(kernelStateLimit(), Math.max(LEAST_RUN_BYTES, this.environment.account.allowedBytes));
  }

  async *#limitedRows({ input, offset, limit: count }: LimitStage): AsyncGenerator<Batch> {
    if (count === 0) return;
    const end = offset + (count ?? Infinity);
    let seen = 0;
    for await (const batch of this.rowsOf(input)) {
      const [from, to] = [Math.max(0, offset - seen), Math.min(batch.length, end - seen)];
      if (from < to) yield sliceBatch(batch, from, to);
      seen += batch.length;
      if (seen >= end) return;
    }
  }

  async *#sortedRows({ input, order }: SortStage): AsyncGenerator<Batch> {
    using stash = new Stash(this.environment);
    for await (const batch of sortExternally(this.#kernel, stash, this.rowsOf(input), order)) {
      yield batch;
      await this.#breathe();
    }
  }

  async *#partitionedRows({ plan, inputs }: PartitionedStage): AsyncGenerator<Batch> {
    const { disk, newSpillPath, newKernel } = this.environment;
    using files = new DisposableStack();
    const spilled = inputs.map(({ key }) => files.use(new SpilledRows(disk, newSpillPath(), this.#kernel, key)));
    for (const [port, { input }] of inputs.entries()) {
      for await (const batch of this.rowsOf(input)) spilled[port].add(batch);
      spilled[port].flush();
    }
    let kernel: Kernel | undefined;
    for (const buckets of SpilledRows.partitions(spilled, Math.min(this.#allowedBytes, PARTITION_BYTES))) {
      kernel = newKernel(kernel);
      const scan = ({ relation, columns }: RelationRead): AsyncIterable<Batch> => {
        const port = inputs.findIndex((input) => input.scan.relation.id === relation.id);
        return politely(spilled[port].read(buckets).map((batch) => pickColumns(batch, columns)));
      };
      yield* new StageRunner({ ...this.environment, kernel, scan }).rowsOf({
        kind: "dataflow",
        plan,
        inputs: new Map(),
      });
    }
  }

  async *#dataflowRows(stage: DataflowStage): AsyncGenerator<Batch> {
    const changes = batchesOf(this.#changesOf([stage]));
    if (emitsOnlyInserts(stage.plan)) {
      for await (const batch of changes) yield* plainRows(this.#kernel, batch);
      return;
    }
    using held = new HeldChanges(this.environment, [...stage.plan.fields.keys()]);
    for await (const batch of changes) held.add(batch);
    for (const batch of held.takeParts().flatMap((part) => consolidate(this.#kernel, part))) {
      for (const rows of plainRows(this.#kernel, batch)) {
        yield rows;
        await this.#breathe();
      }
    }
  }

  /** Runs the stages side by side, so that a relation which several of them read is scanned once. `loaders` will take their rows. */
  async *#changesOf(stages: readonly DataflowStage[], loaders: readonly TableLoader[] = []): AsyncGenerator<Output> {
    const { context, scan, lookups, profiler } = this.environment;
    await using states = new AsyncDisposableStack();
    // What is precomputed for them all names each operator by its id.
    const plans = stages.map(({ plan }, stage) =>
      withIds(
        lower(plan, "singleFlush"),
        ({ id }) => `${stage}-${id}`,
        ({ id }) => id,
      ),
    );
    const dataflows = stages.map(({ plan }, stage) => {
      const storage = this.#storageFor(plan, states);
      return new Dataflow(plans[stage], {
        ...context,
        kernel: this.#kernel,
        storage,
        pause: PAUSE,
        lookUp: lookups?.find,
        stopwatch: profiler && (() => performance.now()),
      });
    });
    const held: (OperatorStats[] | undefined)[] = [];
    // A LIMIT may end this early.
    states.defer(() => {
      for (const [stage, { plan }] of stages.entries()) {
        profiler?.addDataflow(plan, plans[stage], dataflows[stage].operatorStats(), held[stage]);
      }
    });
    const inputs = new Map(stages.flatMap((stage) => [...stage.inputs]));
    // Only the scans of this union matter, so its inputs need not have the same columns.
    for (const read of relationReads({ kind: "union", inputs: stages.map(({ plan }) => plan), fields: [] })) {
      const { id } = read.relation;
      const readers = dataflows.flatMap((dataflow, stage) => {
        const own = dataflow.reads.find(({ relation }) => relation.id === id);
        return own ? [{ dataflow, stage, columns: own.columns.map((column) => read.columns.indexOf(column)) }] : [];
      });
      const input = inputs.get(id);
      const fragments = plans.flatMap((plan, stage) => scanFragmentsOf(plan, id, 1, loaders[stage]?.route));
      const batches: AsyncIterable<ScannedBatch> = input ? this.rowsOf(input) : scan(read, fragments);
      lapMs();
      for await (const { precomputed, decodeMs, ...batch } of batches) {
        // Whoever precomputed a batch has timed its decoding.
        if (precomputed) for (const loader of loaders) loader.adopt(precomputed);
        else readers[0].dataflow.countReading(id, decodeMs ?? lapMs());
        await this.#breathe();
        for (const { dataflow, stage, columns } of readers) {
          yield* this.#outputs(stage, dataflow.push(id, pickColumns(batch, columns), {}, precomputed));
        }
        lapMs();
      }
      for (const { dataflow, stage } of readers) yield* this.#outputs(stage, dataflow.drained(id, { ended: true }));
    }
    for (const [stage, dataflow] of dataflows.entries()) {
      held[stage] = profiler && dataflow.operatorStats();
      yield* this.#outputs(stage, dataflow.flush());
    }
  }

  /** Eviction is the last resort, as DuckDB and partitions read the disk in order, and a cache reads it by key. */
  #storageFor(plan: Plan, states: AsyncDisposableStack): StateStorage | undefined {
    const { newState, attempt } = this.environment;
    if (!newState || !canEvict(plan)) return undefined;
    const state = states.adopt(newState(this.#kernel), (opened) => opened.close());
    return {
      get budgetBytes() {
        return attempt.canBeginAgain ? Infinity : Math.max(LEAST_RUN_BYTES, state.budgetBytes);
      },
      open: (name, layout) => state.open(name, layout),
      stash: (batch) => state.stash(batch),
    };
  }

  async *#outputs(stage: number, batches: Iterable<Batch>): AsyncGenerator<Output> {
    for (const batch of batches) {
      if (batch === PAUSE) await this.environment.lookups?.arrival();
      else yield { stage, batch };
      await this.#breathe();
    }
  }

  async #load(inputs: readonly Stage[], loaders: readonly TableLoader[]): Promise<void> {
    const together = inputs.filter((input) => input.kind === "dataflow" && emitsOnlyInserts(input.plan));
    const loading = together.map((input) => loaders[inputs.indexOf(input)]);
    for await (const { stage, batch } of this.#changesOf(together as DataflowStage[], loading)) {
      await loading[stage].push(batch);
    }
    for (const [index, input] of inputs.entries()) {
      if (!together.includes(input)) for await (const rows of this.rowsOf(input)) await loaders[index].push(rows);
    }
  }
}

async function* batchesOf(outputs: AsyncIterable<Output>): AsyncGenerator<Batch> {
  for await (const { batch } of outputs) yield batch;
}

/** An operator that is evicted emits early what it held for the flush, and `emitsOnlyInserts` would then be untrue of it. */
function canEvict(plan: Plan): boolean {
  const nodes = [...nodesOf(plan)];
  const readsTime = nodes.some((node) => node.kind === "scan" && node.watermarked);
  const emitsEarly = ({ kind }: Plan): boolean =>
    kind === "rank" || kind === "over" || kind === "sort" || (kind === "aggregate" && readsTime);
  return nodes.some((node) => declares(node, "keepsState")) && !nodes.some(emitsEarly);
}
