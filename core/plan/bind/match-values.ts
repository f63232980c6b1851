/**
 * The expressions of DEFINE and MEASURES. Each pattern variable is a table with the input's columns, and a column with no
 * qualifier belongs to the whole match. Every use of such a column becomes a `MatchValue`.
 */
import { spend } from "../../effort.ts";
import { didYouMean, UserError } from "../../errors.ts";
import type { AggregateFunction } from "../../functions/aggregates/definition.ts";
import { call, fitTo, volatilityOf } from "../../functions/calls/call.ts";
import type { Expression, FunctionCall, Identifier } from "../../sql/ast/expression.ts";
import type { MatchTable } from "../../sql/ast/query.ts";
import {
  type ColumnRef,
  columnRef,
  columnsRead,
  type Expr,
  renumberColumns,
  replaceColumns,
} from "../../types/expression.ts";
import { type SqlType, withNullable } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { exactTypeOf } from "../exact-sums.ts";
import type { Match, MatchRow, MatchValue, Measure } from "../nodes/plan.ts";
import { AggregateCalls } from "./aggregate-calls.ts";
import { aggregateOf, callsIn, hasSubquery, isGroupingCall } from "./calls.ts";
import type { Grouped } from "./correlation.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindCondition, bindExpression, requireCount } from "./expressions.ts";
import { fingerprint } from "./rows.ts";
import { type Scope, type ScopeColumn, scopeOf } from "./scope.ts";

const NAVIGATIONS = ["FIRST", "LAST", "PREV", "NEXT"];
const OWN_FUNCTIONS = [...NAVIGATIONS, "MATCH_ROWTIME", "MATCH_PROCTIME", "CLASSIFIER", "MATCH_NUMBER"];

type Input = Grouped & Pick<Match, "time" | "isByArrival">;

/** Making a column of a variable costs as much as visiting this many nodes. */
const COLUMN_STEPS = 10;

export function variableOf(pattern: MatchTable["pattern"], { name, span }: Identifier): number {
  const names = pattern.map(({ variable }) => variable.name);
  if (names.includes(name)) return names.indexOf(name);
  throw new UserError(`The PATTERN has no variable '${name}'.${didYouMean(name, names)}`, span);
}

export class MatchValues {
  readonly operands = new Values<MatchValue>();
  readonly measures = new Values<Measure>();
  /** What each column's id stands for, until its expression is placed. */
  private readonly meanings = new Map<number, Measure>();
  private readonly scope: Scope;

  constructor(
    private readonly node: MatchTable,
    { columns }: Scope,
    private readonly input: Input,
    private readonly environment: Environment,
  ) {
    const positions = columns.map(({ expr }) => input.positionOf(expr));
    const columnsOf = (variable: number | null): ScopeColumn[] =>
      columns.map((column, at) => {
        const last = { kind: "row", variable, end: "last", offset: 0, column: positions[at] } as const;
        return { ...column, expr: this.refTo(last) };
      });
    const ranges = node.pattern.flatMap(({ variable }, index) => scopeOf([variable.name], columnsOf(index)).ranges);
    this.scope = { ranges, columns: columnsOf(null) };
  }

  /** The condition of a variable, as a Match holds it. */
  condition(node: Expression, variable: number): Expr {
    const { plan } = this.input.rows;
    const expr = bindCondition(node, this.clauseFor(node, "DEFINE"));
    refuseVolatile(expr, node, "DEFINE");
    return replaceColumns(expr, ({ index, type }) => {
      const value = this.meanings.get(index) as MatchValue;
      if (isLastRow(value) && (value.variable ?? variable) === variable) return columnRef(value.column, type);
      return columnRef(plan.fields.length + this.operands.placeOf(value), type);
    });
  }

  /** Its columns are the positions of `measures`. */
  measure(node: Expression): Expr {
    const expr = bindExpression(node, this.clauseFor(node, "MEASURES"));
    return renumberColumns(expr, (id) => this.measures.placeOf(this.meanings.get(id) as Measure));
  }

  /** A clause in which the calls that read a match are bound already. */
  private clauseFor(node: Expression, name: "DEFINE" | "MEASURES"): Clause {
    if (hasSubquery(node)) throw new UserError(`A subquery cannot be used in ${name}.`, node.span);
    const clause = new Clause(name, this.environment, { rows: this.input.rows, scope: this.scope });
    const readsMatch = (one: FunctionCall): boolean =>
      (!one.over && OWN_FUNCTIONS.includes(one.name.name)) || isGroupingCall(one, this.environment);
    for (const outer of callsIn([node], readsMatch)) {
      const [inner] = callsIn(outer.args, readsMatch);
      if (inner) throw new UserError(`${inner.name.name} cannot be used inside ${outer.name.name}.`, inner.span);
      if (outer.distinct || outer.filter || outer.order.length > 0) {
        throw new UserError(`In ${name}, ${outer.name.name} takes no DISTINCT, FILTER or ORDER BY.`, outer.span);
      }
      clause.results.set(outer, this.bindCall(outer, clause));
    }
    return clause;
  }

  private bindCall(node: FunctionCall, clause: Clause): Expr {
    const { name } = node.name;
    const definition = aggregateOf(node, this.environment);
    if (NAVIGATIONS.includes(name)) return this.navigation(node, clause);
    if (definition?.kind === "aggregate") return this.aggregate(node, definition, clause);
    if (name !== "MATCH_ROWTIME" && name !== "MATCH_PROCTIME") {
      throw new UserError(`${name} is not supported in MATCH_RECOGNIZE.`, node.span, { condition: "unsupported" });
    }
    if (clause.name === "DEFINE") throw new UserError(`${name} can be used only in MEASURES.`, node.span);
    if (name === "MATCH_ROWTIME") return this.rowtime(node, clause);
    if (node.args.length > 0) throw new UserError(`${name} takes no arguments.`, node.span);
    return call("PROCTIME", []);
  }

