/** Fills one staged table, in few large inserts, and by way of its partial aggregate if it has one. */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { plainRows } from "../../../core/consolidate/consolidate.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import type { FunctionContext } from "../../../core/functions/definition.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { combiningFor, planOf, type Route } from "../../../core/physical/fragments.ts";
import { lower } from "../../../core/physical/lower.ts";
import type { PhysicalPlan } from "../../../core/physical/plan.ts";
import type { Aggregate } from "../../../core/plan/nodes/plan.ts";

/** DuckDB plans each insert as a query, which takes about as long as copying a megabyte. */
const INSERT_BYTES = 4 * 2 ** 20;
const INSERT_ROWS = 2 ** 18;
/** Of the state that the kernel may hold. An index that doubles can add two thirds at once. */
const PARTIAL_FULLNESS = 0.4;

export interface LoaderOptions {
  readonly partial: Aggregate | undefined;
  /** The partial groups are handed over, and begun afresh, when they take this much. */
  readonly partialBytes: number;
  /** Holds the first groups. Later ones get a new kernel each time, since dropping it is what frees them. */
  readonly kernel: Kernel;
  readonly newKernel: () => Kernel;
  readonly context: FunctionContext;
  readonly insert: (batches: readonly Batch[]) => Promise<void>;
}

export class TableLoader {
  /** What may be done to rows before they are pushed. */
  readonly route: Route;
  readonly #partial: PhysicalPlan | undefined;
  #waiting: Batch[] = [];
  #waitingBytes = 0;
  #waitingRows = 0;
  #groups: Groups | undefined;
  #hasStaged = false;

  constructor(private readonly options: LoaderOptions) {
    const aggregate = options.partial && lower(options.partial).operators.at(-1);
    this.#partial = aggregate && planOf({ operators: [aggregate] });
    this.route = aggregate ? combiningFor(aggregate) : {};
    // An aggregate with no keys has a row even if no input comes.
    if (this.#partial) this.#groups = this.#newGroups(this.#partial, options.kernel);
  }

  /** Takes inserts, of any weight. */
  async push(batch: Batch): Promise<void> {
    const { partialBytes } = this.options;
    if (!this.#partial) {
      for (const rows of plainRows(this.options.kernel, batch)) await this.#stage(rows);
      return;
    }
    this.#groups ??= this.#newGroups(this.#partial, this.options.newKernel());
    const { dataflow, kernel } = this.#groups;
    const closed = dataflow.feed(0, batch);
    for (const rows of rowsOf(this.#groups, closed)) await this.#stage(rows);
    if (dataflow.stats().stateBytes > partialBytes || kernel.fullness > PARTIAL_FULLNESS) await this.#stageGroups();
  }

  /** Instead of `finish`: the aggregate's own rows, if its memory held all the groups. */
  wholeGroups(): Iterable<Batch> | undefined {
    return this.#groups && !this.#hasStaged ? rowsOf(this.#groups) : undefined;
  }

  async finish(): Promise<void> {
    await this.#stageGroups();
    await this.#insert();
  }

  #newGroups(partial: PhysicalPlan, kernel: Kernel): Groups {
    return { kernel, dataflow: new Dataflow(partial, { ...this.options.context, kernel }) };
  }

  async #stageGroups(): Promise<void> {
    const groups = this.#groups;
    this.#groups = undefined;
    if (groups) for (const rows of rowsOf(groups)) await this.#stage(rows);
  }

  async #stage(batch: Batch): Promise<void> {
    this.#hasStaged = true;
    this.#waiting.push(batch);
    this.#waitingBytes += byteSize(batch);
    this.#waitingRows += batch.length;
    if (this.#waitingBytes >= INSERT_BYTES || this.#waitingRows >= INSERT_ROWS) await this.#insert();
  }

  async #insert(): Promise<void> {
    const batches = this.#waiting;
    [this.#waiting, this.#waitingBytes, this.#waitingRows] = [[], 0, 0];
    if (batches.length > 0) await this.options.insert(batches);
  }
}

interface Groups {
  readonly kernel: Kernel;
  readonly dataflow: Dataflow;
}

function* rowsOf({ kernel, dataflow }: Groups, changes = dataflow.flush()): Generator<Batch> {
  for (const batch of changes) yield* plainRows(kernel, batch);
}
