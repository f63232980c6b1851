import { describe, expect, test } from "bun:test";
import { rank } from "../../../core/plan/build.ts";
import * as T from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { checkAgainstTwin, OperatorDriver, operatorOf, scanOf } from "../../support/operator.ts";

const greatestFirst = [{ column: 1, descending: true, nullsFirst: false }];
const topOne = { ranking: "ROW_NUMBER", partition: [0], order: greatestFirst, first: 1, last: 1, emitsRank: false };
const types = [T.STRING, T.INT, T.INT];

function rankOf(settings, changes = "retract", columnTypes = types) {
  const node = rank(scanOf(columnTypes, changes), { ...topOne, ...settings });
  return operatorOf(node);
}

function ranked(rows, { ranking, partition, first, last, emitsRank }) {
  const partitions = Map.groupBy(rows, (row) => partition.map((column) => row[column]).join());
  return [...partitions.values()].flatMap((members) => {
    const sorted = members.toSorted((a, b) => compareValues(b[1], a[1]) || compareValues(a, b));
    const values = sorted.map((row) => row[1]);
    return sorted.flatMap((row, index) => {
      const ranks = {
        ROW_NUMBER: index,
        RANK: values.indexOf(row[1]),
        DENSE_RANK: [...new Set(values)].indexOf(row[1]),
      };
      const place = ranks[ranking] + 1;
      if (place < first || place > (last ?? Infinity)) return [];
      return [emitsRank ? [...row, BigInt(place)] : row];
    });
  });
}

describe.each(["ROW_NUMBER", "RANK", "DENSE_RANK"])("%s equals sorting each partition", (ranking) => {
  const row = (random) => [random.pick(["a", "b", null]), random.pick([0, 1, 2, 3, 4, 5, null]), random.below(2)];
  const ranges = [
    { first: 1, last: 1 },
    { first: 2, last: 4 },
    { first: 1, last: 3, partition: [] },
    { first: 3, last: null },
    { first: 1, last: 0 },
  ];
  test.each(ranges)("%j", (range) => {
    for (const emitsRank of [false, true]) {
      for (const changes of ["retract", "append"]) {
        const settings = { ...topOne, ranking, emitsRank, ...range };
        const inputs = [{ types, row, appendOnly: changes === "append" }];
        checkAgainstTwin({
          create: rankOf(settings, changes),
          inputs,
          twin: ([rows]) => ranked(rows, settings),
          seeds: 2,
        });
      }
    }
  });

  test("when the watermark closes it", () => {
    const timed = [T.timestamp(3), T.INT, T.INT];
    const settings = { ...topOne, ranking, last: 2, emitsRank: true, closes: { column: 0, delayMs: 0, local: false } };
    const end = (random, watermarkMs) => BigInt(watermarkMs + 1 + random.below(3)) * 1_000_000n;
    checkAgainstTwin({
      create: rankOf(settings, "append", timed),
      inputs: [{ types: timed, appendOnly: true, row: (random, ms) => [end(random, ms), random.below(4), 0] }],
      twin: ([rows], watermarkMs) => ranked(rows, settings).filter((row) => Number(row[0]) <= watermarkMs * 1e6),
      watermarkStepMs: 2,
    });
  });
});

test("a deleted row does not come back", () => {
  const driver = new OperatorDriver(rankOf({}), [types]);
  const [five, eight] = [5, 8].map((value) => ["a", value, 0]);
  const steps = [
    [five, 1],
    [eight, 1],
    [five, -1],
    [eight, -1],
  ];
  expect(steps.map(([row, weight]) => driver.push(0, [row], [weight]).commit())).toEqual([
    [five],
    [eight],
    [eight],
    [],
  ]);
  expect(driver.stateRows).toBe(0);
});

test("an append-only input keeps only its leading rows, in the middle of a commit too", () => {
  const driver = new OperatorDriver(rankOf({ last: 3 }, "append"), [types]);
  driver.push(
    0,
    Array.from({ length: 30_000 }, (_, value) => ["a", value, 0]),
  );
  expect(driver.stateRows).toBeLessThan(15_000);
  expect(driver.commit().map((row) => row[1])).toEqual([29_997, 29_998, 29_999]);
  expect([driver.stateRows, driver.output.changes]).toEqual([3, 3]);
});

test("a change below the leading rows emits nothing, and saves only itself", () => {
  const driver = new OperatorDriver(rankOf({ last: 3, emitsRank: true }), [types]);
  driver
    .push(
      0,
      Array.from({ length: 1000 }, (_, value) => ["a", value, 0]),
    )
    .commit();
  driver.push(0, [["a", 500, 0]], [-1]).commit();
  expect([driver.output.changes, driver.checkpointRows]).toEqual([3, 1]);
});

test("a closed window's late rows are counted, and change nothing", () => {
  const timed = [T.timestamp(3), T.INT];
  const create = rankOf({ closes: { column: 0, delayMs: -1, local: false } }, "append", timed);
  const driver = new OperatorDriver(create, [timed]).push(0, [[10_000_000n, 1]]).advance(20);
  expect(driver.push(0, [[10_000_000n, 2]]).commit()).toEqual([[10_000_000n, 1]]);
  expect([driver.stateRows, driver.counters.lateRows]).toEqual([0, 1]);
});

test("an expired partition starts again", () => {
  const driver = new OperatorDriver(rankOf({ ttlMs: 100 }), [types]).push(0, [["a", 8, 0]]);
  driver.commit();
  expect(driver.restart().operator.nextTimerMs()).toBe(100);
  expect(driver.advance(-Infinity, 100).stateRows).toBe(0);
  expect(
    driver
      .push(
        0,
        [
          ["a", 5, 0],
          ["a", 8, 0],
        ],
        [1, -1],
      )
      .commit(),
  ).toEqual([
    ["a", 5, 0],
    ["a", 8, 0],
  ]);
  expect(driver.counters.skippedRows).toBe(1);
});

test("nested values rank by their elements", () => {
  const nested = [T.STRING, T.arrayOf(T.INT)];
  const driver = new OperatorDriver(rankOf({}, "append", nested), [nested]);
  expect(
    driver
      .push(
        0,
        [[-1], [1, 2], [256]].map((array) => ["a", array]),
      )
      .commit(),
  ).toEqual([["a", [256]]]);
});