  /** As in Flink, it moves each column, so an expression is computed over NULLs where there is no such row. */
  private navigation(node: FunctionCall, clause: Clause): Expr {
    const { name } = node.name;
    const [operand, distance, extra] = node.args;
    if (!operand || extra) throw new UserError(`${name} is written ${name}(variable.column [, offset]).`, node.span);
    const isPhysical = name === "PREV" || name === "NEXT";
    const offset = distance ? requireCount(distance, clause, `The offset of ${name}`) : Number(isPhysical);
    if (isPhysical && offset > 0) {
      throw new UserError(
        `${name} is not supported: as in Flink, there are no physical offsets. LAST(column, 1) reads the match's row before.`,
        node.span,
        { condition: "unsupported" },
      );
    }
    const expr = bindExpression(operand, clause);
    if (columnsRead(expr).length === 0) throw new UserError(`The argument of ${name} must read a column.`, node.span);
    this.variableRead([expr], node);
    const end = name === "FIRST" ? "first" : "last";
    return replaceColumns(expr, ({ index }) => this.refTo({ ...this.rowOf(index), end, offset }));
  }

  private aggregate(node: FunctionCall, definition: AggregateFunction, clause: Clause): Expr {
    const [star] = node.args;
    const counted = star?.kind === "star" && star.qualifier.length === 1 && node.name.name === "COUNT";
    const written = counted ? { ...node, args: [{ ...star, qualifier: [] }, ...node.args.slice(1)] } : node;
    const calls = new AggregateCalls(clause, { mayBeEmpty: true, mayBePadded: false, arrival: () => [] });
    const result = calls.bind(written, definition);
    const read = calls.calls.flatMap(({ operands }) => operands);
    const variable = counted ? variableOf(this.node.pattern, star.qualifier[0]) : this.variableRead(read, node);
    return replaceColumns(result, ({ index, type }) => {
      const [{ operands, build: buildCall }] = calls.calls.filter(({ id }) => id === index);
      const primitive = buildCall((operand) => operands.indexOf(operand));
      const args = operands.map((operand) => {
        refuseVolatile(operand, node, "An aggregate of a match");
        return replaceColumns(operand, (column) => columnRef(this.rowOf(column.index).column, column.type));
      });
      const exact = exactTypeOf(primitive, args[0]?.type);
      const exactCall = exact ? { ...primitive, type: withNullable(exact, type.nullable) } : primitive;
      const ref = this.refTo({ kind: "aggregate", variable, call: exactCall, args });
      return exact ? fitTo(ref, type, "the SUM of a match") : ref;
    });
  }

  private rowtime({ args, span }: FunctionCall, clause: Clause): Expr {
    const { time, isByArrival } = this.input;
    const isTime = (expr: Expr): boolean => expr.kind === "column" && this.rowOf(expr.index).column === time;
    if (isByArrival) throw new UserError("MATCH_ROWTIME needs an event time in ORDER BY. Use MATCH_PROCTIME().", span);
    if (args.length > 1 || !args.every((arg) => isTime(bindExpression(arg, clause)))) {
      throw new UserError("MATCH_ROWTIME takes no argument, or the time column of ORDER BY.", span);
    }
    const type = build.millisecondType(this.input.rows.plan, time);
    // As in Flink, it is a TIMESTAMP unless it names its column, and so shows an instant in UTC.
    return this.refTo({ kind: "time", type: args.length > 0 ? type : ({ ...type, kind: "TIMESTAMP" } as SqlType) });
  }

  /** The one variable whose columns the arguments of a call read. */
  private variableRead(args: readonly Expr[], { name, span }: FunctionCall): number | null {
    const [variable = null, ...others] = new Set(columnsRead(...args).map((id) => this.rowOf(id).variable));
    if (others.length === 0) return variable;
    throw new UserError(`All the columns in ${name.name} must belong to the same pattern variable.`, span);
  }

  private rowOf(id: number): MatchRow {
    return this.meanings.get(id) as MatchRow;
  }

  private refTo(meaning: Measure): ColumnRef {
    spend(COLUMN_STEPS);
    const id = this.environment.space.newId();
    this.meanings.set(id, meaning);
    return columnRef(id, build.measureType(this.input.rows.plan, [], meaning));
  }
}

function isLastRow(value: MatchValue): value is MatchRow {
  return value.kind === "row" && value.end === "last" && value.offset === 0;
}

/** A row is tested again whenever its search goes on, and must then give the same answer. */
function refuseVolatile(expr: Expr, { span }: Expression, subject: string): void {
  if (!volatilityOf(expr)) return;
  throw new UserError(`${subject} cannot read the clock or a random value. Compute it in a subquery.`, span);
}

/** Holds equal values once. */
class Values<Value extends Measure> {
  readonly all: Value[] = [];
  private readonly places = new Map<string, number>();

  placeOf(value: Value): number {
    const args = value.kind === "aggregate" ? value.args.map((arg) => fingerprint(arg)) : [];
    return this.places.getOrInsertComputed(JSON.stringify({ ...value, args }), () => this.all.push(value) - 1);
  }
}
