import { expect, test } from "bun:test";
import { batchOf, rowsOf } from "../../../../core/batch/values.ts";
import { scanUpTo } from "../../../../core/dataflow/operator/expiry.ts";
import { Budget } from "../../../../core/kernel/cache/budget.ts";
import { TableCache } from "../../../../core/kernel/cache/table-cache.ts";
import { RowStore } from "../../../../core/kernel/row-store.ts";
import { NO_SLOT } from "../../../../core/kernel/slots.ts";
import { nanosFromMs } from "../../../../core/types/calendar.ts";
import { ascending } from "../../../../core/types/sort-key.ts";
import { DOUBLE, INT, timestamp } from "../../../../core/types/sql-type.ts";
import { newKernel } from "../../../../runtime/system/wasm-modules.ts";
import { MemoryStorage } from "../../../support/memory-storage.ts";

const kernel = newKernel();
const range = (count) => [...Array(count).keys()];

function cached(shape, storage = new MemoryStorage()) {
  const store = new RowStore(kernel, shape);
  const cache = new TableCache(store, storage.open("t", store.layout), new Budget(kernel, storage));
  const keys = (rows) => batchOf(shape.types, rows);
  const commit = () => storage.commit(store.checkpoint(false).map((batch) => ({ table: "t", batch })));
  return { store, cache, storage, keys, commit };
}

test("a row that has been removed is not loaded again, before a commit or after it", () => {
  const { store, cache, keys, commit } = cached({ types: [INT] });
  store.add(keys([[1], [2]]));
  cache.trim();
  store.remove(store.find(keys([[1]])));
  for (const step of [() => {}, commit, () => cache.trim()]) {
    step();
    expect([...store.counts(store.find(keys([[1], [2]]))), store.rowCount]).toEqual([0, 1, 1]);
  }
});

test("loading changes nothing, and a row that takes the slot of an unsaved one can still be removed", () => {
  const { store, cache, keys, commit } = cached({ types: [INT] });
  store.add(keys([[1], [2]]));
  cache.trim();
  store.find(keys([[2]]));
  expect([...store.checkpoint(false)]).toEqual([]);
  store.remove(store.findOrInsert(keys([[3]])));
  store.remove(store.find(keys([[1]])));
  commit();
  cache.trim();
  expect([...store.find(keys([[1]]))]).toEqual([NO_SLOT]);
});

test("the head of a group is right however many of its first rows go", () => {
  const { store, cache, storage, keys } = cached({ types: [DOUBLE], indexes: [{ group: [], order: ascending([0]) }] });
  const [index] = store.indexes;
  const head = { rows: 1, reach: (groups) => index.first(groups) };
  store.add(keys(range(1000).map((n) => [n])));
  cache.trim();
  // It is in memory, and must not be taken for the first while there are rows before it that are not.
  store.add(keys([[500.5]]));
  const firsts = range(100).map(() => {
    const slots = index.first(index.findHeads({ length: 1, columns: [] }, head));
    const [[value]] = rowsOf(store.rows(slots));
    store.remove(slots);
    return value;
  });
  expect(firsts).toEqual(range(100));
  expect(storage.rowsRead).toBeLessThan(500);
});

test("rows are found by a time that has no index, and each only once", () => {
  const { store, cache, keys } = cached({ types: [timestamp(3)] });
  const at = (times) => keys(times.map((timeMs) => [nanosFromMs(timeMs)]));
  store.add(at(range(40)));
  cache.trim();
  store.find(at([5, 18, 30]));
  store.remove(store.find(at([19])));
  const found = [];
  for (const slots of scanUpTo(store, 0, 19)) {
    found.push(...rowsOf(store.rows(slots)).map(([time]) => Number(time / nanosFromMs(1))));
    store.remove(slots);
  }
  expect([found.sort((a, b) => a - b), store.rowCount]).toEqual([range(19), 20]);
});

test("the keys that are put aside for a TTL stay in proportion to the rows, however often those are evicted", () => {
  const { store, cache, storage, keys } = cached({ types: [INT], ttlMs: 1000 }, new MemoryStorage(0, 1000));
  const all = keys(range(1000).map((n) => [n]));
  for (const nowMs of range(30)) {
    store.touch(store.findOrInsert(all), nowMs);
    cache.trim();
  }
  expect(storage.rowsStashed).toBeLessThan(10_000);
  expect([...store.expired(1028)]).toEqual([]);
  for (const slots of store.expired(1029)) store.remove(slots);
  expect([store.rowCount, store.nextExpiryMs(), storage.rowsStashed]).toEqual([0, undefined, 0]);
});
