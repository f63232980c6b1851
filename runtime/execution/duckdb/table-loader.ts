/** Fills one staged table, in few large inserts, and by way of its partial aggregate if it has one. */

import { type Batch, byteSize, type Column, isValid } from "../../../core/batch/batch.ts";
import { concatBatches } from "../../../core/batch/reshape.ts";
import { cellReader } from "../../../core/batch/values.ts";
import { plainRows } from "../../../core/consolidate/consolidate.ts";
import { Dataflow, type Precomputed } from "../../../core/dataflow/dataflow.ts";
import { OperatorMeter, type OperatorWork } from "../../../core/dataflow/operator/meter.ts";
import type { StateSize } from "../../../core/dataflow/operator/operator.ts";
import type { FunctionContext } from "../../../core/functions/definition.ts";
import { SATURATED_PRECISION } from "../../../core/functions/operators/fitting.ts";
import { type Kernel, KernelMemoryError } from "../../../core/kernel/kernel.ts";
import { combiningFor, planOf, type Route } from "../../../core/physical/fragments.ts";
import { lower } from "../../../core/physical/lower.ts";
import type { PhysicalPlan } from "../../../core/physical/plan.ts";
import type { Aggregate } from "../../../core/plan/nodes/plan.ts";
import { powerOfTen } from "../../../core/types/decimal.ts";
import { MAX_DECIMAL_PRECISION } from "../../../core/types/sql-type.ts";

/** DuckDB plans each insert as a query, which takes about as long as copying a megabyte. */
export const INSERT_BYTES = 4 * 2 ** 20;
/** Of the state that the kernel may hold. An index that doubles can add two thirds at once. */
const PARTIAL_FULLNESS = 0.4;

export interface LoaderOptions {
  readonly partial: Aggregate | undefined;
  /** Tells that aggregate from the other operators whose work is precomputed with its own. */
  readonly id: string;
  /** The partial groups are handed over, and begun afresh, when they take this much. */
  readonly partialBytes: number;
  /** Holds the first groups. Later ones get a new kernel each time, since dropping it is what frees them. */
  readonly kernel: Kernel;
  readonly newKernel: () => Kernel;
  readonly context: FunctionContext;
  /** Nothing is inserted for as long as the rows take less than this. */
  readonly heldBytes: number;
  readonly insert: (batches: readonly Batch[]) => Promise<void>;
}

export class TableLoader {
  /** What may be done to rows before they are pushed. */
  readonly route: Route;
  /** The most that the partial aggregate has held. */
  heldState: StateSize = { rows: 0, bytes: 0 };
  readonly #meter = new OperatorMeter(() => performance.now());
  readonly #partial: PhysicalPlan | undefined;
  #waiting: Batch[] = [];
  #waitingBytes = 0;
  #groups: Groups | undefined;
  #hasStaged = false;
  #hasInserted = false;

  constructor(private readonly options: LoaderOptions) {
    const lowered = options.partial && lower(options.partial).operators.at(-1);
    const aggregate = lowered && { ...lowered, id: options.id };
    this.#partial = aggregate && planOf({ operators: [aggregate] });
    this.route = aggregate ? combiningFor(aggregate) : {};
    // An aggregate with no keys has a row even if no input comes.
    if (this.#partial) this.#groups = this.#newGroups(this.#partial, options.kernel);
  }

  /** Of the partial aggregate. */
  get work(): Readonly<OperatorWork> {
    return this.#meter.work;
  }

  /** Counts what combiners on other threads have done for it. */
  adopt({ work }: Precomputed): void {
    for (const done of work) if (done.id === this.options.id) this.#meter.add(done);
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
    this.#meter.work.rowsIn += batch.length;
    for (const rows of this.#rowsOf(this.#groups, dataflow.feed(0, batch))) await this.#stage(rows);
    const { stateRows: rows, stateBytes: bytes } = dataflow.stats();
    if (bytes >= this.heldState.bytes) this.heldState = { rows, bytes };
    if (bytes > partialBytes || kernel.fullness > PARTIAL_FULLNESS) await this.#stageGroups();
  }

  /** Instead of `finish`: the aggregate's own rows, if its memory held all the groups. */
  wholeGroups(): Iterable<Batch> | undefined {
    return this.#groups && !this.#hasStaged ? this.#rowsOf(this.#groups) : undefined;
  }

  /** Returns all the rows, if they were few enough to be held. */
  async finish(): Promise<readonly Batch[] | undefined> {
    await this.#stageGroups();
    if (!this.#hasInserted) return this.#waiting.splice(0);
    await this.#insert();
    return undefined;
  }

  #newGroups(partial: PhysicalPlan, kernel: Kernel): Groups {
    return { kernel, dataflow: new Dataflow(partial, { ...this.options.context, kernel }) };
  }

  #rowsOf({ kernel, dataflow }: Groups, changes = dataflow.flush()): Iterable<Batch> {
    return this.#meter.measure(() => Iterator.from(changes).flatMap((batch) => plainRows(kernel, batch)));
  }

  async #stageGroups(): Promise<void> {
    const groups = this.#groups;
    this.#groups = undefined;
    for (const rows of groups ? this.#rowsOf(groups) : []) {
      // The run begins again, and DuckDB then sums the rows themselves.
      if (rows.columns.some(isSaturated)) throw new KernelMemoryError();
      await this.#stage(rows);
    }
  }

  async #stage(batch: Batch): Promise<void> {
    this.#hasStaged = true;
    this.#waiting.push(batch);
    // A row may have no columns.
    this.#waitingBytes += byteSize(batch) + batch.length;
    if (this.#waitingBytes > (this.#hasInserted ? INSERT_BYTES : this.options.heldBytes)) await this.#insert();
  }

  async #insert(): Promise<void> {
    const batches = this.#waiting;
    [this.#waiting, this.#waitingBytes, this.#hasInserted] = [[], 0, true];
    if (batches.length > 0) await this.options.insert(batches);
  }
}

/** Joins batches to the size of an insert. Each batch that is handed over by itself costs as much as thousands of rows. */
export function* insertsOf(batches: readonly Batch[]): Generator<Batch> {
  let [start, bytes] = [0, 0];
  for (const [index, batch] of batches.entries()) {
    bytes += byteSize(batch) + batch.length;
    if (bytes < INSERT_BYTES && index < batches.length - 1) continue;
    yield concatBatches(batches.slice(start, index + 1));
    [start, bytes] = [index + 1, 0];
  }
}

interface Groups {
  readonly kernel: Kernel;
  readonly dataflow: Dataflow;
}

/** Whether some sum has stopped at the first number that no DECIMAL holds. */
function isSaturated(sums: Column): boolean {
  if (sums.type.kind !== "DECIMAL" || sums.type.precision < SATURATED_PRECISION) return false;
  const [limit, sumAt] = [powerOfTen(MAX_DECIMAL_PRECISION), cellReader(sums)];
  for (let row = 0; row < sums.length; row++) {
    // The last byte alone shows that nearly every sum is far smaller.
    const top = sums.values[16 * row + 15];
    if (top !== 0 && top !== 255 && isValid(sums, row) && [limit, -limit].includes(sumAt(row) as bigint)) return true;
  }
  return false;
}
