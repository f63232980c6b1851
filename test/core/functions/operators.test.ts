import { expect, test } from "bun:test";
import { evaluateConstant } from "../../../core/expression/constant.ts";
import { describeExpr } from "../../../core/expression/describe.ts";
import { allOf, call, canFail, castTo, tryCastTo } from "../../../core/functions/calls/call.ts";
import { canAssign, commonType } from "../../../core/types/coercion.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { formatValue, parseValue } from "../../../core/types/text.ts";

const timeZone = "America/New_York";
const of = (text, type) => literal(text === null ? null : parseValue(text, type, timeZone), type);
const int = (value) => literal(value, T.INT);
const double = (value) => literal(value, T.DOUBLE);
const string = (value) => literal(value, T.char(value.length));
const bool = (value) => literal(value, T.BOOLEAN);
const hours = (count) => literal(count * 3_600_000, T.INTERVAL_DAY_TIME);
const months = (count) => literal(count, T.INTERVAL_YEAR_MONTH);
const money = (text) => of(text, T.decimal(10, 2));
const wide = (text, scale) => of(text, T.decimal(38, scale));
const apply = (name, ...args) => call(name, args);
const failing = apply("/", int(1), int(0));

/** As Flink has it. `overflow.test.ts` has the default. */
function show(expr) {
  const value = evaluateConstant(expr, { timeZone, lossyValues: "flink", nowMs: () => 0, random: () => 0 });
  return `${formatValue(value, expr.type, timeZone)} :: ${T.typeName(T.withNullable(expr.type, true))}`;
}

function examples(name, cases) {
  test(name, () => expect(cases.map(([expr]) => show(expr))).toEqual(cases.map(([, expected]) => expected)));
}

examples("integers wrap, and divide towards zero", [
  [apply("+", int(2 ** 31 - 1), int(1)), "-2147483648 :: INT"],
  [apply("*", of("100", T.TINYINT), of("1000", T.SMALLINT)), "-31072 :: SMALLINT"],
  [apply("/", of("-9223372036854775808", T.BIGINT), int(-1)), "-9223372036854775808 :: BIGINT"],
  [apply("/", int(-9), int(4)), "-2 :: INT"],
  [apply("%", of("-3000000001", T.BIGINT), int(10)), "-1 :: INT"],
  [apply("NEGATE", of("-128", T.TINYINT)), "-128 :: TINYINT"],
  [apply("/", double(-1), int(0)), "-Infinity :: DOUBLE"],
]);

examples("decimals round half up to their type, and overflow to NULL", [
  [apply("+", money("0.05"), int(1)), "1.05 :: DECIMAL(13, 2)"],
  [apply("*", money("1.25"), money("-0.05")), "-0.0625 :: DECIMAL(21, 4)"],
  [apply("/", money("2"), int(3)), "0.6666666666667 :: DECIMAL(21, 13)"],
  [apply("%", int(7), of("2.5", T.decimal(2, 1))), "2.0 :: DECIMAL(2, 1)"],
  [apply("*", wide("-0.0000005", 10), money("1")), "-0.000001 :: DECIMAL(38, 6)"],
  [apply("+", wide("9".repeat(38), 0), int(1)), "NULL :: DECIMAL(38, 0)"],
  [apply("/", wide("100", 0), wide("3", 30)), "33.333333 :: DECIMAL(38, 6)"],
  [apply("+", money("1.5"), of("1", T.FLOAT)), "2.5 :: DOUBLE"],
]);

examples("dates and times move by intervals", [
  [apply("+", of("2024-01-31", T.DATE), months(1)), "2024-02-29 :: DATE"],
  [apply("+", hours(36), of("2024-01-01", T.DATE)), "2024-01-02 :: DATE"],
  [apply("-", of("01:00:00", T.time(0)), hours(2)), "23:00:00 :: TIME(0)"],
  [apply("+", of("2025-03-08 12:00:00", T.timestampLtz(0)), hours(24)), "2025-03-09 13:00:00 :: TIMESTAMP_LTZ(0)"],
  [apply("*", int(-5), hours(5)), "-1 01:00:00.000 :: INTERVAL SECOND(3)"],
  [apply("+", months(12), months(2)), "+1-02 :: INTERVAL MONTH"],
]);

