/** Constructors for plan nodes. Each works out the node's output fields from its inputs. */

import { KIND_FIELD } from "../consolidate/row-kinds.ts";
import type { AggregateCall } from "../functions/aggregates/call.ts";
import type { AggregateName } from "../functions/aggregates/registry.ts";
import { isRanking } from "../kernel/ranking.ts";
import type { Quantifier } from "../sql/ast/query.ts";
import { type ColumnRef, columnRef, type Expr, renumberColumns } from "../types/expression.ts";
import {
  arrayOf,
  BIGINT,
  BOOLEAN,
  DOUBLE,
  type Field,
  INT,
  notNull,
  rowOf,
  type SqlType,
  type TypeOf,
  timestamp,
  withNullable,
} from "../types/sql-type.ts";
import type { Row } from "../types/value.ts";
import { valueText } from "./nodes/match.ts";
import type * as N from "./nodes/plan.ts";
import type { Relation } from "./nodes/relation.ts";

/** What a node holds besides its inputs and what follows from them. */
type Settings<T extends N.Plan> = Omit<T, "kind" | "fields" | "input" | "left" | "right">;

export function columnOf(plan: N.Plan, index: number): ColumnRef {
  return columnRef(index, plan.fields[index].type);
}

export function columnsOf(plan: N.Plan): ColumnRef[] {
  return plan.fields.map((field, index) => columnRef(index, field.type));
}

/** The position of each of the plan's columns. */
export function positionsOf(plan: N.Plan): number[] {
  return plan.fields.map((_, index) => index);
}

export function scan(relation: Relation, columns: readonly number[] = [...relation.columns.keys()]): N.Scan {
  const fields = columns.map((index) => ({ name: relation.columns[index].name, type: relation.columns[index].type }));
  return { kind: "scan", relation, columns, fields };
}

export function values(fields: readonly Field[], rows: readonly Row[]): N.Values {
  return { kind: "values", fields, rows };
}

/** Where no name is given, a plain column keeps its own. */
export function project(input: N.Plan, exprs: readonly Expr[], names: readonly (string | undefined)[] = []): N.Project {
  const fields = exprs.map((expr, index) => ({ name: names[index] ?? nameOf(input, expr, index), type: expr.type }));
  return { kind: "project", input, exprs, fields };
}

/** These columns of the input, in this order. */
export function pick(input: N.Plan, columns: readonly number[]): N.Project {
  const exprs = columns.map((index) => columnOf(input, index));
  return project(input, exprs);
}

/** The input's columns, then the expressions. */
export function extend(input: N.Plan, exprs: readonly Expr[]): N.Plan {
  return exprs.length === 0 ? input : project(input, [...columnsOf(input), ...exprs]);
}

export function filter(input: N.Plan, predicate: Expr): N.Filter {
  return { kind: "filter", input, predicate, fields: input.fields };
}

export function expand(input: N.Plan, projections: readonly (readonly Expr[])[]): N.Expand {
  const fields = mergeNullability(projections.map((exprs) => project(input, exprs).fields));
  return { kind: "expand", input, projections, fields };
}

export function union(inputs: readonly N.Plan[]): N.Union {
  return { kind: "union", inputs, fields: mergeNullability(inputs.map((input) => input.fields)) };
}

export function changelog(input: N.Plan, partition: readonly number[]): N.Changelog {
  return { kind: "changelog", input, columns: positionsOf(input), partition, fields: [...input.fields, KIND_FIELD] };
}

export function repeat(input: N.Plan, count: number): N.Repeat {
  return { kind: "repeat", input, count, fields: input.fields };
}

export function unnest(input: N.Plan, settings: Settings<N.Unnest>): N.Unnest {
  const added = elementFields(settings.collection.type);
  if (settings.ordinality) added.push({ name: "ORDINALITY", type: notNull(INT) });
  return { ...settings, kind: "unnest", input, fields: [...input.fields, ...padded(added, settings.outer)] };
}

export function numberRows(input: N.Plan): N.NumberRows {
  return { kind: "number", input, fields: [...input.fields, { name: "$number", type: notNull(BIGINT) }] };
}

export function normalize(input: N.Plan, settings: Settings<N.Normalize>): N.Normalize {
  return { ...settings, kind: "normalize", input, fields: input.fields };
}

export function aggregate(input: N.Plan, settings: Settings<N.Aggregate>): N.Aggregate {
  const keys = settings.keys.map((index) => input.fields[index]);
  const fields = [...keys, ...settings.calls.map((call) => aggregateField(input, call))];
  return { ...settings, kind: "aggregate", input, fields };
}

/** A call with no DISTINCT, FILTER or order. */
export function aggregateCall(name: AggregateName, args: readonly number[], type: SqlType): AggregateCall {
  return { name, args, type, distinct: false, filter: null, order: [], keepNulls: false };
}

export function join(left: N.Plan, right: N.Plan, settings: Settings<N.Join>): N.Join {
  return { ...settings, kind: "join", left, right, fields: joinedFields(settings.type, left, right) };
}

export function temporalJoin(left: N.Plan, right: N.Plan, settings: Settings<N.TemporalJoin>): N.TemporalJoin {
  return { ...settings, kind: "temporalJoin", left, right, fields: joinedFields(settings.type, left, right) };
}

export function lookupJoin(input: N.Plan, settings: Settings<N.LookupJoin>): N.LookupJoin {
  const { relation, columns, type, collects } = settings;
  const fetched = columns.map((column) => ({
    name: relation.columns[column].name,
    type: relation.columns[column].type,
  }));
  const added = collects ? [{ name: relation.name, type: arrayOf(rowOf(fetched)) }] : padded(fetched, type === "left");
  return { ...settings, kind: "lookupJoin", input, fields: [...input.fields, ...added] };
}

