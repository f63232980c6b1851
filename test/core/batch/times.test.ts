import { expect, test } from "bun:test";
import { millisecondsOf, timestampColumn } from "../../../core/batch/times.ts";
import { columnOf, valuesOf } from "../../../core/batch/values.ts";
import { timestamp } from "../../../core/types/sql-type.ts";

const times = [0, -1, 1, 2 ** 32, -(2 ** 32) - 1, 1714557600123, -62167219200000, 253402300799999];

test.each([3, 6, 9])("timestamps of precision %d convert to and from milliseconds exactly", (precision) => {
  const type = timestamp(precision);
  const nanos = times.map((ms) => BigInt(ms) * 1_000_000n);
  expect(valuesOf(timestampColumn(type, Float64Array.from(times)))).toEqual(nanos);
  const justBeforeNext = nanos.map((value) => value + 999_000n);
  expect([...millisecondsOf(columnOf(type, [...justBeforeNext, null]))]).toEqual([...times, Number.NaN]);
});