examples("casts", [
  [castTo(double(300.7), T.TINYINT), "44 :: TINYINT"],
  [castTo(double(-1e30), T.INT), "-2147483648 :: INT"],
  [castTo(double(Number.NaN), T.BIGINT), "0 :: BIGINT"],
  [castTo(double(1.015), T.decimal(3, 2)), "1.02 :: DECIMAL(3, 2)"],
  [castTo(of("0.1", T.FLOAT), T.decimal(20, 12)), "0.100000001490 :: DECIMAL(20, 12)"],
  [castTo(literal(2n ** 60n + 2n ** 36n + 1n, T.BIGINT), T.FLOAT), "1.1529216E18 :: FLOAT"],
  [castTo(money("100"), T.decimal(4, 2)), "NULL :: DECIMAL(4, 2)"],
  [castTo(bool(true), T.char(6)), "TRUE   :: CHAR(6)"],
  [castTo(literal("😀é😀", T.STRING), T.varchar(2)), "😀é :: VARCHAR(2)"],
  [castTo(string("ab"), { kind: "BINARY", length: 3 }), "ab\0 :: BINARY(3)"],
  [castTo(of("1969-12-31 10:00:00", T.timestamp(3)), T.DATE), "1969-12-31 :: DATE"],
  [castTo(of("1969-12-31 23:59:59.789", T.timestamp(3)), T.timestamp(1)), "1969-12-31 23:59:59.7 :: TIMESTAMP(1)"],
  [castTo(literal(0n, T.timestampLtz(3)), T.time(0)), "19:00:00 :: TIME(0)"],
  [
    castTo(literal([["k", 1]], T.mapOf(T.STRING, T.INT)), T.mapOf(T.STRING, T.DOUBLE)),
    "{k=1.0} :: MAP<STRING, DOUBLE>",
  ],
  [tryCastTo(literal(["1", "x"], T.arrayOf(T.STRING)), T.arrayOf(T.INT)), "NULL :: ARRAY<INT>"],
  [tryCastTo(string(" -12.9 "), T.INT), "-12 :: INT"],
  [tryCastTo(string("128"), T.TINYINT), "NULL :: TINYINT"],
  [tryCastTo(string("1.235e1"), T.decimal(4, 1)), "12.4 :: DECIMAL(4, 1)"],
  [tryCastTo(string("1e999999999"), T.decimal(4, 1)), "NULL :: DECIMAL(4, 1)"],
]);

examples("comparisons coerce without losing digits", [
  [apply(">", wide(`1${"0".repeat(35)}`, 2), wide("0.5", 20)), "TRUE :: BOOLEAN"],
  [apply("=", wide("1", 2), wide("1.000001", 6)), "FALSE :: BOOLEAN"],
  [apply("<", of("2024-01-09", T.DATE), string("2024-1-10")), "TRUE :: BOOLEAN"],
  [apply("<", int(9), string("10")), "TRUE :: BOOLEAN"],
  [apply("=", string("a"), string("a ")), "FALSE :: BOOLEAN"],
  [apply("=", double(Number.NaN), double(Number.NaN)), "FALSE :: BOOLEAN"],
  [apply("=", double(0), double(-0)), "TRUE :: BOOLEAN"],
  [apply("IN", int(1), int(2), int(null)), "NULL :: BOOLEAN"],
  [apply("IS NOT DISTINCT FROM", int(null), literal(null, T.NULL_TYPE)), "TRUE :: BOOLEAN"],
]);

examples("a branch that is not taken does not fail", [
  [apply("CASE", bool(null), failing, bool(true), money("2"), failing), "2.00 :: DECIMAL(12, 2)"],
  [apply("COALESCE", int(null), int(4), failing), "4 :: INT"],
  [apply("IF", bool(false), castTo(failing, T.char(1)), string("no")), "no :: VARCHAR(2)"],
  [apply("AND", bool(null), bool(false), apply(">", failing, int(0))), "FALSE :: BOOLEAN"],
  [apply("OR", bool(null), bool(false)), "NULL :: BOOLEAN"],
  [apply("NULLIF", int(2), money("2")), "NULL :: INT"],
  [apply("GREATEST", int(2), int(null)), "NULL :: INT"],
  [allOf([]), "TRUE :: BOOLEAN"],
]);

