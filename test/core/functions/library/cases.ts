import { describe, expect, test } from "bun:test";
import { UserError } from "../../../../core/errors.ts";
import { evaluateConstant } from "../../../../core/expression/constant.ts";
import { bindExpression, emptyClause } from "../../../../core/plan/bind/expressions.ts";
import { newEnvironment } from "../../../../core/plan/bind/query.ts";
import { parseExpression } from "../../../../core/sql/grammar/parser.ts";
import { typeName, withNullable } from "../../../../core/types/sql-type.ts";
import { formatValue } from "../../../../core/types/text.ts";

const NOW_MS = Date.parse("2024-03-10T02:30:15.250Z");

/** The value of a constant expression as CAST prints it, and its type. */
export function evaluate(sql, timeZone = "UTC", lossyValues = "error") {
  const expr = bindExpression(parseExpression(sql), emptyClause("SELECT", newEnvironment({ timeZone })));
  const value = evaluateConstant(expr, { timeZone, lossyValues, nowMs: () => NOW_MS, random: () => 0.5 });
  return { text: value === null ? null : formatValue(value, expr.type, timeZone), type: expr.type };
}

/** Each case is SQL, its text, and perhaps its type. */
export function answers(title, cases, timeZone) {
  describe(title, () => {
    for (const [sql, expectedText, expectedType] of cases) {
      test(sql, () => {
        const { text, type } = evaluate(sql, timeZone);
        expect(text).toBe(expectedText);
        if (text === null) expect(type.nullable).toBe(true);
        if (expectedType) expect(typeName(withNullable(type, true))).toBe(expectedType);
      });
    }
  });
}

/** Each case is SQL and part of the message that refuses it. */
export function refusals(cases) {
  for (const [sql, message] of cases) {
    test(`${sql} is refused`, () => {
      expect(() => evaluate(sql)).toThrow(UserError);
      expect(() => evaluate(sql)).toThrow(message);
    });
  }
}
