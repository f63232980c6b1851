/** What the row store's calls share: arrays of slot ids, and the kernel's lists (see `assembly/state/layout.ts`). */
import { BATCH_ROWS, type Batch } from "../batch/batch.ts";
import type { SortKey } from "../types/sort-key.ts";
import type { Address, Kernel } from "./kernel.ts";

/** Ids of rows in a store. An id is never negative, holds until its row is removed, and may then be reused. */
export type Slots = Int32Array;

/** No row. Every call takes it: it reads as NULLs, counts 0 and ignores writes. */
export const NO_SLOT = -1;

/** Columns that identify rows. There may be none, so the length is given too. */
export type Keys = Pick<Batch, "length" | "columns">;

/** The key of the one row or group of whatever has no key columns. */
export const NO_KEY: Keys = { length: 1, columns: [] };

export function* splitSlots(slots: Slots): Generator<Slots> {
  for (let start = 0; start < slots.length; start += BATCH_ROWS) yield slots.subarray(start, start + BATCH_ROWS);
}

/** The slots of all the parts in their order, in pieces of a batch's size. It never joins more than a few of them. */
export function* inBatches(parts: readonly Slots[]): Generator<Slots> {
  let held: Slots[] = [];
  let count = 0;
  for (const part of parts) {
    held.push(part);
    count += part.length;
    if (count < BATCH_ROWS) continue;
    const joined = concatSlots(held);
    count %= BATCH_ROWS;
    yield* splitSlots(joined.subarray(0, joined.length - count));
    held = [joined.subarray(joined.length - count)];
  }
  if (count > 0) yield concatSlots(held);
}

export function concatSlots(parts: Iterable<Slots>): Slots {
  const all = [...parts];
  const joined = new Int32Array(all.reduce((sum, part) => sum + part.length, 0));
  let length = 0;
  for (const part of all) {
    joined.set(part, length);
    length += part.length;
  }
  return joined;
}

export function putList(kernel: Kernel, items: readonly number[]): Address {
  return kernel.put(Int32Array.of(items.length, ...items));
}

export function getList(kernel: Kernel, list: Address): Int32Array {
  return kernel.intsAt(list + 4, kernel.intsAt(list, 1)[0]).slice();
}

/** Sort keys whose columns are field numbers, packed as `assembly/state/cells.ts` reads them. */
export function putOrder(kernel: Kernel, order: readonly SortKey[]): Address {
  return putList(
    kernel,
    order.map((key) => (key.column << 2) | (Number(key.descending) << 1) | Number(key.nullsFirst)),
  );
}

export function getCounts(kernel: Kernel, address: Address, length: number): Float64Array {
  return new Float64Array(kernel.bytesAt(address, length * 8).slice().buffer);
}
