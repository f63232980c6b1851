import { describe, expect, test } from "bun:test";
import { lowerNode } from "../../../core/physical/operators/registry.ts";
import { rank } from "../../../core/plan/build.ts";
import * as T from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { by, compareBy } from "../../support/aggregates.ts";
import { checkAgainstTwin, OperatorDriver, operatorOf, scanOf, sortedRows } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";

const types = [T.STRING, T.BIGINT, T.STRING, T.DOUBLE];
const keepLast = { ranking: "ROW_NUMBER", partition: [0], order: [by(1, true)], first: 1, last: 1, emitsRank: false };
const nodeOf = (settings, changes = "append") => rank(scanOf(types, changes), { ...keepLast, ...settings });
const driverOf = (settings) => new OperatorDriver(operatorOf(nodeOf(settings)), [types]);
const long = (text) => `${text}, which is too long for a cell`;

function leading(rows, { partition, order, last, emitsRank }) {
  return [...Map.groupBy(rows, (row) => partition.map((column) => row[column]).join()).values()].flatMap((members) =>
    members
      .toSorted((a, b) => compareBy(order)(a, b) || compareValues(a, b))
      .slice(0, last)
      .map((row, index) => (emitsRank ? [...row, BigInt(index + 1)] : row)),
  );
}

describe.each([1, 2, 5, 16])("the first %d of each partition equal sorting it", (last) => {
  const row = (random) => [
    random.pick(["a", long("b"), null]),
    random.pick([0n, 1n, 2n, 3n, 4n, null]),
    random.pick(["x", long("y"), long("z").repeat(40), null]),
    random.pick([0.5, Number.NaN, null]),
  ];
  test.each([
    {},
    { order: [by(2), by(3, true)] },
    { order: [] },
    { partition: [] },
    { partition: [3, 0], order: [by(0), by(1)] },
    { partition: [0, 1, 2, 3] },
  ])("%j", (shape) => {
    for (const emitsRank of [false, true]) {
      const settings = { ...keepLast, last, emitsRank, ...shape };
      expect(lowerNode(nodeOf(settings)).variant).toBe(last === 1 ? "leader" : "shortlist");
      const inputs = [{ types, row, appendOnly: true }];
      checkAgainstTwin({
        create: operatorOf(nodeOf(settings)),
        inputs,
        twin: ([rows]) => leading(rows, settings),
        seeds: 2,
      });
    }
  });
});

test.each([1, 3])("the first %d of more partitions than the processor's cache holds", (last) => {
  const random = seeded(last);
  const settings = { ...keepLast, last, emitsRank: true };
  const driver = driverOf(settings);
  const rows = Array.from({ length: 30_000 }, (_, id) => [
    `${random.below(10_000)}`,
    BigInt(random.below(9)),
    long(id),
    0,
  ]);
  driver.push(0, rows.slice(0, 22_000)).commit();
  expect(driver.restart().push(0, rows.slice(22_000)).commit()).toEqual(sortedRows(leading(rows, settings)));
});

test("whatever needs the rows beyond the last rank keeps the general variant", () => {
  const others = [{ ranking: "RANK" }, { first: 2, last: 2 }, { last: 33 }, { last: 2, ttlMs: 1 }].map((one) =>
    nodeOf(one),
  );
  for (const node of [...others, nodeOf({}, "retract")]) expect(lowerNode(node).variant).toBe("updating");
  expect(lowerNode(nodeOf({}), "general").variant).toBe("updating");
});

test.each([1, 3])("a commit emits and saves only its net change to the first %d", (last) => {
  const rowsAt = (...times) => times.map((time) => ["a", BigInt(time), null, null]);
  const driver = driverOf({ last });
  driver
    .push(0, rowsAt(1, 2, 3))
    .push(0, rowsAt(4, 10, 11))
    .commit();
  expect([driver.output.changes, driver.stateRows]).toEqual([last, last]);
  driver.push(0, rowsAt(0)).commit();
  expect([driver.output.changes, driver.checkpointRows]).toEqual([last, 0]);
  driver.restart().push(0, rowsAt(12)).commit();
  expect([driver.output.changes, driver.checkpointRows]).toEqual([last + 2, 1]);
});

test.each([1, 2])("-0.0 is in the partition of 0.0, and comes back as it was among the first %d", (last) => {
  const rows = [0, 0, -0].map((zero, time) => ["a", BigInt(time), null, zero]);
  expect(
    driverOf({ partition: [3], last })
      .push(0, rows)
      .commit(),
  ).toEqual(rows.slice(-last));
});

test("a partition starts again once no row has come for its TTL", () => {
  const [late, early] = [8n, 5n].map((time) => ["a", time, null, null]);
  const driver = driverOf({ ttlMs: 100 }).push(0, [late]);
  driver.advance(-Infinity, 50).push(0, [early]).commit();
  expect(driver.restart().operator.nextTimerMs()).toBe(150);
  expect(driver.advance(-Infinity, 150).stateRows).toBe(0);
  expect(driver.push(0, [early]).commit()).toEqual([early, late]);
});
