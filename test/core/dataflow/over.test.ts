import { describe, expect, spyOn, test } from "bun:test";
import { ExactSum } from "../../../core/functions/aggregates/exact-sum.ts";
import { lowerNode } from "../../../core/physical/operators/registry.ts";
import * as T from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { aggregateCall, by, compareBy, naiveFold } from "../../support/aggregates.ts";
import { MemoryStorage } from "../../support/memory-storage.ts";
import { checkAgainstTwin, fieldsOf, OperatorDriver, operatorOf, scanOf, sortedRows } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";

const types = [T.STRING, T.INT, T.INT, T.DOUBLE, T.BOOLEAN];
const anyRow = (random) => [
  random.chance(0.9) ? "a" : null,
  random.chance(0.05) ? null : random.below(50),
  random.pick([null, 1, 2, 3, 2 ** 31 - 1]),
  random.pick([null, 0.5, -3, Infinity]),
  random.pick([null, true, false]),
];

function boundOf(offset) {
  if (!Number.isFinite(offset)) return { kind: "unbounded" };
  return offset === 0
    ? { kind: "current" }
    : { kind: offset < 0 ? "preceding" : "following", offset: Math.abs(offset) };
}

const framed = (call, unit, from, to) => ({
  kind: "aggregate",
  call,
  frame: { unit, start: boundOf(from), end: boundOf(to) },
  from,
  to,
});
const rank = (name) => ({ kind: "rank", name });
const shift = (distance, fallback = null) => ({ kind: "shift", column: 2, distance, factor: null, fallback });
const SUM = aggregateCall("SUM", [2], T.INT);
const resumable = [
  SUM,
  aggregateCall("SUM", [3], T.DOUBLE),
  aggregateCall("COUNT", [2], T.BIGINT, { filter: 4 }),
  aggregateCall("MIN", [2], T.INT),
  aggregateCall("MAX", [3], T.DOUBLE),
  aggregateCall("FIRST_VALUE", [2], T.INT, { keepNulls: true }),
  aggregateCall("LAST_VALUE", [2], T.INT),
];
const others = [
  aggregateCall("LISTAGG", [0], T.STRING, { separator: "-", filter: 4 }),
  aggregateCall("COUNT", [2], T.BIGINT, { distinct: true }),
  aggregateCall("ARRAY_AGG", [2], T.arrayOf(T.INT), { distinct: true }),
  aggregateCall("ARRAY_AGG", [3], T.arrayOf(T.DOUBLE), { order: [by(3, true)], keepNulls: true }),
];

function resultType(call) {
  if (call.kind === "aggregate") return call.call.type;
  if (call.kind === "shift") return T.INT;
  return call.name === "PERCENT_RANK" || call.name === "CUME_DIST" ? T.DOUBLE : T.BIGINT;
}

function nodeOf(order, calls, options = {}, columns = types) {
  const fields = fieldsOf([...columns, ...calls.map(resultType)]);
  return { kind: "over", input: scanOf(columns), partition: [0], order, calls, fields, ...options };
}

function overOf(order, calls, options = {}, columns = types) {
  const node = nodeOf(order, calls, options, columns);
  // The twin wraps its sums, as Flink does.
  return operatorOf(node, { lossyValues: "flink" });
}

function naiveResult(call, rows, at, order) {
  const compare = compareBy(order);
  const before = rows.filter((row) => compare(row, rows[at]) < 0);
  if (call.kind === "shift")
    return rows[at + call.distance] ? rows[at + call.distance][2] : (rows[at][call.fallback] ?? null);
  if (call.kind === "ntile") return rows.map((_, row) => BigInt((row % call.buckets) + 1)).sort(compareValues)[at];
  if (call.kind === "rank") {
    return {
      ROW_NUMBER: BigInt(at + 1),
      RANK: BigInt(before.length + 1),
      DENSE_RANK: BigInt(new Set(before.map((row) => row[1])).size + 1),
      PERCENT_RANK: rows.length === 1 ? 0 : before.length / (rows.length - 1),
      CUME_DIST: rows.filter((row) => compare(row, rows[at]) <= 0).length / rows.length,
    }[call.name];
  }
  const inFrame = (row, position) => {
    if (call.frame.unit === "rows") return position - at >= call.from && position - at <= call.to;
    const side = (offset) => {
      const limit = rows[at][1] === null ? null : rows[at][1] + (order[0]?.descending ? -offset : offset);
      return Number.isFinite(offset) ? compare(row, [null, limit]) : -offset;
    };
    return side(call.from) >= 0 && side(call.to) <= 0;
  };
  return naiveFold(call.call, rows.filter(inFrame).sort(compareBy(call.call.order)));
}

