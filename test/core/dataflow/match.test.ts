/** `SEED=2 PATTERNS=500 bun test test/core/dataflow/match` tries other patterns, and more. */
import { afterEach, expect, onTestFinished, test } from "bun:test";
import { createMatch } from "../../../core/dataflow/match/match.ts";
import { readLimits, setLimits } from "../../../core/limits.ts";
import { memoryBudgetBytes, setMemoryBudget } from "../../../core/memory.ts";
import { lowerNode } from "../../../core/physical/operators/registry.ts";
import { typesOf } from "../../../core/plan/nodes/plan.ts";
import { compareValues } from "../../../core/types/value.ts";
import { checkAgainstTwin, OperatorDriver, operatorOf, scanOf, sortedRows } from "../../support/operator.ts";
import { naiveMatches, randomPattern, randomValue } from "../../support/patterns.ts";
import { seeded } from "../../support/random.ts";
import { nodes, snapshot } from "../plan/rewrite/planned.ts";

const { SEED = "1", PATTERNS = "6" } = process.env;
const NANOS_PER_MS = 1_000_000n;
const nanos = (ms) => BigInt(ms) * NANOS_PER_MS;

afterEach(() => setLimits(readLimits({})));

/** Its input has `k`, `v`, `ts` and the number of each row. */
function matchOf(clauses, { onLate, waits = true, changes = "append", isByArrival = false } = {}) {
  const input = "(SELECT k, v, CAST(s AS TIMESTAMP(3)) AS ts FROM log)";
  const plan = snapshot(`SELECT * FROM ${input} MATCH_RECOGNIZE (PARTITION BY k ORDER BY ts ${clauses})`);
  const [planned] = nodes(plan, "match");
  const types = typesOf(planned.input);
  expect(types.map(({ kind }) => kind)).toEqual(["INT", "INT", "TIMESTAMP", "BIGINT"]);
  const closes = waits ? { column: planned.time, delayMs: 0, local: false, onLate } : undefined;
  const node = { ...planned, input: scanOf(types, changes), closes, isByArrival };
  const create = operatorOf(node);
  return { node, types, create, driver: () => new OperatorDriver(create, [types]) };
}

/** A random pattern with its measures, and what a naive matcher finds for it. */
function trialOf(random, options) {
  const pattern = randomPattern(random);
  const drawn = [1, 2, 3].map(() => randomValue(random, pattern.variables.length));
  const values = drawn.filter(({ text }) => !text.startsWith("SUM")).slice(0, 1);
  const measures = ["SUM(v)", "COUNT(*)", ...values.map(({ text }) => text)].map((text, at) => `${text} AS m${at}`);
  const match = matchOf(`MEASURES ${measures.join(", ")} ${pattern.text}`, options);
  const twin = ([table], watermarkMs) => {
    const rows = table.toSorted((a, b) => compareValues([a[2], a[3], a[1]], [b[2], b[3], b[1]]));
    return [...Map.groupBy(rows, ([k]) => k)].flatMap(([k, own]) => {
      const timed = own.map(([, v, ts]) => ({ v, ms: Number(ts / NANOS_PER_MS) }));
      return naiveMatches(pattern, timed, options.waits === false ? Infinity : watermarkMs).map(({ runs, ms }) => {
        const known = runs.flat().filter(({ v }) => v !== null);
        const sum = known.length > 0 ? BigInt(known.reduce((total, { v }) => total + v, 0)) : null;
        const measured = values.map(({ text, of }) => (text.startsWith("COUNT") ? BigInt(of(runs)) : of(runs)));
        return [k, sum, BigInt(runs.flat().length), ...measured, nanos(ms)];
      });
    });
  };
  return { ...match, twin, text: pattern.text };
}

const someValue = (random) => (random.chance(0.05) ? null : random.below(5));
const onTime = (random, watermarkMs) => (Math.floor(watermarkMs / 1000) + 1 + random.below(8)) * 1000;
const anyTime = (random, watermarkMs) => random.below(Math.max(watermarkMs, 0) / 1000 + 12) * 1000;

