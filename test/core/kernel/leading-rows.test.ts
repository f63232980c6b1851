import { expect, test } from "bun:test";
import { batchOf } from "../../../core/batch/values.ts";
import { leadingRows, sortRows } from "../../../core/kernel/sort.ts";
import { ascending } from "../../../core/types/sort-key.ts";
import { INT } from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { seeded } from "../../support/random.ts";

const kernel = newKernel();
const random = seeded(5);
const draws = (length, bound) => Array.from({ length }, () => random.below(bound));
const batchFrom = (values) =>
  batchOf(
    [INT],
    values.map((value) => [value]),
  );

test("a few rows after a sorted run are merged into it, behind their equals", () => {
  for (let round = 0; round < 200; round++) {
    const bound = random.pick([3, 100, 1e6]);
    const values = [...draws(random.below(300), bound).sort((a, b) => a - b), ...draws(random.below(60), bound)];
    const expected = [...values.keys()].sort((a, b) => values[a] - values[b]);
    expect([...sortRows(kernel, batchFrom(values), ascending([0]))]).toEqual(expected);
  }
});

test("the leading rows are those up to a place in the order, with its ties", () => {
  for (let round = 0; round < 200; round++) {
    const values = draws(1 + random.below(100), random.pick([3, 100, 1e6]));
    const count = 1 + random.below(values.length);
    const last = values.toSorted((a, b) => a - b)[count - 1];
    const expected = [...values.keys()].filter((row) => values[row] <= last);
    expect([...leadingRows(kernel, batchFrom(values), ascending([0]), count)]).toEqual(expected);
  }
});
