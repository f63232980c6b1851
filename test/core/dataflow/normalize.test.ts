import { expect, test } from "bun:test";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import * as T from "../../../core/types/sql-type.ts";
import { fieldsOf, OperatorDriver, operatorOf, scanOf, sortedRows } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";

const types = [T.STRING, T.INT];

function driverOf(variant, options = {}, columns = types) {
  const mode = variant === "latest" ? "upsert" : variant;
  const node = { kind: "normalize", mode, key: [0], input: scanOf(columns), fields: fieldsOf(columns), ...options };
  return new OperatorDriver(operatorOf(node, {}, variant === "latest" ? "cheapest" : "general"), [columns]);
}

/** Each applies one change to a key's rows, and returns how many deletes it skipped. */
const twins = {
  upsert(rows, row, weight) {
    const skipped = weight < 0 && rows.length === 0;
    rows.splice(0, 1, ...(weight > 0 ? [row] : []));
    return Number(skipped);
  },
  bag(rows, row, weight) {
    if (weight < 0) return -weight - rows.splice(0, -weight).length;
    rows.push(...Array(weight).fill(row));
    return 0;
  },
};

test.each(["latest", "upsert", "bag"])("%s agrees with its twin, whatever is deleted", (mode) => {
  const random = seeded(1);
  const driver = driverOf(mode);
  const keys = [null, "a", "b", "a key that is too long to lie in a slot"];
  const kept = keys.map(() => []);
  let skipped = 0;
  for (let commit = 0; commit < 150; commit++) {
    const choices = random.chance(0.3) ? [1] : [1, 1, 2, -1, -1, -3];
    const weights = Array.from({ length: 1 + random.below(8) }, () => random.pick(choices));
    const rows = weights.map(() => [random.pick(keys), random.below(1000)]);
    for (const [at, row] of rows.entries())
      skipped += (twins[mode] ?? twins.upsert)(kept[keys.indexOf(row[0])], row, weights[at]);
    driver.push(0, rows, choices.length === 1 ? undefined : weights);
    expect(driver.commit(random.chance(0.2))).toEqual(sortedRows(kept.flat()));
    if (random.chance(0.2)) driver.restart();
  }
  expect(driver.counters.skippedRows).toBe(skipped);
  driver.push(
    0,
    keys.map((key) => [key, 0]),
    keys.map(() => -5000),
  );
  expect(driver.stateRows).toBe(0);
});

test("an upsert's history keeps its order, each delete just before its insert", () => {
  const { operator } = driverOf("upsert").push(0, [["a", 1]]);
  const [history] = operator.push(
    0,
    batchOf(
      types,
      [2, 3, null].map((value) => ["a", value]),
      [1, 1, -1],
    ),
  );
  expect(rowsOf(history).map(([, value]) => value)).toEqual([1, 2, 2, 3, 3]);
  expect([...history.weights]).toEqual([-1, 1, -1, 1, -1]);
});

test("a row that is replaced before the commit is never emitted", () => {
  const driver = driverOf("latest");
  for (const value of [1, 2, 3])
    driver.push(0, [
      ["a", value],
      ["b", value],
    ]);
  expect(
    driver
      .push(0, [["b", 3]], [-1])
      .push(0, [["c", 1]])
      .commit(),
  ).toEqual([
    ["a", 3],
    ["c", 1],
  ]);
  expect(driver.output.changes).toBe(2);
});

test.each(["latest", "upsert"])("%s replaces a row under the key -0.0 by one under 0.0", (variant) => {
  const driver = driverOf(variant, {}, [T.DOUBLE, T.INT]);
  expect(driver.push(0, [[-0, 1]]).commit()).toEqual([[0, 1]]);
  expect(driver.push(0, [[0, 2]]).commit()).toEqual([[0, 2]]);
});

test("unique fails only for a duplicate that is still there at the flush, and names it", () => {
  const driver = driverOf("unique");
  driver.push(0, [["a", 1]]).commit();
  driver
    .push(0, [["a", 2]])
    .push(0, [["a", 1]], [-1])
    .push(0, [["z", 1]], [-1]);
  expect(driver.commit()).toEqual([["a", 2]]);
  expect(driver.counters.skippedRows).toBe(1);
  expect(() =>
    driver
      .restart()
      .push(0, [["a", 3]])
      .commit(),
  ).toThrow("primary key (`c0`) = ('a')");
});

test.each(["upsert", "bag", "unique"])("%s forgets a key after its TTL", (mode) => {
  const driver = driverOf(mode, { ttlMs: 100 });
  driver.push(0, [["a", 1]]).commit();
  expect(driver.restart().operator.nextTimerMs()).toBe(100);
  expect(driver.advance(-Infinity, 100).stateRows).toBe(0);
});