test("floats print as in Java", () => {
  const doubles = [1e7, 9_999_999.5, 0.001, 0.00099, -0, 5e-324, 100];
  expect(doubles.map((value) => formatValue(value, T.DOUBLE, "UTC")).join(" ")).toBe(
    "1.0E7 9999999.5 0.001 9.9E-4 -0.0 4.9E-324 100.0",
  );
  const floats = [0.3, 1e-45, 3.4028235e38, 1 / 3].map(Math.fround);
  expect(floats.map((value) => formatValue(value, T.FLOAT, "UTC")).join(" ")).toBe(
    "0.3 1.4E-45 3.4028235E38 0.33333334",
  );
});

test("mistakes are named", () => {
  expect(() => apply("COALESE", int(1))).toThrow("Did you mean 'COALESCE'?");
  expect(() => apply("+", int(1), string("1"))).toThrow("Cannot apply '+' to (INT, CHAR(1)).");
  expect(() => apply("=", int(1), string("1"))).toThrow("no implicit conversion between a string and INT");
  expect(() => castTo(int(1), T.timestamp(3))).toThrow("Use TO_TIMESTAMP_LTZ");
  expect(() => show(failing)).toThrow("Cannot evaluate 1 / 0: Division by zero.");
  expect(() => show(castTo(string("x"), T.INT))).toThrow("'x' is not a valid INT.");
});

test("only what some row could break can fail", () => {
  const [n, d, s] = [T.INT, T.DOUBLE, T.STRING].map((type) => columnRef(0, type));
  const safe = [
    apply("/", n, int(2)),
    apply("%", n, money("0.5")),
    apply("/", d, n),
    apply("*", castTo(n, T.BIGINT), n),
    tryCastTo(s, T.INT),
  ];
  expect(safe.filter((expr) => canFail(expr))).toEqual([]);
  const risky = [
    apply("/", n, n),
    apply("MOD", n, int(0)),
    castTo(d, T.decimal(9, 2)),
    apply("NEGATE", castTo(s, T.INT)),
  ];
  expect(risky.filter((expr) => canFail(expr, "flink"))).toEqual(risky);
  const overflowing = [castTo(n, T.TINYINT), apply("+", n, int(1)), apply("/", n, int(-1)), apply("ABS", n)];
  expect(overflowing.filter((expr) => canFail(expr) && !canFail(expr, "flink"))).toEqual(overflowing);
});

test("a DECIMAL that can overflow is nullable", () => {
  const [short, long] = [T.decimal(10, 2), T.decimal(38, 0)].map((type) => columnRef(0, T.notNull(type)));
  const exprs = [
    apply("*", short, short),
    apply("+", long, long),
    castTo(short, T.decimal(10, 1)),
    castTo(short, T.decimal(9, 1)),
  ];
  expect(exprs.map((expr) => expr.type.nullable)).toEqual([false, true, false, true]);
});

test("types meet and are assigned", () => {
  const common = (...types) => T.typeName(commonType(types));
  expect(common(T.notNull(T.BIGINT), T.notNull(T.decimal(5, 2)))).toBe("DECIMAL(21, 2) NOT NULL");
  expect(common(T.arrayOf(T.char(1)), T.NULL_TYPE, T.arrayOf(T.char(3)))).toBe("ARRAY<VARCHAR(3)>");
  expect(commonType([T.INT, T.STRING])).toBeUndefined();
  expect([canAssign(T.INT, T.BIGINT), canAssign(T.BIGINT, T.INT), canAssign(T.INT, T.STRING)]).toEqual([
    true,
    false,
    false,
  ]);
});

test("expressions are described with only the parentheses that they need", () => {
  const [a, b] = [columnRef(0, T.INT), columnRef(1, T.INT)];
  const sum = apply("-", apply("*", a, b), apply("+", a, int(1)));
  expect(describeExpr(apply("NOT", apply("IN", sum, int(1), b)), ["a", "b"])).toBe("NOT (a * b - (a + 1) IN (1, b))");
});
