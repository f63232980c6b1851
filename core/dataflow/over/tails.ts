/** What OVER's calls work on: the ends of many partitions at once, as arrays of positions. No row is copied into them. */

import { charge, REFERENCE_BYTES } from "../../allowance.ts";
import type { Column } from "../../batch/batch.ts";
import { exactNumbersOf } from "../../batch/numbers.ts";
import { valuesOf } from "../../batch/values.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import type { Slots } from "../../kernel/slots.ts";
import type { Value } from "../../types/value.ts";

/** A column is read when it is first needed. */
export class RowsInStore {
  readonly #columns: Column[] = [];
  readonly #values: Value[][] = [];
  readonly #numbers = new Map<number, Float64Array | undefined>();

  constructor(
    readonly store: RowStore,
    readonly slots: Slots,
  ) {}

  column(index: number): Column {
    this.#columns[index] ??= this.store.read(this.slots, [index])[0];
    return this.#columns[index];
  }

  values(index: number): readonly Value[] {
    this.#values[index] ??= valuesOf(this.column(index));
    return this.#values[index];
  }

  /** See `exactNumbersOf`. */
  numbers(index: number): Float64Array | undefined {
    return this.#numbers.getOrInsertComputed(index, () => exactNumbersOf(this.column(index)));
  }
}

/** Partition after partition and in order, whatever their counts. */
export class StoredRows extends RowsInStore {
  /** 1 for a row that does not tie with the one before it on the order. */
  readonly startsPeers: Uint8Array;

  constructor(
    store: RowStore,
    slots: Slots,
    /** The number of each row's partition. They ascend, and may have gaps. */
    readonly partitions: Int32Array,
    firstPeers: Int32Array,
  ) {
    super(store, slots);
    this.startsPeers = new Uint8Array(slots.length);
    for (let at = 0; at < firstPeers.length; at++) this.startsPeers[firstPeers[at]] = 1;
  }
}

/** Each copy of a row has a position. A tail runs to the end of its partition, but need not start where that does. */
export interface Tails {
  readonly length: number;
  /** The stored row at each position. */
  readonly rows: Int32Array;
  /** For each position, the first of its tail and the first after that. */
  readonly starts: Int32Array;
  readonly ends: Int32Array;
  /** The same for the rows that tie with it on the order. */
  readonly peerStarts: Int32Array;
  readonly peerEnds: Int32Array;
}

/** The tails that the rows make with these counts. */
export function tailsOf({ partitions, startsPeers }: StoredRows, counts: Float64Array): Tails {
  let length = 0;
  for (let row = 0; row < counts.length; row++) {
    if (counts[row] > 1) charge(counts[row] * REFERENCE_BYTES);
    length += counts[row];
  }
  const [rows, starts, peerStarts] = [new Int32Array(length), new Int32Array(length), new Int32Array(length)];
  for (let row = 0, position = 0, start = 0, peerStart = 0; row < counts.length; row++) {
    if (row > 0 && partitions[row] !== partitions[row - 1]) start = peerStart = position;
    if (startsPeers[row] === 1) peerStart = position;
    for (const end = position + counts[row]; position < end; position++) {
      rows[position] = row;
      starts[position] = start;
      peerStarts[position] = peerStart;
    }
  }
  return { length, rows, starts, ends: endsOf(starts), peerStarts, peerEnds: endsOf(peerStarts) };
}

function endsOf(starts: Int32Array): Int32Array {
  const ends = new Int32Array(starts.length);
  for (let position = starts.length - 1, end = starts.length; position >= 0; position--) {
    ends[position] = end;
    if (starts[position] === position) end = position;
  }
  return ends;
}
