/**
 * Eager aggregation. Where all that an aggregate adds up comes from one side of its joins, that side can be grouped
 * first, by the columns that the rest of the query reads of it. The joins then hold groups rather than rows.
 *
 * The first grouping also sees rows that no partner will want, so it takes only sums that are exact and cannot overflow.
 */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { canPassDecimal, INTEGER_TOTAL } from "../../functions/aggregates/sums.ts";
import { call, fitTo } from "../../functions/calls/call.ts";
import { columnRef, columnsRead, type Expr, literal } from "../../types/expression.ts";
import { BIGINT, isInteger, type SqlType, withNullable } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { aggregateText, columnText } from "../column-text.ts";
import { groupCount } from "../cost/estimate.ts";
import { type Aggregate, inputsOf, type Plan } from "../nodes/plan.ts";
import { assemble, type Costing, placed } from "./assemble.ts";
import { graphOf, hasOneForm, headsJoins, isOwnedBy, type Member } from "./graph.ts";
import { withImpliedTerms } from "./implied-terms.ts";

/** The aggregate with each part of its joins grouped first, of those that have at least so many rows in a group. */
export function eagerForms(node: Aggregate, leastRowsPerGroup: number, costing: Costing): Plan[] {
  const partsOf = (plan: Plan): Plan[] => {
    if (!headsJoins(plan, costing.lossyValues)) return [];
    const inputs = inputsOf(plan);
    return [...(plan.kind === "join" ? inputs : []), ...inputs.flatMap(partsOf)];
  };
  return partsOf(node.input).flatMap((part) => groupedAt(node, part, leastRowsPerGroup, costing) ?? []);
}

function groupedAt(node: Aggregate, part: Plan, leastRowsPerGroup: number, costing: Costing): Plan | undefined {
  const graph = graphOf(node.input, costing.lossyValues, part);
  const member = graph.members.find(({ plan }) => plan === part);
  if (!member || (member.attachment && member.attachment.type !== "left")) return undefined;
  const operandsOf = ({ args, filter }: AggregateCall): Expr[] =>
    [...args, ...(filter === null ? [] : [filter])].map((column) => graph.outputs[column]);
  // A padded row must count for nothing, as it does where its operands are NULL.
  const isOwn = (operand: Expr): boolean =>
    isOwnedBy(member, operand) && (!member.attachment || operand.kind === "column");
  const early = node.calls.filter((one) => canBeSplit(one, node.input) && operandsOf(one).every(isOwn));
  const late = node.calls.filter((one) => !early.includes(one));
  if (!late.every(ignoresRepeats)) return undefined;

  const groupKeys = node.keys.map((key) => graph.outputs[key]);
  const conditions = [...graph.terms, ...graph.members.flatMap(({ attachment }) => attachment?.terms ?? [])];
  const read = columnsRead(...groupKeys, ...late.flatMap(operandsOf), ...conditions);
  const keys = build.positionsOf(part).filter((position) => read.includes(member.columns[position]));
  const estimate = costing.estimate(part);
  if (keys.length === 0 || !keys.every((key) => hasOneForm(part.fields[key].type))) return undefined;
  if (groupCount(estimate, keys) * leastRowsPerGroup > estimate.rows) return undefined;

  const firstPartial = Math.max(...graph.members.flatMap(({ columns }) => columns)) + 1;
  const operands = early.flatMap(operandsOf);
  const grouped: Member = {
    ...member,
    plan: build.aggregate(build.extend(part, placed(operands, member.columns)), {
      keys,
      calls: overOperands(early.map(partialOf), part.fields.length),
    }),
    columns: [...keys.map((key) => member.columns[key]), ...early.map((_, index) => firstPartial + index)],
  };
  const partials = early.map((one, index): Expr => {
    const { type } = partialOf(one);
    const partial = columnRef(firstPartial + index, member.attachment ? withNullable(type, true) : type);
    const countsPadding = member.attachment && operandsOf(one).length === 0;
    return countsPadding ? call("COALESCE", [partial, literal(1n, BIGINT)]) : partial;
  });
  const members = graph.members.map((one) => (one === member ? grouped : one));
  const outputs = [...groupKeys, ...partials, ...late.flatMap(operandsOf)];
  const { plan } = assemble(withImpliedTerms({ ...graph, members, outputs }, costing.lossyValues), costing);
  return merged(node, plan, early, late);
}

/** The input has the aggregate's keys, then a partial result for each early call, then the operands of the late ones. */
function merged(node: Aggregate, input: Plan, early: readonly AggregateCall[], late: readonly AggregateCall[]): Plan {
  const keys = [...node.keys.keys()];
  const merges = early.map((one, index) => {
    const type = one.name === "COUNT" ? BIGINT : partialOf(one).type;
    return build.aggregateCall(one.name === "COUNT" ? "SUM" : one.name, [keys.length + index], type);
  });
  // The error of a sum that overflows names what the query adds up.
  const names = [
    ...keys.map(() => undefined),
    ...early.map(({ args }) => args.map((arg) => columnText(node.input, arg))[0]),
  ];
  const named = build.project(input, build.columnsOf(input), names);
  const calls = [...merges, ...overOperands(late, keys.length + early.length)];
  const aggregate = build.aggregate(named, { keys, calls });
  const results = node.calls.map((one): Expr => {
    const result = build.columnOf(aggregate, keys.length + [...early, ...late].indexOf(one));
    if (!early.includes(one)) return result;
    if (one.name === "COUNT") return call("COALESCE", [result, literal(0n, BIGINT)]);
    return isIntegerSum(one) ? { ...fitTo(result, one.type, aggregateText(one, node.input)), type: one.type } : result;
  });
  return {
    ...build.project(aggregate, [...build.columnsOf(aggregate).slice(0, keys.length), ...results]),
    fields: node.fields,
  };
}

/** The calls over columns that hold their arguments and filters in turn, from `first` on. */
function overOperands(calls: readonly AggregateCall[], first: number): AggregateCall[] {
  let next = first;
  return calls.map((one) => ({
    ...one,
    args: one.args.map(() => next++),
    filter: one.filter === null ? null : next++,
  }));
}

function canBeSplit({ name, args, type, distinct }: AggregateCall, input: Plan): boolean {
  if (distinct) return false;
  if (name !== "SUM") return name === "COUNT" || ((name === "MIN" || name === "MAX") && hasOneForm(type));
  const isShort = (term: SqlType): boolean => term.kind === "DECIMAL" && !canPassDecimal(term);
  const term = input.fields[args[0]].type;
  return isInteger(term) || (isShort(term) && type.kind === "DECIMAL");
}

function ignoresRepeats({ name, distinct }: AggregateCall): boolean {
  return name === "MIN" || name === "MAX" || (distinct && (name === "COUNT" || name === "SUM"));
}

function isIntegerSum({ name, type }: AggregateCall): boolean {
  return name === "SUM" && isInteger(type);
}

function partialOf(one: AggregateCall): AggregateCall {
  return isIntegerSum(one) ? { ...one, type: withNullable(INTEGER_TOTAL, one.type.nullable) } : one;
}
