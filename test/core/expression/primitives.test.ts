// The kernel's primitives must give exactly what the row functions give, errors included.
import { test } from "bun:test";
import { call, castTo, tryCastTo } from "../../../core/functions/calls/call.ts";
import { canCast } from "../../../core/types/coercion.ts";
import { literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { check, checkPrimitive, int, named, text } from "./both-ways.ts";
import { sampleValue, seeded } from "./samples.ts";

const INTEGERS = [T.TINYINT, T.SMALLINT, T.INT, T.BIGINT];
const DECIMALS = [
  T.decimal(5, 2),
  T.decimal(9, 0),
  T.decimal(18, 18),
  T.decimal(24, 3),
  T.decimal(38, 0),
  T.decimal(38, 18),
];
const NUMBERS = [...INTEGERS, T.FLOAT, T.DOUBLE, ...DECIMALS];
const MOMENTS = [T.DATE, T.timestamp(0), T.timestamp(3), T.timestamp(6), T.timestampLtz(3)];
const OTHERS = [T.BOOLEAN, T.STRING, T.BYTES, T.time(0), T.timestamp(9), T.INTERVAL_DAY_TIME, T.arrayOf(T.INT)];
const EVERY_TYPE = [...NUMBERS, ...MOMENTS, ...OTHERS];
const ZONES = ["UTC", "GMT-03:30", "Europe/Berlin"];

test.each(["+", "-", "*", "/", "%"])("%s of any two numbers", (operator) => {
  for (const a of NUMBERS) for (const b of NUMBERS) check([a, b], named(operator));
});

test("comparisons", () => {
  for (const operator of ["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"]) {
    for (const type of EVERY_TYPE) check([type, type], named(operator));
  }
  for (const a of NUMBERS) for (const b of DECIMALS) checkPrimitive([a, b], named("<="));
});

test("IN, with few items and with many", () => {
  for (const type of EVERY_TYPE) {
    const random = seeded(7);
    const items = Array.from({ length: 12 }, () => literal(sampleValue(random, type, 0), type));
    check([type], (value) => call("IN", [value, ...items]));
    check([type], (value) => call("IN", [value, ...items, literal(null, type)]));
    check([type, type, type], named("IN"));
  }
});

test("logic and conditionals", () => {
  for (const name of ["AND", "OR"]) check([T.BOOLEAN, T.BOOLEAN, T.BOOLEAN], named(name));
  for (const name of ["NOT", "IS TRUE", "IS NOT TRUE", "IS FALSE", "IS NOT FALSE"]) check([T.BOOLEAN], named(name));
  for (const type of EVERY_TYPE) {
    for (const name of ["IS NULL", "IS NOT NULL"]) check([type], named(name));
    for (const name of ["COALESCE", "GREATEST", "LEAST"]) check([type, type, type], named(name));
    check([type, type], named("NULLIF"));
    check([T.BOOLEAN, type, T.BOOLEAN, type, type], named("CASE"));
  }
});

test("nested expressions that share parts between branches", () => {
  const random = seeded(3);
  for (let round = 0; round < 80; round++) {
    const choices = Array.from({ length: 60 }, () => random.below(1000));
    check([T.INT, T.INT, T.INT], (...columns) => {
      let next = 0;
      const pick = (items) => items[choices[next++ % choices.length] % items.length];
      const numbers = [...columns, int(3)];
      const conditions = [call("IS NULL", [columns[0]])];
      for (let step = 0; step < 5; step++) {
        conditions.push(call(pick(["<", "<>", "IS DISTINCT FROM"]), [pick(numbers), pick(numbers)]));
        conditions.push(call(pick(["AND", "OR"]), [pick(conditions), pick(conditions)]));
        numbers.push(call(pick(["-", "/", "%", "COALESCE"]), [pick(numbers), pick(numbers)]));
        numbers.push(call("CASE", [pick(conditions), pick(numbers), pick(numbers)]));
      }
      return call("COALESCE", numbers.slice(-3).reverse());
    });
  }
});

test("casts", () => {
  for (const from of EVERY_TYPE) {
    for (const to of [...EVERY_TYPE, T.varchar(3)].filter((type) => canCast(from, type))) {
      const zones = [from, to].some((type) => type.kind === "TIMESTAMP_LTZ") ? ZONES : ["UTC"];
      for (const zone of zones) check([from], (value) => (T.isString(from) ? tryCastTo : castTo)(value, to), zone);
    }
  }
});

test("casts from text", () => {
  const types = [...NUMBERS, ...MOMENTS, T.timestamp(9), T.BOOLEAN];
  for (const from of [T.BIGINT, T.DOUBLE, T.decimal(24, 3), T.DATE, T.timestamp(0), T.timestamp(9), T.BOOLEAN]) {
    for (const to of types) checkPrimitive([from], (value) => tryCastTo(castTo(value, T.STRING), to), "Europe/Berlin");
    for (const name of ["TO_DATE", "TO_TIMESTAMP"])
      checkPrimitive([from], (value) => call(name, [castTo(value, T.STRING)]));
  }
});

test("dates and timestamps with intervals", () => {
  for (const moment of MOMENTS) {
    for (const interval of [T.INTERVAL_DAY_TIME, T.INTERVAL_YEAR_MONTH]) {
      for (const operator of ["+", "-"]) checkPrimitive([moment, interval], named(operator));
      check([moment, interval], (...args) => castTo(call("+", args), T.STRING));
    }
  }
});

test("signs", () => {
  for (const type of NUMBERS) checkPrimitive([type], named("NEGATE"));
});

test("ABS and roundings", () => {
  for (const type of [T.FLOAT, T.DOUBLE]) for (const name of ["FLOOR", "CEIL"]) checkPrimitive([type], named(name));
  for (const type of NUMBERS) checkPrimitive([type], named("ABS"));
  for (const type of [T.DOUBLE, ...DECIMALS]) {
    check([type], named("ROUND"));
    for (const places of [-1, 0, 1, 2, 20]) check([type], (value) => call("ROUND", [value, int(places)]));
  }
});

test("string functions", () => {
  for (let round = 0; round < 10; round++) {
    for (const name of ["CHAR_LENGTH", "UPPER", "LOWER", "IS_ALPHA", "IS_DIGIT"])
      checkPrimitive([T.STRING], named(name));
    for (const name of ["||", "POSITION", "LOCATE", "INSTR"]) checkPrimitive([T.STRING, T.STRING], named(name));
    check([T.STRING], (value) => call("LEFT", [value, int(3 * round - 3)]));
    checkPrimitive([T.STRING, T.STRING, T.STRING], named("CONCAT"));
    checkPrimitive([T.STRING, T.STRING, T.STRING], named("REPLACE"));
    for (const name of ["SUBSTRING", "SUBSTR"]) {
      checkPrimitive([T.STRING, T.INT], named(name));
      checkPrimitive([T.STRING, T.INT, T.INT], named(name));
      check([T.STRING], (value) => call(name, [value, int(3 * round - 9), int(2 * round)]));
    }
    for (const piece of ["a", "ab", "é", " "]) {
      checkPrimitive([T.STRING], (value) => call("SPLIT_INDEX", [value, text(piece), int((round % 4) - 1)]));
      checkPrimitive([T.STRING, T.STRING], (value, other) => call("REPLACE", [value, text(piece), other]));
      checkPrimitive([T.STRING], (value) => call("INSTR", [value, text(piece)]));
      for (const side of ["BOTH", "LEADING", "TRAILING"])
        check([T.STRING], (value) => call("TRIM", [text(side), text(piece), value]));
    }
  }
});

test("LIKE", () => {
  const random = seeded(5);
  for (let round = 0; round < 200; round++) {
    const pieces = ["%", "%", "%", "_", "a", "b", "é", "!%", "!_"];
    const pattern = text(Array.from({ length: random.below(5) }, () => random.pick(pieces)).join(""));
    checkPrimitive([T.STRING], (value) => call("LIKE", round % 2 ? [value, pattern] : [value, pattern, text("!")]));
  }
});

test("a field of a ROW", () => {
  const row = T.rowOf(EVERY_TYPE.map((type, index) => ({ name: `f${index}`, type })));
  for (const index of EVERY_TYPE.keys()) checkPrimitive([row], (value) => call("FIELD", [value, int(index)]));
});

test.each(ZONES)("parts, roundings and formats of dates and timestamps in %s", (zone) => {
  for (const type of MOMENTS) {
    const clockUnits = type.kind === "DATE" ? [] : ["HOUR", "MINUTE", "SECOND"];
    for (const unit of ["YEAR", "QUARTER", "MONTH", "DAY", ...clockUnits]) {
      checkPrimitive([type], (value) => call("EXTRACT", [text(unit), value]), zone);
      checkPrimitive([type], (value) => call("FLOOR", [value, text(unit)]), zone);
      checkPrimitive([type], named(unit === "DAY" ? "DAYOFMONTH" : unit), zone);
    }
    for (const name of ["DAYOFYEAR", "DAYOFWEEK"]) checkPrimitive([type], named(name), zone);
    for (const unit of ["SECOND", "HOUR", "DAY"]) {
      checkPrimitive([type, type], (...args) => call("TIMESTAMPDIFF", [text(unit), ...args]), zone);
      check([T.INT, type], (...args) => call("TIMESTAMPADD", [text(unit), ...args]), zone);
    }
    if (type.kind === "DATE") continue;
    for (const pattern of ["yyyy-MM-dd HH:mm:ss.SSS", "d/M/yy 'at' H:m:s é", "yyyyMMdd'T'SSSSSS", ""]) {
      checkPrimitive([type], (value) => call("DATE_FORMAT", [value, text(pattern)]), zone);
    }
    check([type], (value) => call("DATE_FORMAT", [value, text("H 'o''clock' [EEE]''")]), zone);
  }
  for (const digits of [0, 3])
    checkPrimitive([T.BIGINT], (count) => call("TO_TIMESTAMP_LTZ", [count, int(digits)]), zone);
});