function twinOf(order, calls) {
  return ([all]) =>
    [...Map.groupBy(all, (row) => row[0]).values()].flatMap((partition) => {
      const rows = partition.toSorted((a, b) => compareBy(order)(a, b) || compareValues(a, b));
      return rows.map((row, at) => [...row, ...calls.map((call) => naiveResult(call, rows, at, order))]);
    });
}

function check(order, calls) {
  const twin = twinOf(order, calls);
  checkAgainstTwin({ create: overOf(order, calls), inputs: [{ types, row: anyRow }], twin, seeds: 1, commits: 22 });
}

const frames = [
  [-Infinity, 0],
  [-Infinity, -2],
  [-Infinity, 2],
  [-3, 0],
  [-4, -2],
  [1, 3],
  [0, Infinity],
];

test.each(["rows", "range"].flatMap((unit) => frames.map((frame) => [unit, ...frame])))(
  "%s from %d to %d agree with their twin",
  (unit, from, to) => {
    const calls = from === -Infinity ? resumable : [...resumable, ...others];
    check(
      [by(1, (from + to) % 2 !== 0 && to !== 0)],
      calls.map((call) => framed(call, unit, from, to)),
    );
  },
);

test("ranks, shifts and mixed frames agree with their twin", () => {
  const ranks = ["ROW_NUMBER", "RANK", "DENSE_RANK"].map(rank);
  check([by(1)], [...ranks, shift(-2), shift(3, 1), framed(SUM, "range", -6, 0), framed(SUM, "rows", -5, 1)]);
});

test("calls that need the whole partition agree with their twin", () => {
  const whole = [rank("PERCENT_RANK"), rank("CUME_DIST"), { kind: "ntile", buckets: 4 }];
  check([by(1)], [...whole, ...others.map((call) => framed(call, "range", -Infinity, 0))]);
  check([], [rank("ROW_NUMBER"), framed(SUM, "range", -Infinity, Infinity)]);
});

test.each([[[]], [[by(1)]], [[by(1, true)]]])("a single flush in the order %j agrees with the twin", (order) => {
  const calls = [
    ...["ROW_NUMBER", "PERCENT_RANK", "CUME_DIST"].map(rank),
    { kind: "ntile", buckets: 4 },
    shift(1),
    ...[SUM, ...others].map((call) => framed(call, "rows", -2, 1)),
  ];
  const node = { ...nodeOf(order, calls), input: scanOf(types, "append") };
  expect(lowerNode(node, "singleFlush").variant).toBe("singleFlush");
  const driver = new OperatorDriver(operatorOf(node, { lossyValues: "flink" }, "singleFlush"), [types]);
  const random = seeded(3);
  const rows = Array.from({ length: 5000 }, () =>
    anyRow(random).with(0, random.chance(0.01) ? null : `${random.below(400)}`),
  );
  const weighted = rows.slice(0, 50);
  driver.push(0, rows.slice(0, 3000)).push(0, rows.slice(3000)).push(0, weighted, Array(50).fill(2));
  expect(driver.commit()).toEqual(sortedRows(twinOf(order, calls)([[...rows, ...weighted, ...weighted]])));
});

/** Most of each column's values fit a double, so a partition goes back and forth between the doubles and the reducers. */
const WIDE_COLUMNS = {
  BIGINT: [T.BIGINT, [-7n, 3n, 2n ** 40n], [2n ** 52n, -(2n ** 60n) - 1n]],
  DECIMAL: [T.decimal(38, 2), [-12_345n, 1n, 2n ** 33n], [10n ** 30n, -(2n ** 64n)]],
  DOUBLE: [T.DOUBLE, [0.1, -123.45, 1e9 / 3], [1e-300, 1e300, Number.NaN]],
  FLOAT: [T.FLOAT, [0.1, -123.45, 1e9].map(Math.fround), [2 ** -140, -Infinity]],
  STRING: [T.STRING, ["a", "a value that is too long for a cell"], ["b"]],
};

