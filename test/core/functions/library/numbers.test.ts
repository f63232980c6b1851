import { expect, test } from "bun:test";
import fc from "fast-check";
import { answers, evaluate, refusals } from "./cases.ts";

answers("rounding", [
  ["ROUND(CAST(1234.567 AS DECIMAL(8, 3)))", "1235", "DECIMAL(6, 0)"],
  ["ROUND(CAST(1234.567 AS DECIMAL(8, 3)), 2)", "1234.57", "DECIMAL(8, 2)"],
  ["ROUND(CAST(1234.567 AS DECIMAL(8, 3)), -2)", "1200", "DECIMAL(6, 0)"],
  ["ROUND(CAST(1234.567 AS DECIMAL(8, 3)), 5)", "1234.567", "DECIMAL(8, 3)"],
  ["ROUND(CAST(1234.567 AS DECIMAL(8, 3)), 1 + 1)", "1234.570", "DECIMAL(8, 3)"],
  ["ROUND(99.99, 1)", "100.0", "DECIMAL(4, 1)"],
  ["ROUND(-15, -1)", "-20", "INT"],
  ["ROUND(CAST(124 AS TINYINT), -1)", "120", "TINYINT"],
  ["ROUND(1.005e0, 2)", "1.01", "DOUBLE"],
  ["ROUND(-0.4e0)", "0.0"],
  ["ROUND(1e300, 2)", "1.0E300"],
  ["ROUND(1234.5e0, -2000000000)", "0.0"],
  ["ROUND(CAST(1.005 AS FLOAT), 2)", "1.0", "FLOAT"],
  ["ROUND(CAST('NaN' AS DOUBLE), 2)", "NaN"],
  ["TRUNCATE(-1234.567, 2)", "-1234.56"],
  ["TRUNCATE(1299, -2)", "1200"],
  ["TRUNCATE(0.29e0, 2)", "0.29"],
  ["FLOOR(CAST(-1234.567 AS DECIMAL(8, 3)))", "-1235", "DECIMAL(8, 0)"],
  ["CEILING(99.001)", "100"],
  ["CEIL(-0.4e0)", "-0.0"],
  ["FLOOR(CAST(7 AS BIGINT))", "7", "BIGINT"],
]);

test("a DOUBLE rounds as the DECIMAL that it prints as", () => {
  fc.assert(
    fc.property(
      fc.integer({ min: -1e7, max: 1e7 }),
      fc.nat(4),
      fc.constantFrom("ROUND", "TRUNCATE"),
      (units, digits, name) => {
        const text = (units / 1000).toFixed(3);
        expect(Number(evaluate(`${name}(${text}e0, ${digits})`).text)).toBe(
          Number(evaluate(`${name}(${text}, ${digits})`).text),
        );
      },
    ),
    { numRuns: 500 },
  );
});

answers("mathematics", [
  ["ABS(-1.50)", "1.50"],
  ["ABS(CAST(-127 AS TINYINT))", "127"],
  ["ABS(NULL)", null],
  ["SIGN(CAST(-3 AS BIGINT))", "-1", "BIGINT"],
  ["SIGN(CAST(0.5 AS DECIMAL(2, 2)))", "1.00", "DECIMAL(3, 2)"],
  ["POWER(2, 0.5) = SQRT(2)", "TRUE"],
  ["SQRT(-1)", "NaN"],
  ["LN(0)", "-Infinity"],
  ["LOG(2, 8) + LOG2(8) + LOG10(1000) + LOG(E())", "10.0"],
  ["DEGREES(PI)", "180.0"],
  ["RADIANS(33)", "0.5759586531581288"],
  ["COT(0)", "Infinity"],
  ["ATAN2(1, 0) = ACOS(0)", "TRUE"],
]);

answers("random numbers", [
  ["RAND()", "0.5"],
  ["RAND(1)", "0.7308781907032909"],
  ["RAND_INTEGER(10)", "5"],
  ["RAND_INTEGER(1, 10)", "5"],
  ["RAND_INTEGER(7, 16)", "11"],
  ["UUID()", "00000080-0000-4080-8000-008000000080", "CHAR(36)"],
]);

refusals([
  ["ROUND('1.5')", "Cannot apply 'ROUND'"],
  ["SQRT(1, 2)", "It is written SQRT(x)"],
  ["FLOOR(DATE '2024-01-01')", "Cannot apply 'FLOOR'"],
  ["RAND_INTEGER(0)", "must be a positive INT"],
]);
