import { describe, expect, test } from "bun:test";
import { BATCH_ROWS, totalWeight } from "../../../core/batch/batch.ts";
import { batchOf } from "../../../core/batch/values.ts";
import { allOf, call } from "../../../core/functions/calls/call.ts";
import { join } from "../../../core/plan/build.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { MemoryStorage } from "../../support/memory-storage.ts";
import { checkAgainstTwin, OperatorDriver, operatorOf, scanOf, sortedRows } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";

const TYPES = ["inner", "left", "right", "full", "semi", "anti"];
const types = [T.STRING, T.INT];
const onKey = [{ left: 0, right: 0, nullsMatch: false }];
const sameKey = (left, right) => left[0] !== null && left[0] === right[0];

function joinOf(settings, columnTypes = types, changes = "retract") {
  const input = scanOf(columnTypes, changes);
  const node = join(input, input, { keys: onKey, condition: null, ...settings });
  return operatorOf(node);
}

const driverOf = (settings) => new OperatorDriver(joinOf(settings), [types, types]);

function nestedLoops(type, [lefts, rights], matches, isFinal = () => true) {
  const alone = lefts.filter((left) => !rights.some((right) => matches(left, right)) && isFinal(0, left));
  if (type === "anti") return alone;
  if (type === "semi") return lefts.filter((left) => rights.some((right) => matches(left, right)));
  const rows = lefts.flatMap((left) =>
    rights.filter((right) => matches(left, right)).map((right) => [...left, ...right]),
  );
  if (type === "left" || type === "full") rows.push(...alone.map((left) => [...left, null, null]));
  if (type === "right" || type === "full") {
    const lonely = rights.filter((right) => !lefts.some((left) => matches(left, right)) && isFinal(1, right));
    rows.push(...lonely.map((right) => [null, null, ...right]));
  }
  return rows;
}

describe.each(TYPES)("a %s join equals nested loops", (type) => {
  const input = { types, row: (random) => [random.pick(["a", "b", "c", "d", null]), random.pick([0, 1, 2, 3, null])] };
  const condition = call("<", [columnRef(1, T.INT), columnRef(3, T.INT)]);
  const isLess = (left, right) => left[1] !== null && right[1] !== null && left[1] < right[1];
  const cases = [
    ["on a key", {}, sameKey],
    ["where NULLs match", { keys: [{ ...onKey[0], nullsMatch: true }] }, (left, right) => left[0] === right[0]],
    ["on a key and a condition", { condition }, (left, right) => sameKey(left, right) && isLess(left, right)],
    ["on a condition", { keys: [], condition }, isLess],
    ["on nothing", { keys: [] }, () => true],
  ];
  test.each(cases)("%s", (_, settings, matches) => {
    const twin = (tables) => nestedLoops(type, tables, matches);
    checkAgainstTwin({ create: joinOf({ type, ...settings }), inputs: [input, input], twin, seeds: 4 });
  });

  test("within an interval, with unmatched rows waiting for the watermark", () => {
    const time = T.timestamp(3);
    const nanos = (ms) => BigInt(ms) * 1_000_000n;
    const [leftTime, rightTime] = [columnRef(1, time), columnRef(3, time)];
    const plus = (column, ms) => call("+", [column, literal(ms, T.INTERVAL_DAY_TIME)]);
    const within = allOf([call("<=", [rightTime, plus(leftTime, 6)]), call("<=", [leftTime, plus(rightTime, 3)])]);
    const delays = [6, 3];
    const [left, right] = delays.map((delayMs) => ({ column: 1, delayMs, local: false }));
    const timed = {
      types: [T.STRING, time],
      appendOnly: true,
      row: (random, watermarkMs) => [random.pick(["a", "b", "c"]), nanos(watermarkMs + 1 + random.below(20))],
    };
    const matches = (a, b) => sameKey(a, b) && b[1] <= a[1] + nanos(6) && a[1] <= b[1] + nanos(3);
    checkAgainstTwin({
      create: joinOf({ type, condition: within, closes: { left, right } }, timed.types, "append"),
      inputs: [timed, timed],
      twin: (tables, watermarkMs) =>
        nestedLoops(type, tables, matches, (port, row) => Number(row[1] / nanos(1)) + delays[port] <= watermarkMs),
      watermarkStepMs: 12,
      seeds: 4,
    });
  });
});

