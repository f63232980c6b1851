import { describe, expect, test } from "bun:test";
import * as T from "../../../core/types/sql-type.ts";
import { INTEGER_BITS } from "../../../core/types/text.ts";
import { compareValues } from "../../../core/types/value.ts";
import { aggregateCall, by, naiveAggregate } from "../../support/aggregates.ts";
import { checkAgainstTwin, fieldsOf, OperatorDriver, operatorOf, scanOf } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";

/** The twin wraps its sums, as Flink does. */
function aggregateOf(types, changes, keys, calls, { lossyValues = "flink", ...options } = {}) {
  const fields = fieldsOf([...keys.map((key) => types[key]), ...calls.map((call) => call.type)]);
  const node = { kind: "aggregate", input: scanOf(types, changes), keys, calls, fields, ...options };
  return operatorOf(node, { lossyValues });
}

function driverOf(types, keys, calls, options) {
  return new OperatorDriver(aggregateOf(types, "retract", keys, calls, options), [types]);
}

function naiveGroups(rows, keys, calls) {
  const groups =
    keys.length === 0 ? [rows] : [...Map.groupBy(rows, (row) => `${keys.map((key) => row[key])}`).values()];
  return groups.map((group) => [
    ...keys.map((key) => group[0][key]),
    ...calls.map((call) => naiveAggregate(call, group)),
  ]);
}

const WIDE = T.decimal(38, 2);
const ms = (time) => BigInt(time) * 1_000_000n;
const COUNT_ROWS = aggregateCall("COUNT", [], T.BIGINT);
const long = "longer than the fifteen bytes of a slot";
const columns = [
  [T.STRING, "a", "b", long],
  [T.INT, 2 ** 31 - 1, -5, 7],
  [T.BIGINT, 2n ** 63n - 1n, -1n, 4n],
  [T.DOUBLE, 0.5, -8, 1024.25],
  [WIDE, 9n * 10n ** 37n, -9n * 10n ** 37n, 150n],
  [T.BOOLEAN, true, false],
  [T.decimal(5, 2), -99999n, 1n],
  [T.arrayOf(T.INT), [256], [1, 2], [-1]],
  [T.TINYINT, 127, -3],
  [T.FLOAT, 0.25, -4],
];
const types = columns.map(([type]) => type);
const anyRow = (random) => columns.map(([, ...values]) => random.pick([null, ...values]));
const own = (name, arg, options) => aggregateCall(name, [arg], types[arg], options);
const calls = [
  COUNT_ROWS,
  aggregateCall("COUNT", [], T.BIGINT, { filter: 5 }),
  aggregateCall("COUNT", [1, 2], T.BIGINT),
  aggregateCall("COUNT", [0, 1], T.BIGINT, { distinct: true }),
  ...[1, 2, 3, 4, 8, 9].map((arg) => own("SUM", arg)),
  aggregateCall("SUM", [6], WIDE),
  own("SUM", 6),
  own("SUM", 1, { distinct: true, filter: 5 }),
  aggregateCall("COUNT", [1], T.BIGINT, { distinct: true }),
  own("SUM", 1, { distinct: true }),
  ...[0, 1, 2, 3, 4, 7].flatMap((arg) => [own("MIN", arg), own("MAX", arg)]),
  own("MAX", 1, { filter: 5 }),
  own("FIRST_VALUE", 0, { order: [by(1)] }),
  own("LAST_VALUE", 1, { order: [by(3, true)], keepNulls: true }),
  own("LISTAGG", 0, { order: [by(2)], separator: "|", distinct: true }),
  aggregateCall("ARRAY_AGG", [1], T.arrayOf(T.INT), { order: [by(7, true)], keepNulls: true }),
  aggregateCall("COLLECT", [0], T.multisetOf(T.STRING)),
];

