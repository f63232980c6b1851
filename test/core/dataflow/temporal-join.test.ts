import { expect, test } from "bun:test";
import { call } from "../../../core/functions/calls/call.ts";
import { temporalJoin } from "../../../core/plan/build.ts";
import { columnRef } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { checkAgainstTwin, OperatorDriver, operatorOf, scanOf } from "../../support/operator.ts";

const types = [T.STRING, T.timestamp(3), T.INT];
const row = (key, ms, value) => [key, ms === null ? null : BigInt(ms) * 1_000_000n, value];
const keys = [{ left: 0, right: 0, nullsMatch: false }];
const eventTime = { type: "left", keys, condition: null, time: { left: 1, right: 1 } };

function joinOf(settings, leftChanges = "append") {
  const node = temporalJoin(scanOf(types, leftChanges), scanOf(types), { ...eventTime, ...settings });
  return operatorOf(node);
}

const driverOf = (settings, leftChanges) => new OperatorDriver(joinOf(settings, leftChanges), [types, types]);
const rates = (rows) => rows.map((joined) => joined[5]);

test.each([
  ["inner", "append"],
  ["left", "append"],
  ["inner", "retract"],
  ["left", "retract"],
])("a %s join of an %s input meets the version of each row's time", (type, changes) => {
  const condition = call("<>", [columnRef(2, T.INT), columnRef(5, T.INT)]);
  const make = (random, watermarkMs) =>
    row(random.pick(["a", "b", null]), watermarkMs + 1 + random.below(9), random.below(4));
  const twin = ([lefts, rights], watermarkMs) =>
    lefts
      .filter((left) => Number(left[1]) <= watermarkMs * 1e6)
      .flatMap((left) => {
        const earlier = rights.filter((right) => left[0] !== null && right[0] === left[0] && right[1] <= left[1]);
        const version = earlier.toSorted((a, b) => Number(a[1] - b[1])).at(-1);
        if (version && version[2] !== left[2]) return [[...left, ...version]];
        return type === "left" ? [[...left, null, null, null]] : [];
      });
  const inputs = [changes === "append", true].map((appendOnly) => ({ types, row: make, appendOnly }));
  checkAgainstTwin({ create: joinOf({ type, condition }, changes), inputs, twin, watermarkStepMs: 6 });
});

test.each([
  ["retract", {}],
  ["append", { keepsVersions: true, onLate: "correct" }],
])("with a left input of %s and %j, no row or version is too late", (changes, settings) => {
  const make = (random, watermarkMs) => row(random.pick(["a", "b"]), random.below(watermarkMs + 9), random.below(4));
  const twin = ([lefts, rights], watermarkMs) =>
    lefts
      .filter((left) => Number(left[1]) <= watermarkMs * 1e6)
      .map((left) => {
        const earlier = rights.filter((right) => right[0] === left[0] && right[1] <= left[1]);
        return [...left, ...(earlier.toSorted((a, b) => Number(a[1] - b[1])).at(-1) ?? [null, null, null])];
      });
  const inputs = [changes === "append", true].map((appendOnly) => ({ types, row: make, appendOnly }));
  checkAgainstTwin({ create: joinOf(settings, changes), inputs, twin, watermarkStepMs: 6 });
});

test("a late version is counted if the output cannot change, but far behind a default watermark it is an error", () => {
  const revise = (settings, watermarkMs) =>
    driverOf(settings)
      .advance(watermarkMs)
      .push(1, [row("a", 10, 1)]).counters.lateRows;
  expect([revise({}, 1e6), revise({ onLate: "fail" }, 20)]).toEqual([1, 1]);
  expect(() => revise({ onLate: "fail" }, 1e6)).toThrow("Declare a WATERMARK");
});

test("an update keeps the old version for earlier rows, even if a watermark comes between its halves", () => {
  const driver = driverOf({}).push(0, [row("a", 15, 0), row("a", 25, 0)]);
  driver.push(1, [row("a", 10, 1), row("a", 10, 1)], [1, -1]).advance(18);
  expect(driver.operator.outputWatermark(18)).toBe(-Infinity);
  expect(
    rates(
      driver
        .push(1, [row("a", 20, 2)])
        .advance(30)
        .commit(),
    ),
  ).toEqual([1, 2]);
});

test("a delete ends its key's version until the next insert", () => {
  const driver = driverOf({}).push(0, [row("a", 15, 0), row("a", 25, 0), row("a", 35, 0), row("a", null, 0)]);
  driver.push(1, [row("a", 10, 1), row("a", 20, null), row("b", 21, 7), row("a", 30, 3)], [1, -1, 1, 1]);
  expect(rates(driver.advance(40).commit())).toEqual([null, 1, null, 3]);
});

test("the watermark leaves one version of a key, and none of a deleted one", () => {
  const versions = Array.from({ length: 100 }, (_, ms) => row(ms % 2 ? "a" : "b", ms, ms));
  const driver = driverOf({})
    .push(1, versions)
    .push(1, [row("b", 100, null)], [-1]);
  driver.advance(200).commit();
  expect(driver.stateRows).toBe(1);
  expect(
    rates(
      driver
        .restart()
        .push(0, [row("a", 150, 0), row("b", 150, 0)])
        .commit(),
    ),
  ).toEqual([99]);
  expect(driver.counters.lateRows).toBe(1);
  driver.advance(Infinity).commit();
  expect(driver.stateRows).toBe(0);
});

test("with processing time a row meets its commit's version, and its delete retracts that", () => {
  const driver = driverOf({ time: null }, "retract")
    .push(0, [row("a", 1, 0)])
    .push(1, [row("a", 0, 1)]);
  expect(rates(driver.commit())).toEqual([1]);
  driver
    .restart()
    .push(1, [row("a", 0, 1), row("a", 0, 2)], [-1, 1])
    .push(0, [row("a", 2, 0)]);
  expect(rates(driver.commit())).toEqual([1, 2]);
  driver.push(1, [row("a", 0, 2)], [-1]).push(0, [row("a", 1, 0), row("a", 3, 0)], [-1, 1]);
  expect(rates(driver.commit())).toEqual([2, null]);
});