test("NULL keys match nothing, and are not kept", () => {
  const driver = driverOf({ type: "left" })
    .push(0, [[null, 1]])
    .push(1, [[null, 2]]);
  expect(driver.commit()).toEqual([[null, 1, null, null]]);
  expect(driver.stateRows).toBe(0);
});

test("a window join frees closed windows and counts late rows", () => {
  const timed = [T.timestamp(3), T.INT];
  const windowEnd = { column: 0, delayMs: -1, local: false };
  const create = joinOf({ type: "full", closes: { left: windowEnd, right: windowEnd } }, timed, "append");
  const end = 10_000_000n;
  const driver = new OperatorDriver(create, [timed, timed]).push(0, [[end, 1]]);
  expect(driver.advance(8).commit()).toEqual([]);
  expect(
    driver
      .advance(9)
      .push(1, [[end, 2]])
      .commit(),
  ).toEqual([[end, 1, null, null]]);
  expect([driver.stateRows, driver.counters.lateRows]).toEqual([0, 1]);
});

test("a hot key's pairs come in bounded batches, and their weights may pass 32 bits", () => {
  const rows = Array.from({ length: 300 }, (_, index) => ["hot", index]);
  const driver = driverOf({ type: "inner" }).push(0, rows, Array(300).fill(60_000));
  const output = [...driver.operator.push(1, batchOf(types, rows, Array(300).fill(50_000)))];
  expect(Math.max(...output.map((batch) => batch.length))).toBeLessThanOrEqual(4096);
  expect(output.reduce((sum, batch) => sum + totalWeight(batch), 0)).toBe(300 * 300 * 3e9);
});

test("a semi join's right side counts its keys, and an update that keeps one touches nothing", () => {
  const rows = Array.from({ length: 100 }, (_, index) => ["a", index]);
  const driver = driverOf({ type: "semi" }).push(0, rows).push(1, rows);
  driver.commit();
  driver.push(1, [...rows, ["a", -1]], [...rows.map(() => -1), 1]).commit();
  expect([driver.output.changes, driver.checkpointRows, driver.stateRows]).toEqual([100, 1, 101]);
});

test("a condition may fail on a pair that cancels within the commit", () => {
  const condition = call(">", [call("/", [columnRef(1, T.INT), columnRef(3, T.INT)]), literal(0, T.INT)]);
  const driver = driverOf({ type: "inner", condition })
    .push(1, [["a", 0]])
    .push(0, [["a", 4]]);
  expect(
    driver
      .push(1, [["a", 0]], [-1])
      .push(1, [["a", 2]])
      .commit(),
  ).toEqual([["a", 4, "a", 2]]);
  expect(() => driver.push(1, [["a", 0]]).commit()).toThrow(/zero/i);
});

test("expired rows match no more, and what they produced stays", () => {
  const driver = driverOf({ type: "left", ttlMs: { right: 100 } })
    .push(0, [["a", 1]])
    .push(1, [["a", 2]]);
  expect(driver.operator.nextTimerMs()).toBe(100);
  driver
    .advance(-Infinity, 100)
    .push(
      0,
      [
        ["a", 3],
        ["a", 1],
      ],
      [1, -1],
    )
    .push(1, [["a", 2]], [-1]);
  expect(driver.commit()).toEqual([
    ["a", 1, "a", 2],
    ["a", 3, null, null],
  ]);
  expect(driver.counters.skippedRows).toBe(1);
});

test("over an endless input, an interval join's state stays level", () => {
  const timed = [T.STRING, T.timestamp(3)];
  const horizon = { column: 1, delayMs: 10, local: false };
  const driver = new OperatorDriver(
    joinOf({ type: "inner", closes: { left: horizon, right: horizon } }, timed, "append"),
    [timed, timed],
  );
  const sizes = Array.from({ length: 30 }, (_, commit) => {
    const rows = Array.from({ length: 100 }, (_, ms) => [
      `a long key, number ${commit}`,
      BigInt(commit * 100 + ms) * 1_000_000n,
    ]);
    driver
      .push(0, rows)
      .advance(commit * 100 + 99)
      .commit();
    return [driver.stateRows, driver.operator.state.left.bytes];
  });
  expect(sizes[29]).toEqual(sizes[10]);
  expect(sizes[29][0]).toBe(10);
});