test.each([
  ["in order of the watermark", {}, onTime],
  ["however late a change is", { onLate: "correct", changes: "retract" }, anyTime],
  ["with no watermark", { waits: false, changes: "retract" }, anyTime],
])(
  "matches agree with their twin %s",
  (_, options, timeOf) => {
    const random = seeded(Number(SEED));
    for (let round = 0; round < Number(PATTERNS); round++) {
      const { create, types, twin, text } = trialOf(random, options);
      let number = 0n;
      // The driver seeds its own choices alike for every pattern.
      const row = (_, watermarkMs) => [
        random.pick([null, 1]),
        someValue(random),
        nanos(timeOf(random, watermarkMs)),
        number++,
      ];
      const inputs = [{ types, row, appendOnly: !options.changes }];
      const check = () => checkAgainstTwin({ create, inputs, twin, seeds: 1, commits: 8, watermarkStepMs: 8000 });
      expect(check, text).not.toThrow();
    }
  },
  600_000,
);

test("many rows at once agree with their twin, as their conditions are evaluated by the column", () => {
  const random = seeded(Number(SEED));
  let matches = 0;
  for (let round = 0; round < 3 * Number(PATTERNS); round++) {
    const { driver, twin, text } = trialOf(random, {});
    const rows = Array.from({ length: 600 }, (_, at) => [
      random.below(20),
      someValue(random),
      nanos(at * 100),
      BigInt(at),
    ]);
    const expected = sortedRows(twin([rows], Infinity));
    expect(driver().push(0, rows).advance(Infinity).commit(), text).toEqual(expected);
    matches += expected.length;
  }
  expect(matches).toBeGreaterThan(100 * Number(PATTERNS));
}, 600_000);

const rowsOf = (values, first = 0) => values.map((v, at) => [1, v, nanos(1000 * (first + at)), BigInt(first + at)]);
const RISE = "MEASURES B.v AS top AFTER MATCH SKIP PAST LAST ROW PATTERN (A B)";

test("the watermark frees the rows that it has decided, and WITHIN those of a quiet partition", () => {
  const driver = matchOf(`${RISE} WITHIN INTERVAL '5' SECOND DEFINE B AS B.v > A.v`).driver();
  expect(
    driver
      .push(0, rowsOf([3, 1, 2, 7]))
      .advance(3000)
      .commit(),
  ).toEqual([[1, 2, nanos(2000)]]);
  expect([driver.operator.state.open.rowCount, driver.operator.awaitedMs()]).toEqual([1, 8000]);
  driver
    .push(0, rowsOf([9], 3))
    .advance(8000)
    .commit();
  expect([driver.stateRows, driver.counters.lateRows, driver.operator.awaitedMs()]).toEqual([0, 1, Infinity]);
});

test("a change takes back only the matches that it alters", () => {
  const driver = matchOf(`${RISE} DEFINE B AS B.v > A.v`, { waits: false, changes: "retract" }).driver();
  driver.push(0, rowsOf([1, 2, 1, 3, 1, 4])).commit();
  const before = driver.output.changes;
  const tops = driver.push(0, [...rowsOf([3], 3), ...rowsOf([5], 3)], [-1, 1]).commit();
  expect([tops.map(([, top]) => top), driver.output.changes - before]).toEqual([[2, 4, 5], 2]);
});

test("what is forgotten leaves later corrections right", () => {
  const { node, types } = matchOf(`${RISE} DEFINE B AS B.v > A.v`, { onLate: "correct" });
  const driver = new OperatorDriver((context) => createMatch(lowerNode(node), context), [types]);
  driver
    .push(0, rowsOf([1, 2, 1, 3]))
    .push(0, rowsOf([4], 5))
    .advance(9000)
    .commit();
  driver.operator.forget(0, 2, 3000);
  expect(driver.stateRows).toBe(2);
  expect(
    driver
      .push(0, rowsOf([1], 4))
      .commit()
      .map(([, top]) => top),
  ).toEqual([2, 3, 4]);
});