test.each(Object.keys(WIDE_COLUMNS))("aggregates of a %s are exact, however its rows come", (name) => {
  const [type, usual, rare] = WIDE_COLUMNS[name];
  const columns = [T.STRING, T.INT, type];
  const calls = ["MIN", "MAX", "FIRST_VALUE", "LAST_VALUE", ...(name === "STRING" ? [] : ["SUM"])].flatMap((one) =>
    [-Infinity, -2].map((from) => framed(aggregateCall(one, [2], type), "rows", from, 0)),
  );
  const exactSum = (terms) => {
    const sum = terms.reduce((total, term) => total.add(term, 1), new ExactSum()).value;
    return name === "FLOAT" ? Math.fround(sum) : sum;
  };
  const result = (call, rows, at) => {
    const terms = rows.slice(Math.max(0, at + call.from), at + 1).flatMap((row) => row[2] ?? []);
    const rounds = call.call.name === "SUM" && typeof terms[0] === "number";
    return rounds ? exactSum(terms) : naiveResult(call, rows, at, [by(1)]);
  };
  const twin = ([all], chosen) =>
    [...Map.groupBy(all, (row) => row[0]).values()].flatMap((partition) =>
      sortedRows(partition).map((row, at, rows) => [...row, ...chosen.map((call) => result(call, rows, at))]),
    );
  for (const rareShare of [0, 0.02]) {
    let time = 0;
    const row = (random) => [
      random.pick(["a", "a", "b"]),
      time++ - (random.chance(0.1) ? random.below(30) : 0),
      random.pick(random.chance(rareShare) ? rare : [...usual, null]),
    ];
    const inputs = [{ types: columns, row, appendOnly: true }];
    const create = overOf([by(1)], calls, {}, columns);
    checkAgainstTwin({ create, inputs, twin: (tables) => twin(tables, calls), seeds: 1, commits: 16 });
    const running = calls.filter(({ from }) => from === -Infinity);
    const inOrder = (random) =>
      row(random)
        .with(0, `${random.below(4)}`)
        .with(1, time++);
    checkAgainstTwin({
      create: overOf([by(1)], running, { input: scanOf(columns, "append") }, columns),
      inputs: [{ types: columns, row: inOrder, appendOnly: true, repeatShare: 0 }],
      twin: (tables) => twin(tables, running),
      seeds: 2,
    });
  }
});

test("more partitions than the processor's cache holds take rows in any order", () => {
  const random = seeded(1);
  const calls = [framed(SUM, "range", -Infinity, 0), shift(-1)];
  const driver = new OperatorDriver(overOf([by(1)], calls), [types]);
  const all = Array.from({ length: 24_000 }, () => [
    `${random.below(12_000)}`,
    random.below(9),
    random.below(9),
    null,
    null,
  ]);
  driver.push(0, all.slice(0, 18_000)).commit();
  const expected = [...Map.groupBy(all, (row) => row[0]).values()].flatMap((partition) =>
    sortedRows(partition).map((row, at, rows) => [
      ...row,
      ...calls.map((call) => naiveResult(call, rows, at, [by(1)])),
    ]),
  );
  expect(driver.push(0, all.slice(18_000)).commit()).toEqual(sortedRows(expected));
});

test("a RANGE over timestamps counts milliseconds, and an order on arrays is by their elements", () => {
  const results = (type, call, values) => {
    const columns = [T.STRING, type];
    const driver = new OperatorDriver(overOf([by(1)], [call], {}, columns), [columns]);
    for (const value of values) driver.push(0, [["a", value]]).commit();
    return driver.output.rows.map((row) => Number(row[2]));
  };
  const count = framed(aggregateCall("COUNT", [], T.BIGINT), "range", -10, 0);
  expect(results(T.timestamp(3), count, [0n, 10_000_000n, 11_000_000n])).toEqual([1, 2, 2]);
  expect(results(T.timestamp(9), count, [0n, 10_000_000n, 10_000_001n])).toEqual([1, 2, 2]);
  expect(
    results(
      T.BIGINT,
      count,
      [0n, 10n, 11n].map((step) => 2n ** 60n + step),
    ),
  ).toEqual([1, 2, 2]);
  expect(results(T.TINYINT, count, [-128, -127, 127])).toEqual([1, 2, 1]);
  expect(results(T.arrayOf(T.INT), rank("RANK"), [[256], [1, 2], [-1]])).toEqual([1, 2, 3]);
});

test("a row near the end of a long partition costs only its neighbours", () => {
  const calls = [framed(SUM, "rows", -Infinity, 0), framed(SUM, "range", -3, 0), rank("RANK"), shift(-1)];
  const driver = new OperatorDriver(overOf([by(1)], calls), [types]);
  driver
    .push(
      0,
      Array.from({ length: 5000 }, (_, row) => ["a", row * 2, 1, null, null]),
    )
    .commit();
  const read = spyOn(driver.restart().operator.state.rows, "read");
  const rows = driver.push(0, [["a", 9997, 5, null, null]]).commit();
  expect(rows.at(-1).slice(5)).toEqual([5005, 7, 5001n, 5]);
  expect(driver.output.changes).toBe(5003);
  expect(Math.max(...read.mock.calls.map(([slots]) => slots.length))).toBeLessThan(40);
  expect(driver.checkpointRows).toBeLessThan(5);
});

