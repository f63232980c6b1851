import { expect, test } from "bun:test";
import fc from "fast-check";
import { batchOf, columnOf, rowsOf, valuesOf } from "../../../core/batch/values.ts";
import { RowStore } from "../../../core/kernel/row-store.ts";
import { concatSlots, NO_SLOT } from "../../../core/kernel/slots.ts";
import { ascending } from "../../../core/types/sort-key.ts";
import * as T from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const kernel = newKernel();
const long = "a string that is too long to lie in its slot";
const samples = [
  [T.STRING, "", "a", "a\0", "fifteen bytes..", "sixteen bytes...", long, `${long}!`],
  [T.DOUBLE, -Infinity, -1.5, 0, Number.NaN],
  [T.decimal(38, 0), -(2n ** 70n), -1n, 2n ** 63n, 2n ** 70n],
  [T.TINYINT, -1, 1],
  [T.SMALLINT, -1, 256],
  [T.FLOAT, 0.5, Number.NaN],
];
const types = samples.map(([type]) => type);
const anyRow = fc.tuple(...samples.map(([, ...values]) => fc.constantFrom(null, ...values)));
const ints = (values) =>
  batchOf(
    [T.INT],
    values.map((value) => [value]),
  );
const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);
const walked = (pieces) => concatSlots([...pieces].map((piece) => piece.slots));
const sizeOf = (batches) => [...batches].reduce((sum, batch) => sum + batch.length, 0);

test("a bag and its indexes agree with a sorted array, through checkpoints", () => {
  const order = [{ column: 1, descending: true, nullsFirst: false }];
  const shape = { types, indexes: [{ group: [0], order }, { group: [0] }] };
  const inOrder = (a, b) => compareValues(b[1], a[1]) || compareValues(a, b);
  const step = fc.array(fc.tuple(fc.nat(59), fc.constantFrom(-2, -1, 1, 2)), { maxLength: 80, size: "max" });
  const pool = fc.uniqueArray(anyRow, { minLength: 60, maxLength: 60, comparator: (a, b) => !compareValues(a, b) });
  const property = fc.property(pool, fc.array(fc.tuple(step, fc.boolean())), (rows, steps) => {
    const counts = rows.map(() => 0);
    const saved = [];
    let store = new RowStore(kernel, shape);
    for (const [changes, restarts] of steps) {
      for (const [row, weight] of changes) counts[row] = Math.max(0, counts[row] + weight);
      const [changed, weights] = [changes.map(([row]) => rows[row]), changes.map(([, weight]) => weight)];
      store.add(batchOf(types, changed, weights));
      if (restarts) {
        saved.push(...store.checkpoint(false));
        store.release();
        store = new RowStore(kernel, shape);
        for (const batch of saved) store.restore(batch);
      }
      expect([...store.counts(store.find(batchOf(types, rows)))]).toEqual(counts);
      expect(concatSlots(store.scan()).length).toBe(counts.filter(Boolean).length);
      for (const group of [null, "a", long]) {
        const expected = rows.filter((row, i) => counts[i] > 0 && row[0] === group).sort(inOrder);
        const [sorted, unsorted] = store.indexes.map((index) => walked(index.rowsOf(batchOf([T.STRING], [[group]]))));
        expect(rowsOf(store.rows(sorted))).toEqual(expected);
        expect(unsorted.sort()).toEqual(sorted.sort());
      }
    }
    store.release();
  });
  fc.assert(property, { numRuns: 40, seed: 1 });
});

test("-0.0 is 0.0 in a key, unless the shape keeps its sign", () => {
  const zeros = batchOf([T.DOUBLE], [[-0], [0]]);
  const folded = new RowStore(kernel, { types: [T.DOUBLE] });
  expect(valuesOf(folded.read(folded.findOrInsert(zeros))[0])).toEqual([0, 0]);
  const signed = new RowStore(kernel, { types: [T.DOUBLE], signedZeros: true });
  expect(valuesOf(signed.read(signed.findOrInsert(zeros))[0])).toEqual([-0, 0]);
});

test("an ordered index seeks, steps and walks in bounded pieces", () => {
  const store = new RowStore(kernel, { types: [T.INT], indexes: [{ group: [], order: ascending([0]) }] });
  store.add(ints(range(0, 10_000).map((value) => value * 2)));
  const [index] = store.indexes;
  const groups = index.findGroups({ length: 3, columns: [] });
  const values = (slots) => valuesOf(store.read(slots)[0]);
  const seek = (relation) => index.seek(groups, relation, ints([0, 5, 19_998]).columns);
  expect(values(seek("<"))).toEqual([null, 4, 19_996]);
  expect(values(seek("<="))).toEqual([0, 4, 19_998]);
  expect(values(seek(">="))).toEqual([0, 6, 19_998]);
  expect(values(seek(">"))).toEqual([2, 6, null]);
  expect(values(index.previous(index.last(groups)))).toEqual([19_996, 19_996, 19_996]);
  expect(values(walked(index.walk(seek("<="), { limit: 2, backwards: true })))).toEqual([0, 4, 2, 19_998, 19_996]);
  const pieces = [...index.walk(seek(">="))];
  expect(pieces.map((piece) => piece.slots.length)).toEqual([4096, 4096, 4096, 4096, 3614]);
  expect(pieces.at(-1).origins.slice(-2)).toEqual(Int32Array.of(1, 2));
});

test("a checkpoint holds only what changed", () => {
  const store = new RowStore(kernel, { types: [T.INT, T.STRING], key: [0] });
  const slots = store.findOrInsert(ints(range(0, 100)));
  expect(sizeOf(store.checkpoint(false))).toBe(100);
  store.remove(store.findOrInsert(ints([500, 501])));
  store.write(slots.subarray(0, 2), [1], [columnOf(T.STRING, [null, long])]);
  store.remove(Int32Array.of(slots[2], slots[2], NO_SLOT));
  expect([...store.checkpoint(false)].map(rowsOf)).toEqual([[[2, null, 0n]], [[1, long, 0n]]]);
  expect(sizeOf(store.checkpoint(false))).toBe(0);
  expect(sizeOf(store.checkpoint(true))).toBe(99);
});

test("freed memory is used again", () => {
  const own = newKernel();
  const store = new RowStore(own, { types: [T.STRING], indexes: [{ group: [0] }] });
  const sizes = range(0, 20).map((round) => {
    const keys = range(0, 2000).map((i) => [`${long.repeat(10)} ${round} ${i}`]);
    const slots = store.findOrInsert(batchOf([T.STRING], keys));
    expect(store.bytes).toBeGreaterThan(2000 * 10 * long.length);
    store.remove(slots);
    return own.memoryBytes;
  });
  expect([sizes.at(-1), store.bytes]).toEqual([sizes[1], 0]);
});

test("rows expire in the order of their last touch, after a restore too", () => {
  const shape = { types: [T.INT], ttlMs: 100 };
  const first = new RowStore(kernel, shape);
  [1, 2, 3, 1].forEach((key, step) => {
    first.touch(first.findOrInsert(ints([key])), step * 10);
  });
  const store = new RowStore(kernel, shape);
  for (const batch of first.checkpoint(true)) store.restore(batch);
  expect(store.nextExpiryMs()).toBe(110);
  expect([...store.expired(109)]).toEqual([]);
  expect(valuesOf(store.read(concatSlots(store.expired(120)))[0])).toEqual([2, 3]);
});
