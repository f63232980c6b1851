/** Consolidates changes that have no key: each delete cancels the oldest equal insert, and the rest keep their order. */
import { type Batch, negate, pickColumns, weightAt } from "../batch/batch.ts";
import { rowsWhere } from "../batch/selection.ts";
import { rowsPerBatch, widestRow } from "../batch/width.ts";
import { Budget } from "../kernel/cache/budget.ts";
import { TableCache } from "../kernel/cache/table-cache.ts";
import { gatherBatch } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { RowStore } from "../kernel/row-store.ts";
import type { StateStorage } from "../kernel/stored-state.ts";

interface Passes {
  readonly deletes: AsyncIterable<Batch>;
  readonly all: AsyncIterable<Batch>;
}

/** The same sum with nothing left to cancel, deletes first. */
export function consolidate(kernel: Kernel, changes: readonly Batch[]): Batch[] {
  if (changes.length === 0) return [];
  using deletes = new Deletes(kernel, [...changes[0].columns.keys()]);
  for (const batch of changes) deletes.collect(batch);
  const inserts = changes.flatMap((batch) => deletes.survivors(batch));
  return [...deletes.unmatched(), ...inserts];
}

/**
 * As `consolidate`, in two passes that hold only the deletes, which come last. Rows are equal if their
 * `identity` columns are. With a `storage`, the deletes that pass its budget are evicted to it.
 */
export async function* cancelDeletes(
  kernel: Kernel,
  identity: readonly number[],
  passes: Passes,
  storage?: StateStorage,
): AsyncGenerator<Batch> {
  using deletes = new Deletes(kernel, identity, storage);
  for await (const batch of passes.deletes) deletes.collect(batch);
  for await (const batch of passes.all) yield* deletes.survivors(batch);
  yield* deletes.unmatched();
}

/** The stream, in which a delete that has no earlier insert to cancel weighs 0. Only its deletes are of use. */
export async function* matchedDeletes(
  kernel: Kernel,
  identity: readonly number[],
  passes: Passes,
  storage?: StateStorage,
): AsyncGenerator<Batch> {
  let counts: Bag | undefined;
  try {
    for await (const batch of passes.deletes) {
      counts ??= new Bag(kernel, batch, identity, "counts", storage);
      counts.findOrInsert(pickColumns(batch, identity));
      counts.trim();
    }
    if (!counts) return;
    for await (const batch of passes.all) {
      yield { ...batch, weights: counts.applyCounts(counts.find(pickColumns(batch, identity)), batch.weights) };
      counts.trim();
    }
  } finally {
    counts?.release();
  }
}

/** The batch's inserts, each as many times as its weight says. */
export function* plainRows(kernel: Kernel, batch: Batch): Generator<Batch> {
  const { weights } = batch;
  const unweighted = { ...batch, weights: null };
  if (!weights || weights.every((weight) => weight === 1)) return yield unweighted;
  const rows = new Int32Array(rowsPerBatch(widestRow(batch.columns)));
  let count = 0;
  for (let row = 0; row < batch.length; row++) {
    for (let copy = 0; copy < weights[row]; copy++) {
      rows[count++] = row;
      if (count < rows.length) continue;
      yield gatherBatch(kernel, unweighted, rows);
      count = 0;
    }
  }
  if (count > 0) yield gatherBatch(kernel, unweighted, rows.subarray(0, count));
}

/** Counts rows with the columns of a batch. */
class Bag extends RowStore {
  readonly #cache: TableCache | undefined;

  constructor(kernel: Kernel, like: Batch, identity: readonly number[], name: string, storage?: StateStorage) {
    super(kernel, { types: like.columns.map((column) => column.type), key: identity, signedZeros: true });
    this.#cache = storage && new TableCache(this, storage.open(name, this.layout), new Budget(kernel, storage));
  }

  /** It may evict, so no slot holds afterwards. */
  trim(): void {
    this.#cache?.trim();
  }
}

/** The deletes that have not met their inserts yet. */
class Deletes implements Disposable {
  #bag: Bag | undefined;
  #others: number[] = [];

  constructor(
    private readonly kernel: Kernel,
    private readonly identity: readonly number[],
    private readonly storage?: StateStorage,
  ) {}

  collect(batch: Batch): void {
    const deletes = this.#where(batch, (row) => weightAt(batch, row) < 0);
    if (!deletes) return;
    this.#bag ??= new Bag(this.kernel, batch, this.identity, "deletes", this.storage);
    this.#others = [...batch.columns.keys()].filter((column) => !this.identity.includes(column));
    const slots = this.#bag.findOrInsert(pickColumns(deletes, this.identity));
    if (this.#others.length > 0) this.#bag.write(slots, this.#others, pickColumns(deletes, this.#others).columns);
    this.#bag.addCounts(slots, negate(deletes).weights);
    this.#bag.trim();
  }

  survivors(batch: Batch): Batch[] {
    const inserts = this.#where(batch, (row) => weightAt(batch, row) > 0);
    if (!inserts || !this.#bag) return inserts ? [inserts] : [];
    const slots = this.#bag.find(pickColumns(inserts, this.identity));
    const weights = this.#bag.applyCounts(slots, negate(inserts).weights);
    this.#bag.trim();
    for (let row = 0; row < weights.length; row++) weights[row] += weightAt(inserts, row);
    const left = this.#where({ ...inserts, weights }, (row) => weights[row] > 0);
    return left ? [left] : [];
  }

  *unmatched(): Generator<Batch> {
    if (!this.#bag) return;
    for (const slots of this.#bag.scan()) {
      const rows = this.#bag.rows(slots);
      const left = this.#where(rows, (row) => weightAt(rows, row) > 0);
      if (left) yield negate(left);
    }
  }

  [Symbol.dispose](): void {
    this.#bag?.release();
  }

  #where(batch: Batch, isKept: (row: number) => boolean): Batch | undefined {
    const rows = rowsWhere(batch.length, isKept);
    if (rows.length === 0) return undefined;
    return rows.length === batch.length ? batch : gatherBatch(this.kernel, batch, rows);
  }
}
