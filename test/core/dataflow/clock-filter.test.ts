import { expect, test } from "bun:test";
import { clockFilter } from "../../../core/plan/build.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import { columnRef } from "../../../core/types/expression.ts";
import { timestampLtz } from "../../../core/types/sql-type.ts";
import { OperatorDriver, operatorOf, scanOf, sortedRows } from "../../support/operator.ts";
import { seeded } from "../../support/random.ts";

const types = [timestampLtz(3), timestampLtz(3)];
const [from, until] = types.map((type, column) => columnRef(column, type));

function driverOf(bounds) {
  const node = clockFilter(scanOf(types), bounds);
  return new OperatorDriver(operatorOf(node), [types]);
}

test.each([
  ["both bounds", { from, until }],
  ["a start", { from, until: null }],
  ["an end", { from: null, until }],
])("with %s, the output is the rows that hold now", (_, bounds) => {
  const random = seeded(1);
  const driver = driverOf(bounds);
  const table = [];
  for (let nowMs = 0; nowMs < 300; nowMs += random.below(6)) {
    driver.nowMs = nowMs;
    table.push(types.map(() => (random.chance(0.1) ? null : nanosFromMs(nowMs - 10 + random.below(40)))));
    driver.push(0, table.slice(-1));
    if (random.chance(0.4)) driver.push(0, table.splice(random.below(table.length), 1), [-1]);
    const holds = ([start, end]) =>
      (!bounds.from || (start !== null && start <= nanosFromMs(nowMs))) &&
      (!bounds.until || (end !== null && nanosFromMs(nowMs) < end));
    expect(driver.commit()).toEqual(sortedRows(table.filter(holds)));
    if (random.chance(0.1)) driver.restart();
  }
});

test("it asks to be woken for each move, and a clock that is set back undoes none", () => {
  const row = [nanosFromMs(10), nanosFromMs(20)];
  const driver = driverOf({ from, until }).push(0, [row]);
  expect(driver.operator.nextTimerMs()).toBe(10);
  expect(driver.advance(-Infinity, 10).commit()).toEqual([row]);
  expect(driver.operator.nextTimerMs()).toBe(20);
  driver.nowMs = 5;
  expect(driver.restart().push(0, [row], [-1]).commit()).toEqual([]);
  expect([driver.stateRows, driver.operator.nextTimerMs()]).toEqual([0, undefined]);
});