/** The same over an input that has gained columns at its end. */
export function widenedLookupJoin(input: N.Plan, node: N.LookupJoin): N.LookupJoin {
  const [width, gained] = [node.input.fields.length, input.fields.length - node.input.fields.length];
  const condition = node.condition && renumberColumns(node.condition, (at) => (at < width ? at : at + gained));
  return lookupJoin(input, { ...node, condition });
}

export function sort(input: N.Plan, settings: Settings<N.Sort>): N.Sort {
  return { ...settings, kind: "sort", input, fields: input.fields };
}

export function rank(input: N.Plan, settings: Settings<N.Rank>): N.Rank {
  const added = settings.emitsRank ? [{ name: settings.ranking, type: notNull(BIGINT) }] : [];
  return { ...settings, kind: "rank", input, fields: [...input.fields, ...added] };
}

export function over(input: N.Plan, settings: Settings<N.Over>): N.Over {
  const fields = [...input.fields, ...settings.calls.map((call) => overField(input, call))];
  return { ...settings, kind: "over", input, fields };
}

export function window(input: N.Plan, settings: Settings<N.Window>): N.Window {
  return { ...settings, kind: "window", input, fields: windowedFields(input, settings.time) };
}

export function session(input: N.Plan, settings: Settings<N.Session>): N.Session {
  return { ...settings, kind: "session", input, fields: windowedFields(input, settings.time) };
}

export function match(input: N.Plan, settings: Settings<N.Match>): N.Match {
  const names = input.fields.map(({ name }) => name);
  const fields = [
    ...settings.partition.map((column) => input.fields[column]),
    ...settings.measures.map((value) => ({
      name: valueText(value, settings.pattern, names),
      type: measureType(input, settings.pattern, value),
    })),
    { name: "$decided", type: millisecondType(input, settings.time) },
  ];
  return { ...settings, kind: "match", input, fields };
}

/** With no pattern, it is the type in a match that may not be whole yet. */
export function measureType({ fields }: N.Plan, pattern: readonly Quantifier[], value: N.Measure): SqlType {
  if (value.kind !== "row") return value.kind === "time" ? value.type : value.call.type;
  const { type } = fields[value.column];
  const rows = pattern.reduce((sum, { least }, at) => sum + ((value.variable ?? at) === at ? least : 0), 0);
  return withNullable(type, type.nullable || value.offset >= rows);
}

/** Like that of a time column, but it has milliseconds and no NULL. */
export function millisecondType(input: N.Plan, time: number): SqlType {
  const { kind, precision } = input.fields[time].type as TypeOf<"TIMESTAMP" | "TIMESTAMP_LTZ">;
  return { kind, precision: Math.max(precision, 3), nullable: false };
}

export function clockFilter(input: N.Plan, settings: Settings<N.ClockFilter>): N.ClockFilter {
  const added = settings.marks ? [{ name: "$holds", type: BOOLEAN }] : [];
  return { ...settings, kind: "clockFilter", input, fields: [...input.fields, ...added] };
}

function nameOf(input: N.Plan, expr: Expr, index: number): string {
  return expr.kind === "column" ? input.fields[expr.index].name : `$${index}`;
}

function padded(fields: readonly Field[], pads: boolean): readonly Field[] {
  return pads ? fields.map(({ name, type }) => ({ name, type: withNullable(type, true) })) : fields;
}

/** The first list, with each field nullable if it is in any list. */
function mergeNullability(lists: readonly (readonly Field[])[]): Field[] {
  return lists[0].map(({ name, type }, index) => {
    const nullable = lists.some((fields) => fields[index].type.nullable);
    return { name, type: withNullable(type, nullable) };
  });
}

function elementFields(collection: SqlType): Field[] {
  if (collection.kind === "MAP") {
    return [
      { name: "KEY", type: collection.key },
      { name: "VALUE", type: collection.value },
    ];
  }
  if (collection.kind !== "ARRAY" && collection.kind !== "MULTISET") {
    throw new Error(`Cannot unnest ${collection.kind}`);
  }
  const { element } = collection;
  return element.kind === "ROW" ? [...padded(element.fields, element.nullable)] : [{ name: "EXPR$0", type: element }];
}

function joinedFields(type: N.JoinType, left: N.Plan, right: N.Plan): readonly Field[] {
  if (type === "semi" || type === "anti") return left.fields;
  return [
    ...padded(left.fields, type === "right" || type === "full"),
    ...padded(right.fields, type === "left" || type === "full"),
  ];
}

function aggregateField(input: N.Plan, call: AggregateCall): Field {
  const args = call.args.map((index) => input.fields[index].name).join(", ") || "*";
  return { name: `${call.name}(${args})`, type: call.type };
}

export function overField(input: N.Plan, call: N.OverCall): Field {
  switch (call.kind) {
    case "aggregate":
      return aggregateField(input, call.call);
    case "rank":
      return { name: call.name, type: notNull(isRanking(call.name) ? BIGINT : DOUBLE) };
    case "ntile":
      return { name: "NTILE", type: notNull(BIGINT) };
    case "shift":
      return { name: call.distance < 0 ? "LAG" : "LEAD", type: withNullable(input.fields[call.column].type, true) };
  }
}

/** A window's bounds are wall-clock times. */
function windowedFields(input: N.Plan, time: number): Field[] {
  const bound = notNull(timestamp(3));
  return [
    ...input.fields,
    { name: "window_start", type: bound },
    { name: "window_end", type: bound },
    { name: "window_time", type: millisecondType(input, time) },
  ];
}