describe("a side with no deletes", () => {
  const appending = (type, storage) =>
    new OperatorDriver(joinOf({ type }, types, "append"), [types, types], "UTC", storage);
  const rowsFrom = (first, count) => Array.from({ length: count }, (_, row) => [`k${(first + row) % 7}`, first + row]);

  test.each(TYPES)("lists its rows, which a %s join finds after a restart or an eviction", (type) => {
    for (const storage of [undefined, new MemoryStorage()]) {
      const driver = appending(type, storage);
      const tables = [[], []];
      const push = (port, rows) => {
        tables[port].push(...rows);
        driver.push(port, rows);
      };
      push(0, rowsFrom(0, BATCH_ROWS));
      push(0, [...rowsFrom(0, 20), ...rowsFrom(0, 20)]);
      expect(driver.stateRows).toBe(BATCH_ROWS + 40);
      push(1, [["k1", 0]]);
      push(0, rowsFrom(10, 20));
      if (storage) storage.budgetBytes = 0;
      push(0, rowsFrom(15, 20));
      driver.commit();
      driver.restart();
      push(0, rowsFrom(0, 20));
      push(1, [["k2", 0]]);
      expect(driver.commit()).toEqual(sortedRows(nestedLoops(type, tables, sameKey)));
    }
  });

  test.each(["inner", "semi", "anti"])(
    "loses and repeats no packed row of a %s join, whenever it is evicted",
    (type) => {
      const random = seeded(TYPES.indexOf(type));
      const storage = new MemoryStorage();
      const condition = call("<", [columnRef(1, T.INT), columnRef(3, T.INT)]);
      const driver = new OperatorDriver(joinOf({ type, condition }, types, "append"), [types, types], "UTC", storage);
      const tables = [[], []];
      for (let step = 0; step < 40; step++) {
        const port = step < 2 || random.chance(0.7) ? 1 : 0;
        const { length } = tables[1];
        // Each left row has as partners the last few of its key so far, and all that come later.
        const rows =
          port === 1
            ? rowsFrom(length, length < BATCH_ROWS ? BATCH_ROWS : random.pick([1, 30, 1100]))
            : rowsFrom(length - random.below(20), 1);
        tables[port].push(...rows);
        storage.budgetBytes = step % 16 === 12 ? 0 : Infinity;
        driver.push(port, rows);
        if (random.chance(0.4)) driver.commit();
        if (step % 16 === 6) {
          driver.commit();
          driver.restart();
        }
      }
      const expected = nestedLoops(type, tables, (left, right) => sameKey(left, right) && left[1] < right[1]);
      expect(driver.commit()).toEqual(sortedRows(expected));
    },
  );

  test("takes a fraction of the memory of slots for the rows that it packs", () => {
    const [packed, inSlots] = ["inner", "left"].map((type) => {
      const driver = appending(type);
      for (let batch = 0; batch < 20; batch++) driver.push(0, rowsFrom(batch * BATCH_ROWS, BATCH_ROWS));
      driver.push(1, [["k1", 0]]).commit();
      return driver.operator.state.left.bytes;
    });
    expect(packed).toBeLessThan(inSlots / 3);
  });

  test("goes on counting equal rows in one slot", () => {
    const driver = appending("inner");
    for (let batch = 0; batch < 3; batch++) driver.push(0, Array(BATCH_ROWS).fill(["a", 1]));
    expect(driver.stateRows).toBe(1);
  });

  test.each(TYPES)("is not stored by a %s join whose other input has ended", (type) => {
    const tables = [
      rowsFrom(0, 20),
      [
        ["k1", 0],
        ["k9", 0],
      ],
    ];
    const driver = appending(type).push(1, tables[1]);
    const rowsBefore = driver.stateRows;
    driver.operator.endInput(1);
    expect(driver.push(0, tables[0]).commit()).toEqual(sortedRows(nestedLoops(type, tables, sameKey)));
    expect(driver.stateRows).toBe(rowsBefore);
  });
});
