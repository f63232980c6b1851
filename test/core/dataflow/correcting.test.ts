import { test } from "bun:test";
import * as build from "../../../core/plan/build.ts";
import * as T from "../../../core/types/sql-type.ts";
import { checkAgainstTwin, operatorOf, scanOf } from "../../support/operator.ts";

/** A value, and the end of its window. */
const types = [T.INT, T.timestamp(3)];
const closes = { column: 1, delayMs: -1, local: false, onLate: "correct" };
const row = (random, watermarkMs) => [random.below(4), BigInt(random.below(watermarkMs / 5 + 3)) * 5_000_000n];

function closedWindows(rows, watermarkMs) {
  const closed = rows.filter(([, end]) => Number(end) / 1e6 - 1 <= watermarkMs);
  return [...Map.groupBy(closed, ([, end]) => end)];
}

function check(node, resultOf) {
  checkAgainstTwin({
    create: operatorOf(node),
    inputs: [{ types, row }],
    twin: ([rows], watermarkMs) => closedWindows(rows, watermarkMs).map(resultOf),
    watermarkStepMs: 8,
  });
}

test("an aggregate shows its closed windows, and follows every later change to them", () => {
  const calls = [build.aggregateCall("COUNT", [], T.notNull(T.BIGINT))];
  check(build.aggregate(scanOf(types), { keys: [1], calls, closes }), ([end, rows]) => [end, BigInt(rows.length)]);
});

test("so does a top-N", () => {
  const order = [{ column: 0, descending: true, nullsFirst: false }];
  const top = { ranking: "ROW_NUMBER", partition: [1], order, first: 1, last: 1, emitsRank: false, closes };
  check(build.rank(scanOf(types), top), ([end, rows]) => [Math.max(...rows.map(([value]) => value)), end]);
});
