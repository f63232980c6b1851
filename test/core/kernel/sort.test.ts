import { expect, test } from "bun:test";
import { batchOf } from "../../../core/batch/values.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import { runStarts, sortRows } from "../../../core/kernel/sort.ts";
import { ascending } from "../../../core/types/sort-key.ts";
import * as T from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { seeded } from "../../support/random.ts";

const kernel = newKernel();
const floats = [0, -0, 1.5, -1.5, -2, Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
const long = "a shared prefix of many bytes";
const samples = [
  [T.BOOLEAN, [true, false]],
  [T.TINYINT, [-128, -1, 0, 127]],
  [T.SMALLINT, [-32768, -1, 255, 256]],
  [T.INT, [-(2 ** 31), -1, 0, 65536, 7]],
  [T.BIGINT, [-(2n ** 63n), -1n, 0n, 1n, 2n ** 63n - 1n]],
  [T.FLOAT, floats],
  [T.DOUBLE, floats],
  [T.decimal(38, 2), [1n - 10n ** 38n, -1n, 2n ** 63n, 2n ** 64n, 5n]],
  [T.STRING, ["", "\0", "\0\0", "\x01", "a", "a\0", "\uffff", "😀", long, `${long}!`, `${long}\0${long}`]],
  [T.BYTES, [[], [0], [1], [2], [255], [0, 255]].map((bytes) => Uint8Array.from(bytes))],
  [T.arrayOf(T.DOUBLE), [[], [null], [1, null], [1, 2], ...floats.map((value) => [value])]],
  [T.mapOf(T.STRING, T.BIGINT), [[], [["", -1n]], [["a", null]], [["a", 256n]], [["a", -3n]], [["ab", 1n]]]],
];

function compareRows(order, a, b) {
  for (const { column, descending, nullsFirst } of order) {
    const [left, right] = [a[column], b[column]];
    const flipped = left === null || right === null ? !nullsFirst : descending;
    const result = compareValues(left, right);
    if (result !== 0) return flipped ? -result : result;
  }
  return 0;
}

test("rows of any types sort stably as compareValues says, and equal rows form runs", () => {
  for (let seed = 0; seed < 150; seed++) {
    const random = seeded(seed);
    const columns = Array.from({ length: random.below(4) }, () => random.pick(samples));
    const rows = Array.from({ length: random.pick([0, 1, 9, 300]) }, () =>
      columns.map(([, values]) => (random.chance(0.1) ? null : random.pick(values))),
    );
    const order = columns.map((_, column) => ({
      column,
      descending: random.chance(0.5),
      nullsFirst: random.chance(0.5),
    }));
    const types = columns.map(([type]) => type);
    const batch = batchOf(types, rows);
    const expected = [...rows.keys()].sort((a, b) => compareRows(order, rows[a], rows[b]));
    const sorted = sortRows(kernel, batch, order);
    expect([...sorted]).toEqual(expected);
    const starts = [...expected.keys()].filter(
      (at) => at === 0 || compareRows(order, rows[expected[at - 1]], rows[expected[at]]) !== 0,
    );
    expect([...runStarts(kernel, gatherBatch(kernel, batch, sorted), [...columns.keys()])]).toEqual(starts);
  }
});

test("many distinct keys, and keys that each extend the last, are sorted", () => {
  const random = seeded(1);
  const cases = [
    [T.INT, Array.from({ length: 30_000 }, () => random.below(2 ** 32) - 2 ** 31)],
    [T.STRING, Array.from({ length: 1500 }, (_, index) => "a".repeat(1500 - index))],
  ];
  for (const [type, values] of cases) {
    const rows = values.map((value) => [value]);
    const sorted = sortRows(kernel, batchOf([type], rows), ascending([0]));
    expect([...sorted].map((row) => values[row])).toEqual(values.toSorted((a, b) => (a < b ? -1 : Number(a > b))));
  }
});
