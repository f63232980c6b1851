import { expect, test } from "bun:test";
import {
  formatDate,
  formatTime,
  formatTimestamp,
  parseDate,
  parseTime,
  parseTimestamp,
} from "../../../core/types/temporal-text.ts";

const shown = (value, format) => (value === undefined ? undefined : format(value));

test.each([
  ["2024-2-9", "2024-02-09"],
  ["2024", "2024-01-01"],
  ["0001-01-01 10:00:00", "0001-01-01"],
  ["2023-02-29", undefined],
  ["2024-01-01T10:00", undefined],
  ["", undefined],
])("the date %p is %p", (text, expected) => {
  expect(shown(parseDate(text), formatDate)).toBe(expected);
});

test.each([
  ["7", "07:00:00.0"],
  ["7:05:09.12", "07:05:09.12"],
  ["07:05:09.1236", "07:05:09.124"],
  ["24:00:00", undefined],
  ["noon", undefined],
])("the time %p is %p", (text, expected) => {
  expect(shown(parseTime(text), (ms) => formatTime(ms, 3))).toBe(expected);
});

test.each([
  ["2024-2-9", 0, "2024-02-09 00:00:00"],
  ["1969-12-31 23:59:59.987654321", 4, "1969-12-31 23:59:59.9876"],
  ["9999-12-31 1:2:3.5", 9, "9999-12-31 01:02:03.500000000"],
  ["2023-02-31 24:00:00", 0, "2023-03-01 00:00:00"],
  ["2024-02-09T10:00:00", 0, undefined],
  ["2024-02-09 10:00", 0, undefined],
  ["2024-02-32", 0, undefined],
])("the timestamp %p at precision %p is %p", (text, precision, expected) => {
  expect(shown(parseTimestamp(text, precision), (nanos) => formatTimestamp(nanos, precision))).toBe(expected);
});
