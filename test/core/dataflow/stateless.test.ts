import { expect, test } from "bun:test";
import { totalWeight, weightAt } from "../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { call, castTo } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { typesOf } from "../../../core/plan/nodes/plan.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { OperatorDriver, operatorOf, scanOf } from "../../support/operator.ts";

const driverOf = (node, timeZone) => new OperatorDriver(operatorOf(node), [typesOf(node.input)], timeZone);
const single = (...values) => values.map((value) => [value]);

test("an update out of a filter leaves nothing", () => {
  const driver = driverOf(build.filter(scanOf([T.INT]), call("<", [columnRef(0, T.INT), literal(10, T.INT)])));
  expect(driver.push(0, single(4, null)).commit()).toEqual(single(4));
  expect(driver.push(0, single(4, 40), [-1, 1]).commit()).toEqual([]);
});

const toInt = castTo(columnRef(0, T.STRING), T.INT);
const evaluating = {
  project: (input) => build.project(input, [toInt]),
  filter: (input) => build.filter(input, call(">", [toInt, literal(0, T.INT)])),
  expand: (input) => build.expand(input, [[toInt]]),
};

test.each(Object.keys(evaluating))("%s fails only for a row that outlasts its commit", (kind) => {
  const driver = driverOf(evaluating[kind](scanOf([T.STRING])));
  driver.push(0, single("1", "x", "2", "y", "3"), [1, 2, 1, 1, 1]).push(0, single("x", "y", "x"), [-1, -1, -1]);
  expect(driver.commit().map(Number)).toEqual([1, 2, 3]);
  driver.push(0, single("x", "oops", "x"), [1, 1, -1]);
  expect(() => driver.commit()).toThrow("oops");
  expect(() => driverOf(evaluating[kind](scanOf([T.STRING], "append"))).push(0, single("oops"))).toThrow("oops");
});

test("repeat multiplies weights, past 32 bits too", () => {
  const driver = driverOf(build.repeat(scanOf([T.BIGINT]), 0));
  expect(driver.push(0, single(2n, 0n, -1n, null, 1n), [2, 1, 1, 1, 1]).commit()).toEqual(single(1n, 2n, 2n, 2n, 2n));
  expect([...driver.operator.push(0, batchOf([T.BIGINT], single(2n ** 33n)))].map(totalWeight)).toEqual([2 ** 33]);
});

test("numbers go on after a restart", () => {
  const driver = driverOf(build.numberRows(scanOf([T.STRING])));
  driver.push(0, single("a", "b")).commit();
  expect(driver.restart().push(0, single("c")).commit().map(String)).toEqual(["a,0", "b,1", "c,2"]);
});

const pair = T.rowOf([T.INT, T.STRING].map((type, index) => ({ name: `f${index}`, type })));
test.each([
  [
    T.arrayOf(T.INT),
    [7, null],
    [
      [7, 1],
      [null, 2],
    ],
  ],
  [
    T.arrayOf(pair),
    [[7, "a"], null],
    [
      [7, "a", 1],
      [null, null, 2],
    ],
  ],
  [T.mapOf(T.STRING, T.INT), [["k", 7]], [["k", 7, 1]]],
  [
    T.multisetOf(T.INT),
    [[7, 2]],
    [
      [7, 1],
      [7, 2],
    ],
  ],
])("unnest spreads collection %#, and pads the empty", (type, collection, elements) => {
  const settings = { collection: columnRef(0, type), ordinality: true };
  const spread = (outer) => {
    const { operator } = driverOf(build.unnest(scanOf([type]), { ...settings, outer }));
    return [...operator.push(0, batchOf([type], single(collection, [], null)))]
      .flatMap(rowsOf)
      .map((row) => row.slice(1));
  };
  const padding = elements[0].map(() => null);
  expect(spread(false)).toEqual(elements);
  expect(spread(true)).toEqual([...elements, padding, padding]);
});

function windowsOf(time, shape, [size, step, offset = 0], timeZone) {
  const type = timeZone ? T.timestampLtz(3) : T.timestamp(3);
  const [sizeMs, stepMs, offsetMs] = [size, step, offset].map((minutes) => minutes * 60_000);
  const driver = driverOf(build.window(scanOf([type]), { shape, time: 0, sizeMs, stepMs, offsetMs }), timeZone);
  const rows = driver.push(0, single(BigInt(Date.parse(time)) * 1_000_000n, null)).commit();
  return rows.map((row) => row.slice(1).map((nanos) => new Date(Number(nanos / 1_000_000n)).toISOString()));
}

test("windows lie on their grid, before 1970 too", () => {
  const bounds = (...args) => windowsOf(...args).map(([start, end]) => `${start.slice(11, 16)}-${end.slice(11, 16)}`);
  expect(bounds("1969-12-31T23:59:59.999Z", "hop", [10, 10])).toEqual(["23:50-00:00"]);
  expect(bounds("2024-01-01T10:00Z", "hop", [10, 10, -3])).toEqual(["09:57-10:07"]);
  expect(bounds("2024-01-01T10:00Z", "hop", [10, 4])).toEqual(["09:52-10:02", "09:56-10:06", "10:00-10:10"]);
  expect(bounds("2024-01-01T10:07Z", "hop", [5, 10])).toEqual([]);
  expect(bounds("2024-01-01T10:10Z", "cumulate", [20, 5])).toEqual(["10:00-10:15", "10:00-10:20"]);
});

test("a day's window in a zone is its calendar day", () => {
  expect(windowsOf("2025-03-30T22:30Z", "hop", [1440, 1440], "Europe/Berlin")).toEqual([
    ["2025-03-31T00:00:00.000Z", "2025-04-01T00:00:00.000Z", "2025-03-31T21:59:59.999Z"],
  ]);
});

test("a row in very many windows comes out in bounded batches", () => {
  expect(windowsOf("2024-01-01T00:00Z", "hop", [20_000, 1])).toHaveLength(20_000);
});

function sorted(changes, settings, values, weights) {
  const order = [{ column: 0, descending: true, nullsFirst: true }];
  const driver = driverOf(build.sort(scanOf([T.INT], changes), { order, offset: 0, limit: null, ...settings }));
  for (let start = 0; start < values.length; start += 1000) {
    driver.push(0, single(...values.slice(start, start + 1000)), weights);
  }
  const copies = (batch) => rowsOf(batch).flatMap(([value], row) => Array(weightAt(batch, row)).fill(value));
  return [...driver.operator.flush()].flatMap(copies);
}

test("sort cancels deletes, and counts copies towards its offset and limit", () => {
  const [values, weights] = [
    [1, 5, null, 9, 3, 9],
    [4, 3, 1, 1, 1, -1],
  ];
  expect(sorted("retract", {}, values, weights)).toEqual([null, 5, 5, 5, 3, 1, 1, 1, 1]);
  expect(sorted("retract", { offset: 2, limit: 5 }, values, weights)).toEqual([5, 5, 3, 1, 1]);
  const many = Array.from({ length: 20_000 }, (_, index) => (index * 7919) % 20_000);
  expect(sorted("append", { offset: 1, limit: 2 }, many)).toEqual([19_998, 19_997]);
});
