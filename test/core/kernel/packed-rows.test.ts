import { expect, test } from "bun:test";
import { integerColumn } from "../../../core/batch/integers.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { PackedRows } from "../../../core/kernel/packed-rows.ts";
import { parseType } from "../../../core/sql/grammar/parser.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { seeded } from "../../support/random.ts";

const VALUES = {
  DOUBLE: [0, -0, 1.5, -Infinity, Number.NaN],
  BOOLEAN: [true, false],
  TINYINT: [-128, 0, 127],
  SMALLINT: [-32768, 1, 32767],
  INT: [-(2 ** 31), -1, 70_000, 2 ** 31 - 1],
  BIGINT: [-(2n ** 63n), -1n, 255n, 256n, 2n ** 40n, 2n ** 55n, 2n ** 63n - 1n],
  "DECIMAL(38, 2)": [1n - 10n ** 38n, -1n, 0n, 2n ** 63n, 10n ** 38n - 1n],
  FLOAT: [-0, 0.5, Infinity],
  STRING: ["", "a", "größer", "x".repeat(300)],
};
const TYPES = Object.keys(VALUES).map(parseType);
const COLUMNS = [...TYPES.keys()];
const weightOf = (id: number): number => (id % 2000 === 7 ? 2 ** 31 - 1 : 1);

test.each([1, 2, 3])("packed rows come back as they were, in order and by key, for seed %d", (seed) => {
  const random = seeded(seed);
  const kernel = newKernel();
  const packed = new PackedRows(kernel, TYPES, [0]);
  const allocated = kernel.wasm.allocatedBytes();
  const rows = [];
  for (const length of [1, 1500, 3, 544, 1, 4096, 2]) {
    // Each batch draws on a few values of each column, so that chunks differ in their widths.
    const choices = Object.values(VALUES).map((values) => [0, 1].map(() => random.pick([...values, null])));
    const added = Array.from({ length }, () => choices.map((values) => random.pick(values)));
    const weights = Int32Array.from(added, (_, row) => weightOf(rows.length + row));
    rows.push(...added);
    packed.add({ ...batchOf(TYPES, added), weights });
    if (length < 4 || random.chance(0.5)) while (packed.unindexedCount > 0) packed.indexSome();
  }
  const firstSerials = [5, 1024, 5120];
  const saved = [...packed.saved(5, () => firstSerials.shift())];
  expect(saved.flatMap(rowsOf)).toEqual(rows.map((row, id) => [...row, BigInt(id), BigInt(weightOf(id))]).slice(5));

  const keys = [...VALUES.DOUBLE, null, 7];
  const found = keys.map(() => []);
  for (const { origins, slots } of packed.rowsOf(
    batchOf(
      [TYPES[0]],
      keys.map((key) => [key]),
    ),
  )) {
    const read = rowsOf({ length: slots.length, columns: packed.read(slots, COLUMNS), weights: null });
    for (const [at, row] of read.entries()) found[origins[at]].push(row);
  }
  expect(found).toEqual(keys.map((key) => rows.filter(([own]) => own === key || Object.is(own, key))));

  packed.clear();
  expect(kernel.wasm.allocatedBytes()).toBeLessThan(allocated + 1024);
});

test("among so many keys that some share a hash, each finds only its own row", () => {
  const type = parseType("BIGINT");
  const packed = new PackedRows(newKernel(), [type], [0]);
  const random = seeded(1);
  const batches = Array.from({ length: 50 }, (_, batch) => {
    const keys = integerColumn(type, 4096, (row) => random.below(2 ** 30) * 2 ** 18 + batch * 4096 + row);
    return { length: 4096, columns: [keys], weights: null };
  });
  for (const batch of batches) packed.add(batch);
  while (packed.unindexedCount > 0) packed.indexSome();
  const found = batches.flatMap((batch) => [...packed.rowsOf(batch)].flatMap(({ slots }) => [...slots]));
  expect(found.length).toBe(packed.count);
  expect(found.every((id, at) => id === at)).toBe(true);
});
