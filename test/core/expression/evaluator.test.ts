import { expect, test } from "bun:test";
import { batchOf, valuesOf } from "../../../core/batch/values.ts";
import { ChainEvaluator, Evaluator } from "../../../core/expression/evaluator.ts";
import { call, castTo, tryCastTo } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";

const kernel = newKernel();
const context = { timeZone: "UTC", nowMs: () => 0, random: () => 0 };
const [n, s] = [columnRef(0, T.INT), columnRef(1, T.varchar(9))];
const int = (value) => literal(value, T.INT);
const rowsAsBatch = (...rows) => batchOf([n.type, s.type], rows);
const batch = rowsAsBatch([0, "x"], [4, "1.5"], [null, null], [-3, "1.5"]);
const evaluate = (expr, input = batch) => valuesOf(new Evaluator([expr], kernel, context).evaluate(input)[0]);

test("a bare column, and a cast that only renames its type, share the input's buffers", () => {
  const [same, renamed] = new Evaluator([n, castTo(s, T.STRING)], kernel, context).evaluate(batch);
  expect(same.values).toBe(batch.columns[0].values);
  expect(renamed.values).toBe(batch.columns[1].values);
  expect(renamed.type).toEqual(T.STRING);
});

test("a guard keeps rows from a call that would fail on them", () => {
  const quotient = call("/", [int(12), n]);
  const isNotZero = call("<>", [n, int(0)]);
  expect(evaluate(call("CASE", [isNotZero, quotient, int(7)]))).toEqual([7, 3, 7, -4]);
  expect(evaluate(call("IF", [isNotZero, castTo(s, T.DOUBLE), int(null)]))).toEqual([null, 1.5, null, 1.5]);
  expect(evaluate(call("IF", [call(">", [n, int(9)]), call("/", [int(1), int(0)]), n]))).toEqual([0, 4, null, -3]);
  const filter = new Evaluator([call("AND", [isNotZero, call("<", [quotient, int(0)])])], kernel, context);
  expect([...filter.select(batch)]).toEqual([3]);
});

test("an error names the call and its values", () => {
  expect(() => evaluate(call("+", [call("/", [int(12), n]), n]))).toThrow("Cannot evaluate 12 / 0: Division by zero.");
  expect(() => evaluate(castTo(s, T.INT))).toThrow("Cannot evaluate CAST('x' AS INT)");
});

test("an empty batch evaluates nothing", () => {
  expect(evaluate(call("/", [int(1), int(0)]), rowsAsBatch())).toEqual([]);
  expect(new Evaluator([literal(true, T.BOOLEAN)], kernel, context).select(rowsAsBatch())).toHaveLength(0);
});

test("results for repeated strings stay right from batch to batch, and after the memo fills", () => {
  const evaluator = new Evaluator([tryCastTo(columnRef(0, T.STRING), T.DOUBLE)], kernel, context);
  for (const first of [0, 500, 5000, 0]) {
    const numbers = Array.from({ length: 3000 }, (_, row) => first + (row % 2000));
    const rows = numbers.map((number) => [String(number).padStart(2000)]);
    expect(valuesOf(evaluator.evaluate(batchOf([T.STRING], rows))[0])).toEqual(numbers);
  }
});

test("the clock is read again for each batch, and a random number for each row and each call", () => {
  let [nowMs, draws] = [5000, 0];
  const ticking = { timeZone: "UTC", nowMs: () => nowMs, random: () => draws++ / 16 };
  const evaluator = new Evaluator([call("UNIX_TIMESTAMP", []), call("RAND", []), call("RAND", [])], kernel, ticking);
  const [now, ...numbers] = evaluator.evaluate(batch).map(valuesOf);
  expect(now).toEqual([5n, 5n, 5n, 5n]);
  expect(new Set(numbers.flat()).size).toBe(8);
  nowMs = 6000;
  expect(valuesOf(evaluator.evaluate(batch)[0])[0]).toBe(6n);
});

test("in a chain, a call on a projected constant reads its column, though the same call on the constant came first", () => {
  const constant = literal("ab", T.STRING);
  const first = build.project(build.values([], []), [constant, call("UPPER", [constant])]);
  const second = build.project(first, [call("REVERSE", [call("UPPER", [build.columnOf(first, 0)])])]);
  const { columns } = new ChainEvaluator([first.exprs, second.exprs], [T.STRING], kernel, context).evaluate(batch);
  expect(valuesOf(columns[0])).toEqual(["BA", "BA", "BA", "BA"]);
});
