/**
 * What an error or EXPLAIN calls a column. One that the planner has made has a number for a name, such as `$3`, which the user
 * has never seen. So it goes by the expression that computes it, or by `…` if that is long, or is the planner's own.
 */
import { describeForUser, UNNAMED } from "../expression/describe.ts";
import type { AggregateCall } from "../functions/aggregates/call.ts";
import type { Expr } from "../types/expression.ts";
import type { Field } from "../types/sql-type.ts";
import { inputsOf, type Plan } from "./nodes/plan.ts";
import { MADE_UP } from "./nodes/text.ts";

const LONGEST_TEXT = 200;

/** A column may be read several times at each level of a plan. */
const known = new WeakMap<Plan, string[]>();

/** The plan's fields, each with its text for a name. */
export function namedFields(plan: Plan): readonly Field[] {
  if (!plan.fields.some(({ name }) => MADE_UP.test(name))) return plan.fields;
  return plan.fields.map((field, column) => ({ ...field, name: columnText(plan, column) }));
}

export function columnText(plan: Plan, column: number): string {
  const { name } = plan.fields[column];
  // The columns of a table are the user's, whatever they are called.
  if (!MADE_UP.test(name) || plan.kind === "scan") return name;
  const texts = known.getOrInsertComputed(plan, () => []);
  texts[column] ??= traced(plan, column) ?? UNNAMED;
  return texts[column].length > LONGEST_TEXT ? UNNAMED : texts[column];
}

/** The expression is over the columns of these plans, side by side. */
export function exprText(expr: Expr, ...inputs: Plan[]): string {
  return describeForUser(expr, (column) => textAmong(inputs, column));
}

export function aggregateText({ name, args, distinct }: AggregateCall, input: Plan): string {
  const texts = args.map((arg) => columnText(input, arg)).join(", ");
  // The planner puts this around a subquery that is used as a value.
  if (name === "SINGLE_VALUE") return `(SELECT ${texts} …)`;
  return `${name}(${distinct ? "DISTINCT " : ""}${texts || "*"})`;
}

function textAmong([first, ...others]: readonly Plan[], column: number): string {
  if (!first) return UNNAMED;
  return column < first.fields.length ? columnText(first, column) : textAmong(others, column - first.fields.length);
}

function traced(plan: Plan, column: number): string | undefined {
  switch (plan.kind) {
    case "project": {
      const expr = plan.exprs[column];
      // A constant TRUE marks the rows that a subquery has found.
      return expr.kind === "literal" && expr.value === true ? undefined : exprText(expr, plan.input);
    }
    case "expand": {
      const copy = plan.projections.map((exprs) => exprs[column]).find(({ kind }) => kind !== "literal");
      return copy && exprText(copy, plan.input);
    }
    case "aggregate": {
      const { keys, calls, input } = plan;
      return column < keys.length ? columnText(input, keys[column]) : aggregateText(calls[column - keys.length], input);
    }
    case "over": {
      const call = plan.calls[column - plan.input.fields.length];
      return call?.kind === "aggregate" ? aggregateText(call.call, plan.input) : textAmong([plan.input], column);
    }
    case "unnest":
      return column < plan.input.fields.length
        ? columnText(plan.input, column)
        : `UNNEST(${exprText(plan.collection, plan.input)})`;
    case "match":
      return column < plan.partition.length ? columnText(plan.input, plan.partition[column]) : undefined;
    default:
      // The others give their inputs' columns first.
      return textAmong(inputsOf(plan), column);
  }
}