test("a partition is forgotten after its TTL", () => {
  const driver = new OperatorDriver(overOf([by(1)], [rank("RANK")], { ttlMs: 100 }), [types]);
  driver
    .push(
      0,
      Array.from({ length: 40 }, (_, row) => ["a", row, 1, null, null]),
    )
    .commit();
  expect(driver.restart().operator.nextTimerMs()).toBe(100);
  expect(driver.advance(-Infinity, 100).stateRows).toBe(0);
});

describe("over an input with no deletes", () => {
  const appending = { input: scanOf(types, "append") };
  const total = framed(SUM, "range", -Infinity, 0);
  const calls = [
    ...resumable.filter((call) => !call.keepNulls).map((call) => framed(call, "range", -Infinity, 0)),
    framed(aggregateCall("FIRST_VALUE", [2], T.INT, { filter: 4 }), "rows", -Infinity, 0),
    framed(aggregateCall("COUNT", [], T.BIGINT), "rows", -Infinity, 0),
    ...["ROW_NUMBER", "RANK", "DENSE_RANK"].map(rank),
    shift(-1),
    shift(-1, 1),
  ];
  const rowsAt = (partition, times) => times.map((time) => [partition, time, 1, null, null]);

  test.each([
    ["in order", 0, calls],
    ["nearly in order", 0.05, calls],
    ["in no order", 0.8, calls],
    ["with no call that has a carry", 0.05, [shift(-1)]],
  ])("rows that come %s agree with their twin", (_, lateShare, calls) => {
    for (const descending of [false, true]) {
      const order = [by(1, descending)];
      expect(lowerNode(nodeOf(order, calls, appending)).variant).toBe("running");
      let time = 0;
      const row = (random) => [
        random.pick(["a", "b", "c", "d", "a key that is too long for a cell", null]),
        random.chance(lateShare / 4)
          ? null
          : (descending ? -1 : 1) * (++time - (random.chance(lateShare) ? random.below(20) : 0)),
        random.pick([null, 1, 2, 3, 2 ** 31 - 1]),
        random.chance(lateShare / 4) ? Infinity : random.pick([null, 0.5, -3]),
        random.pick([null, true, false]),
      ];
      const inputs = [{ types, row, appendOnly: true, repeatShare: lateShare / 2 }];
      checkAgainstTwin({ create: overOf(order, calls, appending), inputs, twin: twinOf(order, calls), seeds: 3 });
    }
  });

  test("a row in order is only added to its list, and a late one moves only its own partition", () => {
    const driver = new OperatorDriver(overOf([by(1)], [total], appending), [types]);
    const rowCounts = () => ["entries", "rows"].map((table) => driver.operator.state[table].rowCount);
    driver.push(0, [...rowsAt("a", [1, 3, 5]), ...rowsAt("b", [1, 3])]).commit();
    driver
      .restart()
      .push(0, rowsAt("a", [7]))
      .commit();
    expect([driver.output.changes, driver.checkpointRows, rowCounts()]).toEqual([6, 2, [6, 0]]);
    driver.push(0, rowsAt("b", [4, 2])).commit();
    expect([driver.output.changes, rowCounts()]).toEqual([10, [4, 4]]);
  });

  test("the rows of one commit stay in their lists, whatever their order", () => {
    const driver = new OperatorDriver(overOf([by(1)], [total], appending), [types]);
    const times = Array.from({ length: 5000 }, (_, row) => (row * 7) % 5000);
    const rows = driver
      .push(0, rowsAt("a", times))
      .push(0, rowsAt("b", [2, 1]))
      .commit();
    expect(rows.filter(([, time, , , , sum]) => sum === time + 1)).toHaveLength(5000);
    expect([driver.output.changes, driver.operator.state.rows.rowCount]).toEqual([5002, 0]);
  });

  test("a tie that a flush meets after it has emitted part of the partition", () => {
    const driver = new OperatorDriver(overOf([by(1)], [total], appending), [types]);
    const rows = driver.push(0, rowsAt("a", [4095, ...Array(4100).keys()])).commit();
    expect(rows.slice(4094, 4098).map((row) => row[5])).toEqual([4095, 4097, 4097, 4098]);
  });

  test("a partition of many batches is moved a piece at a time", () => {
    const storage = Object.assign(new MemoryStorage(), { budgetBytes: 0 });
    const driver = new OperatorDriver(overOf([by(1)], [total], appending), [types], "UTC", storage);
    driver
      .push(
        0,
        rowsAt(
          "a",
          Array.from({ length: 13_000 }, (_, row) => 2 * row),
        ),
      )
      .commit();
    const rows = driver.push(0, rowsAt("a", [25_997])).commit();
    expect([rows.at(-1)[5], driver.output.changes]).toEqual([13_001, 13_003]);
    expect(driver.operator.state.rows.cold.count).toBeGreaterThan(12_000);
  });
});
