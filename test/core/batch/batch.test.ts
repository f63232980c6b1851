import { expect, test } from "bun:test";
import { decodeFrames, encodeFrame } from "../../../core/batch/frame.ts";
import { concatBatches, sliceBatch } from "../../../core/batch/reshape.ts";
import { isUniform } from "../../../core/batch/uniform.ts";
import { batchOf, columnOf, constantColumn, rowsOf, valuesOf } from "../../../core/batch/values.ts";
import { gatherBatch, gatherColumns } from "../../../core/kernel/gather.ts";
import * as T from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const samples = [
  [T.BOOLEAN, true, false],
  [T.TINYINT, -128, 127],
  [T.SMALLINT, -32768, 1],
  [T.INT, -(2 ** 31), 7],
  [T.BIGINT, -(2n ** 63n), 2n ** 53n + 1n],
  [T.FLOAT, 0.5, Number.NaN],
  [T.DOUBLE, -0, 1e300],
  [T.decimal(38, 2), 1n - 10n ** 38n, 5n],
  [T.timestamp(3), -1_000_000n, 253402300799_999_000_000n],
  [T.timestamp(9), -1n, 253402300799_999_999_999n],
  [T.INTERVAL_DAY_TIME, -5, 2 ** 40],
  [T.STRING, "", "né 日本 😀, and longer than one SIMD lane"],
  [T.BYTES, Uint8Array.of(0, 255), Uint8Array.of()],
  [T.mapOf(T.STRING, T.arrayOf(T.INT)), [["a", [1, null]]], []],
  [T.rowOf([{ name: "tags", type: T.multisetOf(T.STRING) }]), [[["x", 2]]], [null]],
];
const types = samples.map(([type]) => type);
const rows = Array.from({ length: 21 }, (_, row) => samples.map((sample) => (row % 3 ? sample[row % 3] : null)));
const weights = rows.map((_, row) => row + 1);
const batch = batchOf(types, rows, weights);

test("values of every type come back from their columns", () => {
  expect(rowsOf(batch)).toEqual(rows);
});

test("a frame gives its batch back", () => {
  const [frame] = decodeFrames(encodeFrame({ label: "all", batch }));
  expect([frame.label, rowsOf(frame.batch), [...frame.batch.weights]]).toEqual(["all", rows, weights]);
});

test.each([
  [127n, 1],
  [128n, 2],
  [32_767n, 2],
  [32_768n, 4],
  [2n ** 31n - 1n, 4],
  [2n ** 31n, 8],
  [2n ** 32n, 8],
])("a frame keeps integers up to %p in %p bytes", (most, width) => {
  for (const [type, full] of [
    [T.BIGINT, 8],
    [T.decimal(30, 0), 16],
  ]) {
    for (const edge of [most, -most - 1n]) {
      const values = Array.from({ length: 1000 }, (_, row) => [row === 999 ? edge : BigInt((row % 3) - 1)]);
      const bytes = encodeFrame({ label: "", batch: batchOf([type], values) });
      expect(Math.floor(bytes.length / 1000)).toBe(width === 8 ? full : width);
      expect(rowsOf([...decodeFrames(bytes)][0].batch)).toEqual(values);
    }
  }
});

test("a batch cut anywhere joins to the same batch", () => {
  for (let cut = 0; cut <= rows.length; cut++) {
    const joined = concatBatches([sliceBatch(batch, 0, cut), sliceBatch(batch, cut, rows.length)]);
    expect(rowsOf(joined)).toEqual(rows);
    expect([...joined.weights]).toEqual(weights);
  }
});

test("gather picks rows, and pads with NULL", () => {
  const kernel = newKernel();
  const picked = gatherBatch(kernel, batch, Int32Array.of(20, 0, 1, 1));
  expect(rowsOf(picked)).toEqual([rows[20], rows[0], rows[1], rows[1]]);
  expect([...picked.weights]).toEqual([21, 1, 2, 2]);
  const padded = gatherColumns(kernel, batch.columns, Int32Array.of(-1, 2));
  expect(padded.map(valuesOf)).toEqual(samples.map((sample) => [null, sample[2]]));
});

test("a constant column repeats its value", () => {
  for (const [type, ...values] of samples) {
    for (const value of [...values, null])
      expect(valuesOf(constantColumn(type, value, 9))).toEqual(Array(9).fill(value));
  }
});

test("a column is uniform only if every row has the value of the first", () => {
  for (const [type, one, other] of samples) {
    expect(isUniform(constantColumn(type, one, 9))).toBe(true);
    expect(isUniform(constantColumn(type, null, 9))).toBe(true);
    for (const odd of [other, null]) {
      for (const row of [0, 4, 8]) expect(isUniform(columnOf(type, Array(9).fill(one).with(row, odd)))).toBe(false);
    }
  }
  expect(isUniform(columnOf(T.STRING, ["aa", "a", "aaa", "aa"]))).toBe(false);
  expect(isUniform(columnOf(T.STRING, ["", "", ""]))).toBe(true);
});
