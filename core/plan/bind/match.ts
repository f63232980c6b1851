/** MATCH_RECOGNIZE: its clauses become one Match node, and its measures expressions over that node's columns. */
import { UserError } from "../../errors.ts";
import type { Identifier } from "../../sql/ast/expression.ts";
import type { MatchTable } from "../../sql/ast/query.ts";
import { literal, renumberColumns, replaceColumns } from "../../types/expression.ts";
import { BOOLEAN, isTimestamp, typeName } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { isGreedy } from "../nodes/match.ts";
import type { Match } from "../nodes/plan.ts";
import { sortKeys } from "./algebra.ts";
import { isProcessingTime, withArrival } from "./arrival.ts";
import { prepareGroups } from "./correlation.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression, orderingOf } from "./expressions.ts";
import { MatchValues, variableOf } from "./match-values.ts";
import { type Ordering, type Output, refsOf, rowsOf } from "./rows.ts";
import type { Source } from "./scope.ts";
import { lengthMs } from "./windows.ts";

export function bindMatch(node: MatchTable, input: Source, environment: Environment): Source {
  checkPattern(node);
  const clause = new Clause("MATCH_RECOGNIZE", { ...environment, outer: null }, input);
  const keys = node.partitionBy.map((key): Output => {
    if (key.kind !== "name") throw new UserError("PARTITION BY of MATCH_RECOGNIZE takes only columns.", key.span);
    return { name: key.parts[key.parts.length - 1].name, expr: bindExpression(key, clause) };
  });
  const written = orderOf(node, clause);
  const withinMs = node.within && lengthMs(node.within, clause, "WITHIN");
  const isByArrival = isProcessingTime(clause.rows, written[0].expr);
  const [numbered, arrival] = withArrival(clause.rows);
  // Rows that tie go in the order in which they came, as in Flink.
  const order = isByArrival ? arrival : [...written, ...arrival];
  const exprs = [...keys, ...written, ...arrival, ...input.scope.columns].map(({ expr }) => expr);
  const groups = prepareGroups(numbered, exprs);
  const partition = [...new Set([...keys.map(({ expr }) => groups.positionOf(expr)), ...groups.separators])];
  const time = groups.positionOf(written[0].expr);

  const values = new MatchValues(node, input.scope, { ...groups, time, isByArrival }, clause.environment);
  const pattern = node.pattern.map(({ variable, least, most, isReluctant }, index) => {
    const definition = node.definitions.find((one) => one.variable.name === variable.name);
    const condition = definition ? values.condition(definition.condition, index) : literal(true, BOOLEAN);
    return { name: variable.name, least, most, isReluctant, condition };
  });
  const measures = node.measures.map(({ expression, name }) => ({ name: name.name, expr: values.measure(expression) }));
  const plan = build.match(groups.rows.plan, {
    partition,
    order: sortKeys(order, groups.positionOf),
    time,
    isByArrival,
    pattern,
    withinMs,
    skip: skipOf(node),
    operands: values.operands.all,
    measures: values.measures.all,
  });

  const rows = rowsOf(environment.space, plan);
  const refs = refsOf(rows);
  const renamed = (id: number): number => rows.ids[partition.indexOf(groups.rows.ids.indexOf(id))] ?? id;
  const columns = [
    ...keys.map(({ name, expr }) => ({ name, expr: refs[partition.indexOf(groups.positionOf(expr))] })),
    ...measures.map(({ name, expr }) => ({
      name,
      expr: replaceColumns(expr, ({ index }) => refs[partition.length + index]),
    })),
  ];
  checkNames(columns, node);
  const pending = groups.rows.pending.map((term) => renumberColumns(term, renamed));
  return { rows: { ...rows, pending }, scope: { ranges: [], columns } };
}

function orderOf({ order }: MatchTable, clause: Clause): Ordering[] {
  const keys = order.map((item) => orderingOf(item, bindExpression(item.expression, clause)));
  const [{ expr, descending }] = keys;
  if (!isTimestamp(expr.type)) {
    const problem = `ORDER BY of MATCH_RECOGNIZE must begin with a time column, and this is ${typeName(expr.type)}.`;
    throw new UserError(problem, order[0].span);
  }
  if (descending)
    throw new UserError("MATCH_RECOGNIZE reads its rows in ascending order of time, not DESC.", order[0].span);
  return keys;
}

/** These are Flink's rules. */
function checkPattern({ pattern, definitions }: MatchTable): void {
  const repeated = repeatedAmong(pattern.map(({ variable }) => variable));
  if (repeated) {
    throw new UserError(`Pattern variables must be unique, and '${repeated.name}' comes twice.`, repeated.span);
  }
  const last = pattern[pattern.length - 1];
  if (pattern.every(({ least }) => least === 0)) {
    const problem = "This PATTERN could make an empty match. At least one variable must not be optional.";
    throw new UserError(problem, { ...pattern[0].span, end: last.span.end });
  }
  if (isGreedy(last)) {
    throw new UserError(
      "A PATTERN cannot end in a greedy quantifier. Add a variable for the row that ends the run, or make it reluctant with '?'.",
      last.span,
    );
  }
  const optional = pattern.find(
    ({ least, most }, at) => least === 0 && (most ?? 1) === 1 && at > 0 && isGreedy(pattern[at - 1]),
  );
  if (optional) {
    const problem = "An optional variable cannot follow a greedy one. Make the one before it reluctant with '?'.";
    throw new UserError(problem, optional.span);
  }
  const unsupported = pattern.find(({ least, most, isReluctant }) => isReluctant && least === 0 && most === 1);
  if (unsupported) throw new UserError("A reluctant optional variable (??) is not supported.", unsupported.span);
  // Flink passes over a definition that nothing uses. While a variable has none, it is more likely a misspelling.
  const defined = new Set(definitions.map(({ variable }) => variable.name));
  if (!pattern.every(({ variable }) => defined.has(variable.name))) {
    for (const { variable } of definitions) variableOf(pattern, variable);
  }
  const redefined = repeatedAmong(definitions.map(({ variable }) => variable));
  if (redefined) throw new UserError(`The pattern variable '${redefined.name}' is defined twice.`, redefined.span);
}

function skipOf({ skip, pattern }: MatchTable): Match["skip"] {
  if (!("variable" in skip)) return skip;
  const variable = variableOf(pattern, skip.variable);
  if (variable === 0 && (skip.to === "first" || pattern[0].most === 1)) {
    throw new UserError(
      "AFTER MATCH SKIP cannot go to the first row of a match, which would then be found for ever. Use SKIP TO NEXT ROW.",
      skip.variable.span,
    );
  }
  return { to: skip.to, variable };
}

function checkNames(columns: readonly Output[], { span }: MatchTable): void {
  if (columns.length === 0)
    throw new UserError("MATCH_RECOGNIZE needs MEASURES or PARTITION BY to have a column.", span);
  const repeated = repeatedAmong(columns);
  if (repeated) throw new UserError(`MATCH_RECOGNIZE has two columns that are named '${repeated.name}'.`, span);
}

function repeatedAmong<Named extends Pick<Identifier, "name">>(all: readonly Named[]): Named | undefined {
  const seen = new Set<string>();
  return all.find(({ name }) => seen.size === seen.add(name).size);
}
