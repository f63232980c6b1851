import { expect, test } from "bun:test";
import * as T from "../../../core/types/sql-type.ts";
import { compareValues } from "../../../core/types/value.ts";
import { checkAgainstTwin, fieldsOf, OperatorDriver, operatorOf, scanOf } from "../../support/operator.ts";

const GAP_MS = 5;
const ms = (time) => BigInt(time) * 1_000_000n;
const types = [T.STRING, T.timestamp(3)];

function sessionOf(partition, columns = types, onLate = undefined) {
  const fields = fieldsOf([...columns, T.timestamp(3), T.timestamp(3), columns[1]]);
  const node = { kind: "session", input: scanOf(columns), time: 1, partition, gapMs: GAP_MS, fields, onLate };
  return operatorOf(node);
}

const inSession = (row, start, end) => [...row, start, end, end - ms(1)];
const at = (...times) => times.map((time) => ["a", ms(time)]);

function naiveSessions(rows, partition, watermarkMs) {
  const timed = rows.filter(([, time]) => time !== null).sort((a, b) => compareValues(a[1], b[1]));
  return timed.flatMap((row) => {
    const times = timed.filter((other) => partition.every((key) => other[key] === row[key])).map(([, time]) => time);
    const start = times.reduceRight(
      (first, time) => (time < first && first - time <= ms(GAP_MS) ? time : first),
      row[1],
    );
    const end =
      times.reduce((last, time) => (time > last && time - last <= ms(GAP_MS) ? time : last), row[1]) + ms(GAP_MS);
    return Number(end) / 1e6 - 1 <= watermarkMs ? [inSession(row, start, end)] : [];
  });
}

test.each([[[]], [[0]]])("sessions by %j agree with their twin", (partition) => {
  const row = (random, watermarkMs) => [
    random.pick([null, "a", "b"]),
    random.chance(0.1) ? null : ms(watermarkMs + 2 + random.below(30)),
  ];
  checkAgainstTwin({
    create: sessionOf(partition),
    inputs: [{ types, row, appendOnly: true }],
    twin: ([rows], watermarkMs) => naiveSessions(rows, partition, watermarkMs),
    watermarkStepMs: 40,
  });
});

test.each([[[]], [[0]]])("sessions by %j that correct agree with their twin, however late a change is", (partition) => {
  const row = (random, watermarkMs) => [random.pick([null, "a", "b"]), ms(random.below(watermarkMs + 30))];
  checkAgainstTwin({
    create: sessionOf(partition, types, "correct"),
    inputs: [{ types, row }],
    twin: ([rows], watermarkMs) => naiveSessions(rows, partition, watermarkMs),
    watermarkStepMs: 20,
  });
});

test("a row behind the watermark joins an open session, and is otherwise late", () => {
  const driver = new OperatorDriver(sessionOf([0]), [types]);
  driver.push(0, at(20, 24)).advance(25).push(0, at(15, 2));
  expect(driver.advance(28).commit()).toEqual(at(15, 20, 24).map((row) => inSession(row, ms(15), ms(29))));
  expect([driver.counters.lateRows, driver.stateRows]).toEqual([1, 0]);
});

test("a delete splits a session, and the earlier part closes", () => {
  const driver = new OperatorDriver(sessionOf([0]), [types]);
  expect(
    driver
      .push(0, at(0, 4, 8, 12))
      .advance(13)
      .commit(),
  ).toEqual([]);
  expect(driver.push(0, at(4), [-1]).commit()).toEqual([inSession(...at(0), ms(0), ms(5))]);
});

test("over TIMESTAMP_LTZ the bounds are local, and window_time is an instant", () => {
  const instants = [T.STRING, T.timestampLtz(3)];
  const driver = new OperatorDriver(sessionOf([], instants), [instants], "Asia/Tokyo");
  const offsetMs = 9 * 3_600_000;
  expect(driver.push(0, at(0)).advance(Infinity).commit()).toEqual([["a", 0n, ms(offsetMs), ms(offsetMs + 5), ms(4)]]);
});