describe.each(["append", "retract"])("over an input that may %s", (changes) => {
  const appendOnly = changes === "append";

  test.each([[[]], [[0]], [[5, 1]]])("groups by %j agree with their twin", (keys) => {
    checkAgainstTwin({
      create: aggregateOf(types, changes, keys, calls),
      inputs: [{ types, row: anyRow, appendOnly }],
      twin: ([rows]) => naiveGroups(rows, keys, calls),
      seeds: 4,
    });
  });

  test("a key alone is DISTINCT", () => {
    checkAgainstTwin({
      create: aggregateOf(types, changes, [0, 7], []),
      inputs: [{ types, row: anyRow, appendOnly }],
      twin: ([rows]) => naiveGroups(rows, [0, 7], []),
      seeds: 3,
    });
  });
});

describe("lists of inserts", () => {
  const listed = [T.INT, T.STRING, T.INT];
  const listCalls = [
    aggregateCall("LISTAGG", [1], T.STRING, { order: [by(2, true)], separator: ", " }),
    aggregateCall("ARRAY_AGG", [1], T.arrayOf(T.STRING), { order: [by(2)], keepNulls: true }),
  ];

  test.each([[[]], [[0]]])("by %j agree with their twin across the ends of cells and chunks", (keys) => {
    const text = (random) => random.pick(["a", "é", "bc"]).repeat(random.pick([0, 1, 2, 5, 40, 700]));
    const row = (random) => [random.below(3), random.chance(0.1) ? null : text(random), random.below(9)];
    checkAgainstTwin({
      create: aggregateOf(listed, "append", keys, listCalls),
      inputs: [{ types: listed, row, appendOnly: true }],
      twin: ([rows]) => naiveGroups(rows, keys, listCalls),
      seeds: 4,
    });
  });

  test("are finished in lots", () => {
    const rows = Array.from({ length: 40_000 }, (_, row) => [row % 7, `${row % 10}`, row]);
    const driver = new OperatorDriver(aggregateOf(listed, "append", [0], listCalls), [listed]);
    for (let start = 0; start < rows.length; start += 4000) driver.push(0, rows.slice(start, start + 4000));
    expect(driver.commit()).toEqual(naiveGroups(rows, [0], listCalls));
  });

  test("a checkpoint has only the end of a long one", () => {
    const driver = new OperatorDriver(aggregateOf(listed, "append", [0], listCalls.slice(0, 1)), [listed]);
    for (let push = 0; push < 20; push++) driver.push(0, Array(100).fill([1, long, push]));
    driver.commit();
    const [[, list]] = driver.push(0, [[1, "last", -1]]).commit();
    expect(list).toBe(`${`${long}, `.repeat(2000)}last`);
    expect([driver.stateRows, driver.checkpointRows]).toEqual([21, 1]);
  });
});

test.each([1, 7, 64, 200])("%d rows of one group at once agree with their twin", (length) => {
  const random = seeded(length);
  const rows = Array.from({ length }, () => anyRow(random));
  const driver = new OperatorDriver(aggregateOf(types, "append", [], calls), [types]);
  expect(driver.push(0, rows).push(0, rows).commit()).toEqual(naiveGroups([...rows, ...rows], [], calls));
});

describe("groups that close", () => {
  const timed = [...types, T.timestamp(3)];
  const closes = { column: types.length, delayMs: -1, local: false };
  const keys = [0, types.length];

  test("are emitted once the watermark passes", () => {
    const row = (random, watermarkMs) => [
      ...anyRow(random),
      ms((Math.floor(watermarkMs / 10) + 2 + random.below(3)) * 10),
    ];
    checkAgainstTwin({
      create: aggregateOf(timed, "append", keys, calls, { closes }),
      inputs: [{ types: timed, row, appendOnly: true }],
      twin: ([rows], watermarkMs) =>
        naiveGroups(rows, keys, calls).filter(([, end]) => Number(end) / 1e6 - 1 <= watermarkMs),
      watermarkStepMs: 15,
      seeds: 4,
    });
  });

  test("free their state, and count later rows as late", () => {
    const driver = driverOf(timed, keys, calls, { closes });
    const row = [...columns.map(([, value]) => value), ms(10)];
    const closed = driver.push(0, [row, row]).advance(20).commit();
    expect(closed).toEqual(naiveGroups([row, row], keys, calls));
    expect(driver.restart().push(0, [row]).commit()).toEqual(closed);
    expect([driver.counters.lateRows, driver.stateRows]).toEqual([1, 0]);
  });
});

