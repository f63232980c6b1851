/** Remembers a call's result for each text in the kernel, so that a text that was seen before never leaves it. */
import type { Column } from "../batch/batch.ts";
import { pick } from "../batch/selection.ts";
import { buildColumn } from "../batch/values.ts";
import { type Kernel, KernelMemoryError } from "../kernel/kernel.ts";
import { RowStore } from "../kernel/row-store.ts";
import { limit } from "../limits.ts";
import { type SqlType, STRING } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";

/** About how much memory one call spends on remembering its results. */
const MEMO_BYTES = 8 << 20;
/** The most of `state-size` that it takes for that. */
const MEMO_SHARE = 1 / 16;
/** A memo that filled up before it had served as many rows again rests for so many times the rows that it saw. */
const RESTING_FACTOR = 32;

export class Memo {
  #store: RowStore | undefined;
  readonly #mostBytes = Math.min(MEMO_BYTES, MEMO_SHARE * limit("state-size"));
  #rows = 0;
  #misses = 0;
  #restingRows = 0;

  constructor(private readonly type: SqlType) {}

  /** Undefined while texts repeat too seldom for it to pay. */
  recall(kernel: Kernel, texts: Column, compute: (row: number) => Value): Column | undefined {
    this.#restingRows -= texts.length;
    if (this.#restingRows > 0) return undefined;
    try {
      return kernel.pastStateLimit(() => this.#lookUp(kernel, { ...texts, type: STRING }, compute));
    } catch (error) {
      // A store that ran out of memory is half written, and releasing it would corrupt the others.
      if (error instanceof KernelMemoryError) this.#store = undefined;
      this.#forget();
      throw error;
    }
  }

  #lookUp(kernel: Kernel, texts: Column, compute: (row: number) => Value): Column {
    this.#store ??= new RowStore(kernel, { types: [STRING, this.type], key: [0] });
    const store = this.#store;
    const slots = store.findOrInsert({ length: texts.length, columns: [texts] });
    const firsts = store.countOnce(slots);
    store.write(pick(slots, firsts), [1], [buildColumn(this.type, firsts.length, (at) => compute(firsts[at]))]);
    const [column] = store.read(slots, [1]);
    this.#rows += texts.length;
    this.#misses += firsts.length;
    if (store.bytes > this.#mostBytes) {
      if (2 * this.#misses > this.#rows) this.#restingRows = RESTING_FACTOR * this.#rows;
      this.#forget();
    }
    return column;
  }

  #forget(): void {
    this.#store?.release();
    [this.#store, this.#rows, this.#misses] = [undefined, 0, 0];
  }
}
