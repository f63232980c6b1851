import { expect, test } from "bun:test";
import { weightAt } from "../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { splitByBucket } from "../../../core/consolidate/buckets.ts";
import { cancelDeletes, consolidate, matchedDeletes, plainRows } from "../../../core/consolidate/consolidate.ts";
import { addToDigest } from "../../../core/consolidate/digest.ts";
import { mergeRuns, sortRun } from "../../../core/consolidate/sorted-runs.ts";
import { DOUBLE, INT, STRING } from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { MemoryStorage } from "../../support/memory-storage.ts";
import { seeded } from "../../support/random.ts";

const kernel = newKernel();
const TYPES = [STRING, DOUBLE, INT];
const KEYS = [null, "", "a", "é", "\uffff", "😀", "a long key that no slot holds inline"];
const SEEDS = Array.from({ length: 30 }, (_, seed) => seed + 1);

const toBatch = (changes) =>
  batchOf(
    TYPES,
    changes.map(([row]) => row),
    changes.map(([, weight]) => weight),
  );
const changesOf = (batches) => batches.flatMap((batch) => rowsOf(batch).map((row, at) => [row, weightAt(batch, at)]));

function randomChanges(random) {
  const row = () => [random.pick(KEYS), random.pick([null, 0, -0, Number.NaN, 1.5]), random.below(2)];
  return Array.from({ length: 1 + random.below(40) }, () => [row(), random.pick([1, 1, 2, -1])]);
}

function sumOf(changes) {
  const sum = new Map();
  for (const [row, weight] of changes) sum.set(Bun.inspect(row), (sum.get(Bun.inspect(row)) ?? 0) + weight);
  return Object.fromEntries([...sum].filter(([, weight]) => weight !== 0));
}

async function merged(random, runs, order) {
  const inPieces = async function* (run) {
    const sorted = changesOf([sortRun(kernel, toBatch(run), order)]);
    while (sorted.length > 0) yield toBatch(sorted.splice(0, 1 + random.below(5)));
  };
  return changesOf(await Array.fromAsync(mergeRuns(kernel, runs.map(inPieces), order)));
}

test("net changes have the same sum, deletes first, and nothing left to cancel", () => {
  for (const random of SEEDS.map(seeded)) {
    const runs = [randomChanges(random), randomChanges(random)];
    const net = changesOf(consolidate(kernel, runs.map(toBatch)));
    const expected = sumOf(runs.flat());
    expect(sumOf(net)).toEqual(expected);
    const size = (weights) => weights.reduce((sum, weight) => sum + Math.abs(weight), 0);
    expect(size(net.map(([, weight]) => weight))).toBe(size(Object.values(expected)));
    const signs = net.map(([, weight]) => Math.sign(weight));
    expect(signs).toEqual(signs.toSorted());
  }
});

test("a delete takes the oldest equal row, and a weight repeats a row", () => {
  const [a, b] = [
    ["a", 1, 1],
    ["b", 1, 1],
  ];
  const net = consolidate(kernel, [
    toBatch([
      [a, 1],
      [b, 2],
      [a, 1],
      [a, -1],
    ]),
  ]);
  expect(net.flatMap((batch) => [...plainRows(kernel, batch)]).flatMap(rowsOf)).toEqual([b, b, a]);
});

test("deletes that are evicted cancel the same rows", async () => {
  for (const random of SEEDS.map(seeded)) {
    const batches = Array.from({ length: 4 }, () => toBatch(randomChanges(random)));
    const passes = { deletes: batches, all: batches };
    const dropsOrphans = random.chance(0.5);
    const left = async (storage) => {
      const deletes = dropsOrphans ? matchedDeletes(kernel, [0, 1, 2], passes, storage) : batches;
      const changes = changesOf(
        await Array.fromAsync(cancelDeletes(kernel, [0, 1, 2], { ...passes, deletes }, storage)),
      );
      return [changes.filter(([, weight]) => weight > 0), sumOf(changes)];
    };
    expect(await left(new MemoryStorage(0, 1000))).toEqual(await left());
  }
});

test("merged runs are in key order and have the same sum", async () => {
  for (const random of SEEDS.map(seeded)) {
    const runs = Array.from({ length: 1 + random.below(5) }, () => randomChanges(random));
    const changes = await merged(random, runs, { key: [0], identity: [0, 1, 2] });
    expect(sumOf(changes)).toEqual(sumOf(runs.flat()));
    const keys = changes.map(([[key]]) => key);
    expect(keys).toEqual(keys.toSorted(compareValues));
  }
});

test("of upserts, the last change to a key wins", async () => {
  for (const random of SEEDS.map(seeded)) {
    const runs = Array.from({ length: 1 + random.below(5) }, () => randomChanges(random));
    const latest = new Map(runs.flat().map(([row, weight]) => [row[0], [row, Math.sign(weight)]]));
    const expected = [...latest.values()].sort(([a], [b]) => compareValues(a[0], b[0]));
    expect(await merged(random, runs, { key: [0], identity: null })).toEqual(expected);
  }
});

test("a digest ignores order and batching, and nothing else", () => {
  const digest = (...batches) => batches.reduce((sum, rows) => addToDigest(kernel, sum, batchOf(TYPES, rows)), 0n);
  const [a, b] = [
    ["a", 0, 1],
    [null, 0, 2],
  ];
  expect(digest([a, b])).toBe(digest([b], [a]));
  const others = [
    [a],
    [a, a, b],
    [a, ["", 0, 2]],
    [a, [null, -0, 2]],
    [
      ["a", 0, 2],
      [null, 0, 1],
    ],
  ];
  expect(new Set([[a, b], ...others].map((rows) => digest(rows))).size).toBe(6);
});

test.each(["HASH", "RANGE"])("%s buckets keep equal values together, and their rows in order", (algorithm) => {
  const rows = Array.from({ length: 400 }, (_, at) => [`k${(at * 7) % 40}`, null, at]);
  const split = splitByBucket(kernel, batchOf(TYPES, rows), { algorithm, columns: [0], count: 4 });
  expect(split.map(([bucket]) => bucket)).toEqual([0, 1, 2, 3]);
  const keys = split.map(([, batch]) => [...new Set(rowsOf(batch).map(([key]) => key))].sort());
  expect(keys.flat()).toHaveLength(40);
  if (algorithm === "RANGE") expect(keys.flat()).toEqual(keys.flat().sort());
  for (const [bucket, batch] of split)
    expect(rowsOf(batch)).toEqual(rows.filter(([key]) => keys[bucket].includes(key)));
});