/** The output after each of a series of one-row commits. */
function history(type, call, changes) {
  const driver = driverOf([type], [], [call]);
  return changes.map(([value, weight]) => {
    const [[result]] = driver.push(0, [[value]], [weight]).commit();
    driver.restart();
    return result;
  });
}
const plus = (...values) => values.map((value) => [value, 1]);
const minus = (...values) => values.map((value) => [value, -1]);
const sumOf = (type) => aggregateCall("SUM", [0], type);

test("a SUM goes back to NULL with its last value", () => {
  const driver = driverOf([T.STRING, T.INT], [0], [own("SUM", 1), COUNT_ROWS, aggregateCall("COUNT", [1], T.BIGINT)]);
  driver
    .push(0, [["a", 4]])
    .push(0, [["a", null]])
    .commit();
  expect(driver.push(0, [["a", 4]], [-1]).commit()).toEqual([["a", null, 1n, 0n]]);
});

test("MAX follows deletes down to one row of NULL", () => {
  const changes = [...plus(9, 9, 2), ...minus(9, 9, 2)];
  expect(history(T.INT, aggregateCall("MAX", [0], T.INT), changes)).toEqual([9, 9, 9, 9, 2, null]);
});

test("sums of floats are exact under deletes", () => {
  const last = (...changes) => history(T.DOUBLE, sumOf(T.DOUBLE), changes.flat()).at(-1);
  expect(last(plus(2, Number.NaN))).toBeNaN();
  expect(last(plus(2, Number.NaN), minus(Number.NaN))).toBe(2);
  expect(last(plus(1e17, 1), minus(1e17))).toBe(1);
  expect(last(plus(3), minus(3))).toBeNull();
  expect(last(plus(Infinity, -Infinity))).toBeNaN();
  expect(last(plus(Infinity, -Infinity), minus(Infinity))).toBe(-Infinity);
  expect(last(plus(1e308, 1e308))).toBe(Infinity);
  expect(last(plus(1e308, 1e308), minus(1e308))).toBe(1e308);
  expect(last(plus(1e300, 1, 5e-324), minus(1e300, 1))).toBe(5e-324);
  expect(last([[0.1, 1001]], [[0.1, -1000]])).toBe(0.1);
});

test("under `flink` a DECIMAL sum is NULL while it overflows, however far", () => {
  const big = 9n * 10n ** 37n;
  const changes = [...plus(big, big, big), [big, 1000], [big, -1002]];
  expect(history(WIDE, sumOf(WIDE), changes)).toEqual([big, null, null, null, big]);
});

test.each([T.TINYINT, T.SMALLINT, T.INT, T.BIGINT])("a sum of $kind is exact, whatever it passes through", (type) => {
  const limit = 1n << BigInt(INTEGER_BITS[type.kind] - 1);
  const cell = (integer) => (type.kind === "BIGINT" ? integer : Number(integer));
  const values = [-limit, 1n - limit, -1n, 1n, limit - 1n];
  const random = seeded(1);
  const driver = driverOf([T.INT, type], [0], [aggregateCall("SUM", [1], T.decimal(38, 0))]);
  const [held, sums] = [[], [0n, 0n]];
  for (let commit = 0; commit < 40; commit++) {
    const added = [0, 1, 0].map((key) => [key, random.pick(values), random.pick([1, 1, 3, 2 ** 24])]);
    const removed = held.splice(0, random.below(3)).map(([key, value, weight]) => [key, value, -weight]);
    held.push(...added);
    for (const [key, value, weight] of [...added, ...removed]) {
      driver.push(0, [[key, cell(value)]], weight === 1 ? undefined : [weight]);
      sums[key] += value * BigInt(weight);
    }
    expect(driver.commit()).toEqual([...sums.entries()]);
    if (commit % 8 === 0) driver.restart();
  }
});

