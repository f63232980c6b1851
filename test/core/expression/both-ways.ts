// Evaluates a call on a batch and on each row alone, and expects the same values and errors.
import { expect } from "bun:test";
import { batchOf, columnOf, valuesOf } from "../../../core/batch/values.ts";
import { describeExpr } from "../../../core/expression/describe.ts";
import { EvaluationError, Evaluator } from "../../../core/expression/evaluator.ts";
import { kernelCallFor } from "../../../core/expression/primitives/index.ts";
import { compileExpr } from "../../../core/expression/row-function.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import { LOSSY_VALUES } from "../../../core/types/semantics.ts";
import * as T from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { sampleValue, seeded } from "./samples.ts";

const kernel = newKernel();
export const text = (value) => literal(value, T.char([...value].length));
export const int = (value) => literal(value, T.INT);
const contextIn = (timeZone, lossyValues = "error") => ({ timeZone, lossyValues, nowMs: () => 0, random: () => 0 });
export const named =
  (name) =>
  (...args) =>
    call(name, args);
let seed = 1;

/** A type whose values come from a function of the seeded generator. */
export const drawn = (type, draw) => ({ ...type, draw });

/** Compares both ways of evaluating `build(columns…)`, on each wildness, under each setting, and with a constant in each place. */
export function check(types, build, timeZone = "UTC") {
  const random = seeded(seed++);
  const trials = [
    [0, "error"],
    [1, random.pick(LOSSY_VALUES)],
    [2, "error"],
    [2, "flink"],
  ];
  for (const [wildness, lossyValues] of trials) {
    const context = contextIn(timeZone, lossyValues);
    const sample = (type) => (type.draw ? type.draw(random) : sampleValue(random, type, wildness));
    const constantAt = types.length > 1 ? random.below(2 * types.length) : -1;
    const expr = build(
      ...types.map((type, i) => (i === constantAt ? literal(sample(type), type) : columnRef(i, type))),
    );
    const evaluator = new Evaluator([expr], kernel, context);
    const onRow = compileExpr(expr, context);
    const rows = Array.from({ length: random.pick([17, 40, 130]) }, () =>
      types.map((type) => (random.below(8) === 0 ? null : sample(type))),
    );
    const succeeds = (row) => {
      try {
        onRow(row);
        return true;
      } catch {
        expect(() => evaluator.evaluate(batchOf(types, [row]))).toThrow(EvaluationError);
        return false;
      }
    };
    const good = rows.filter(succeeds);
    // A primitive chooses its way by the sizes in its batch, so some rows go alone too.
    for (const part of [good, ...good.slice(0, 4 * wildness).map((row) => [row])]) {
      const actual = valuesOf(evaluator.evaluate(batchOf(types, part))[0]);
      const expected = valuesOf(columnOf(expr.type, part.map(onRow)));
      const at = Math.max(
        0,
        actual.findIndex((value, row) => !Bun.deepEquals(value, expected[row], true)),
      );
      const place = { expr: describeExpr(expr, types.map(T.typeName)), timeZone, lossyValues, row: part[at] };
      expect({ ...place, value: actual[at] }).toEqual({ ...place, value: expected[at] });
    }
  }
}

/** As `check`, for a call that must have a primitive. */
export function checkPrimitive(types, build, timeZone = "UTC") {
  const expr = build(...types.map((type, index) => columnRef(index, type)));
  expect(kernelCallFor(expr, contextIn(timeZone)), describeExpr(expr, types.map(T.typeName))).toBeDefined();
  check(types, build, timeZone);
}