test("in processing time, WITHIN runs out by the clock", () => {
  const clauses = "MEASURES A.v AS low PATTERN (A B*? C) WITHIN INTERVAL '5' SECOND DEFINE C AS C.v > A.v";
  const driver = matchOf(clauses, { waits: false, isByArrival: true }).driver();
  expect(
    driver
      .advance(-Infinity, 2000)
      .push(0, rowsOf([9, 1, 2]))
      .commit(),
  ).toEqual([]);
  expect(driver.operator.nextTimerMs()).toBe(5000);
  expect(driver.advance(-Infinity, 5000).commit()).toEqual([[1, 1, nanos(5000)]]);
});

test("a backlog is searched in parts, and rows of one millisecond keep their order across them", () => {
  const driver = matchOf("MEASURES B.v AS v PATTERN (A B) DEFINE B AS B.v <> A.v + 1 OR B.v = 139999").driver();
  const rows = Array.from({ length: 140_000 }, (_, at) => [
    1,
    at,
    nanos(Math.floor(at / 50_000)),
    BigInt(at),
  ]).reverse();
  for (let first = 0; first < rows.length; first += 4000) driver.push(0, rows.slice(first, first + 4000));
  expect(driver.advance(-Infinity).commit()).toEqual([]);
  expect(driver.advance(Infinity).commit()).toEqual([[1, 139_999, nanos(2)]]);
});

test.each([
  ["ample", Infinity],
  ["short", 1],
])("a backlog of many keys is searched with the rows that wait, when memory is %s", (_, bytes) => {
  const usualBytes = memoryBudgetBytes();
  onTestFinished(() => setMemoryBudget({ bytes: usualBytes }));
  setMemoryBudget({ bytes });
  const [keys, last] = [1000, 399];
  const driver = matchOf(`MEASURES B.v AS v PATTERN (A B) DEFINE B AS B.v <> A.v + 1 OR B.v = ${last}`).driver();
  const push = (v) =>
    driver.push(
      0,
      Array.from({ length: keys }, (_, k) => [k, v, nanos(v), BigInt(v * keys + k)]),
    );
  for (const v of [100, 300]) push(v);
  driver.advance(-1);
  for (let v = last; v >= 0; v--) if (v !== 100 && v !== 300) push(v);
  expect(driver.advance(200).commit()).toEqual([]);
  const matches = Array.from({ length: keys }, (_, k) => [k, last, nanos(last)]);
  expect(sortedRows(driver.advance(Infinity).commit())).toEqual(sortedRows(matches));
});

test("a long run that never matches takes one pass, however its variables overlap", () => {
  setLimits(readLimits({ "pattern-steps": "1000000" }));
  const driver = matchOf(
    "MEASURES A.v AS v PATTERN (A+? B+? C+? D) DEFINE A AS v > 0, B AS v > 0, C AS v > 0, D AS v > 1",
  ).driver();
  for (let first = 0; first < 100_000; first += 4000) driver.push(0, rowsOf(Array(4000).fill(1), first));
  expect(
    driver
      .push(0, rowsOf([0], 100_000))
      .advance(Infinity)
      .commit(),
  ).toEqual([]);
  expect(driver.stateRows).toBe(0);
});

test.each([
  ["pattern-rows", "(A B*? C) DEFINE C AS C.v > A.v"],
  ["pattern-steps", "(A+? B+? C+? D) DEFINE D AS D.v > A.v + B.v + C.v"],
])("an attempt stops at the limit %s", (name, pattern) => {
  setLimits(readLimits({ "pattern-rows": "100", "pattern-steps": "10000" }));
  const driver = matchOf(`MEASURES A.v AS v PATTERN ${pattern}`).driver();
  driver.push(0, rowsOf(Array(200).fill(1)));
  expect(() => driver.advance(Infinity)).toThrow(`the limit ${name}`);
});