test("a sum fails only if it does not fit at the flush", () => {
  const driver = driverOf([T.INT], [], [sumOf(T.INT)], { lossyValues: "error" });
  expect(driver.push(0, [[2e9], [2e9], [5], [2e9]], [1, 1, 1, -1]).commit()).toEqual([[2e9 + 5]]);
  expect(driver.stateRows).toBe(1);
  expect(() => driver.push(0, [[2e9]]).commit()).toThrow(/4000000005 of SUM\(\w+\) does not fit INT/);
});

test("a delete of an unknown row is skipped", () => {
  const driver = driverOf([T.STRING, T.INT], [0], [COUNT_ROWS, own("SUM", 1)]);
  expect(driver.push(0, [["z", 5]], [-1]).commit()).toEqual([]);
  expect([driver.counters.skippedRows, driver.stateRows]).toEqual([1, 0]);
});

test("a second row fails SINGLE_VALUE only if it is still there at the flush", () => {
  const driver = driverOf([T.INT], [], [aggregateCall("SINGLE_VALUE", [0], T.INT)]);
  expect(driver.push(0, [[1], [2], [1]], [1, 1, -1]).commit()).toEqual([[2]]);
  expect(() => driver.push(0, [[null]]).commit()).toThrow("more than one row");
});

test("the JSON aggregates order their members, and refuse a repeated key", () => {
  const array = aggregateCall("JSON_ARRAYAGG", [1], T.STRING, { order: [by(0, true)] });
  const object = aggregateCall("JSON_OBJECTAGG", [0, 1], T.STRING, { keepNulls: true });
  const driver = driverOf([T.STRING, T.STRING], [], [array, object]);
  expect(driver.commit()).toEqual([["[]", "{}"]]);
  driver
    .push(0, [["b", '"x"']])
    .push(0, [['a"', "1"]])
    .push(0, [["c", null]]);
  expect(driver.commit()).toEqual([['["x",1]', '{"a\\"":1,"b":"x","c":null}']]);
  expect(() => driver.push(0, [["b", "2"]]).commit()).toThrow("the key 'b' twice");
});

test("a change costs only its group, and one that changes no result emits nothing", () => {
  const driver = driverOf([T.INT, T.INT], [0], [own("MAX", 1)]);
  const rows = Array.from({ length: 20_000 }, (_, row) => [row % 10_000, row]);
  driver.push(0, rows).commit();
  expect(driver.output.changes).toBe(10_000);
  driver.push(0, [[1, 0]]).push(0, [[2, 10_002]], [-1]);
  expect(driver.commit().filter((row) => compareValues(row, [3]) < 0)).toEqual([
    [0, 10_000],
    [1, 10_001],
    [2, 2],
  ]);
  expect([driver.output.changes, driver.checkpointRows]).toEqual([10_002, 4]);
});

test("a group that outlives its TTL starts again", () => {
  const distinct = aggregateCall("COUNT", [1], T.BIGINT, { distinct: true });
  const driver = driverOf([T.INT, T.INT], [0], [distinct, own("MAX", 1)], { ttlMs: 100 });
  driver
    .push(0, [[1, 9]])
    .advance(-Infinity, 50)
    .push(0, [[2, 9]])
    .commit();
  expect(driver.restart().operator.nextTimerMs()).toBe(100);
  expect(driver.advance(-Infinity, 100).stateRows).toBe(3);
  expect(driver.push(0, [[1, 3]]).commit()).toContainEqual([1, 1n, 3]);
});
