/** The FROM clause: tables, their aliases, and their joins. */
import { at, UserError } from "../../errors.ts";
import { call } from "../../functions/calls/call.ts";
import type { Expression, FunctionCall, Identifier } from "../../sql/ast/expression.ts";
import type {
  DerivedTable,
  JoinedTable,
  PivotTable,
  SingleTable,
  TableAlias,
  TableExpression,
  UnnestTable,
  UnpivotTable,
} from "../../sql/ast/query.ts";
import { sameType, typeName } from "../../types/sql-type.ts";
import type { JoinType } from "../nodes/plan.ts";
import { joinRows, unnestRows } from "./algebra.ts";
import { hasSubquery } from "./calls.ts";
import { bindChangelog } from "./changelog.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindCondition, bindExpression, bindTableCall, emptyClause } from "./expressions.ts";
import { bindMatch } from "./match.ts";
import { pivoted, unpivoted } from "./pivot.ts";
import type { Output, Rows } from "./rows.ts";
import { requireColumn, retyped, type Scope, type ScopeColumn, type Source, scopeOf } from "./scope.ts";
import type { StateTtl } from "./state-ttl.ts";
import { bindNamedTable, materialized } from "./tables.ts";
import { joinHistory } from "./temporal-join.ts";
import { applyCondition } from "./where.ts";
import { bindWindowTable } from "./windows.ts";

export function bindFrom(node: TableExpression, environment: Environment, ttl: StateTtl): Source {
  if (node.kind === "join") return at(node.span, () => bindJoin(node, environment, ttl));
  if (node.kind === "table" && node.asOf) {
    throw new UserError("FOR SYSTEM_TIME AS OF is supported only on the right side of a join.", node.asOf.span);
  }
  return bindAliased(node, environment);
}

/** The columns under the names that an alias lists, if it lists any. */
export function renamed<T extends Output & { hidden?: boolean }>(
  columns: readonly T[],
  alias: TableAlias,
): readonly T[] {
  const names = alias.columns.map(({ name }) => name);
  if (names.length === 0) return columns;
  const shown = columns.filter(({ hidden }) => !hidden);
  if (names.length !== shown.length) {
    throw new UserError(
      `'${alias.name.name}' has ${shown.length} columns, but ${names.length} names for them.`,
      alias.span,
    );
  }
  const repeated = alias.columns.find(({ name }, index) => names.indexOf(name) < index);
  if (repeated) throw new UserError(`The column name '${repeated.name}' is given twice.`, repeated.span);
  return [
    ...shown.map((column, index) => ({ ...column, name: names[index] })),
    ...columns.filter(({ hidden }) => hidden),
  ];
}

function bindAliased(node: SingleTable, environment: Environment): Source {
  if (node.kind === "pivot" || node.kind === "unpivot") return bindPivot(node, environment);
  return aliased(node, bindTable(node, environment), environment);
}

/** The input is bound once for the names of its columns, and again as part of the query that those give. */
function bindPivot(node: PivotTable | UnpivotTable, environment: Environment): Source {
  const { expansion } = environment;
  const { span } = node;
  const { scope } = bindAliased(node.input, environment);
  const query = node.kind === "pivot" ? pivoted(node, scope, environment) : unpivoted(node, scope, expansion);
  const alias = node.alias ?? { name: expansion.newAlias(span), columns: [], span };
  const table: DerivedTable = { kind: "derived", query, lateral: false, alias, span };
  expansion.replace<SingleTable>(node, table);
  return bindAliased(table, environment);
}

/** A table with no name is given one, so that the canonical text can qualify its columns. */
function aliased(node: SingleTable, source: Source, { expansion }: Environment): Source {
  if (!node.alias && node.kind === "table") return source;
  const { span } = node;
  const { columns } = source.scope;
  // An alias names the only column of an UNNEST or of VALUES as well, unless it lists another name.
  const isBare = (node.kind === "unnest" && !node.isCall) || (node.kind === "derived" && node.query.kind === "values");
  const namesColumn = isBare && columns.length === 1;
  const listed = namesColumn ? [{ name: columns[0].name, span }] : [];
  const alias = node.alias ?? { name: expansion.newAlias(span), columns: listed, span };
  if (!node.alias) expansion.replace<SingleTable>(node, { ...node, alias });
  const named = renamed(
    columns,
    namesColumn && alias.columns.length === 0 ? { ...alias, columns: [alias.name] } : alias,
  );
  const hidden =
    node.kind === "table" ? { name: node.name.parts[node.name.parts.length - 1].name, by: alias.name } : undefined;
  return { rows: withValuesNamed(source.rows, named), scope: scopeOf([alias.name.name], named, hidden) };
}

/** No expression computes a column of VALUES, so an error can call it only by its alias. */
function withValuesNamed(rows: Rows, columns: readonly Output[]): Rows {
  if (rows.plan.kind !== "values") return rows;
  const names = new Map(columns.flatMap(({ name, expr }) => (expr.kind === "column" ? [[expr.index, name]] : [])));
  const fields = rows.plan.fields.map((field, at) => ({ ...field, name: names.get(rows.ids[at]) ?? field.name }));
  return { ...rows, plan: { ...rows.plan, fields } };
}

function bindTable(node: Exclude<SingleTable, PivotTable | UnpivotTable>, environment: Environment): Source {
  switch (node.kind) {
    case "table":
      return bindNamedTable(node, environment);
    case "derived": {
      const { rows, columns } = materialized(environment.bindQuery(node.query, environment));
      return { rows, scope: { ranges: [], columns } };
    }
    case "unnest":
      return bindUnnest(node, emptyClause("UNNEST", environment), false);
    case "match":
      return at(node.span, () => bindMatch(node, bindTable(node.input, environment), environment));
    case "changelog":
      return at(node.span, () => bindChangelog(node, bindTable(node.input, environment), environment));
    case "window":
      return bindWindowTable(node, bindTable(node.input, environment), environment);
  }
}

/** The clause's rows, unnested, with a scope that holds only the new columns. */
function bindUnnest({ collections, ordinality, isCall }: UnnestTable, clause: Clause, outer: boolean): Source {
  if (collections.length > 1) {
    throw new UserError("UNNEST of several collections is not supported.", collections[1].span);
  }
  const [node] = collections;
  const collection = isCall ? bindTableCall(node as FunctionCall, clause) : bindExpression(node, clause);
  if (!["ARRAY", "MAP", "MULTISET"].includes(collection.type.kind)) {
    throw new UserError(`UNNEST needs an ARRAY, MAP or MULTISET, and this is ${typeName(collection.type)}.`, node.span);
  }
  const [rows, refs] = unnestRows(clause.rows, { collection, ordinality, outer });
  const fields = rows.plan.fields.slice(-refs.length);
  return { rows, scope: { ranges: [], columns: refs.map((expr, index) => ({ name: fields[index].name, expr })) } };
}

function bindJoin(node: JoinedTable, environment: Environment, ttl: StateTtl): Source {
  const type = node.type === "cross" ? "inner" : node.type;
  const left = bindFrom(node.left, environment, ttl);
  const isLateral = node.right.kind === "unnest" || (node.right.kind === "derived" && node.right.lateral);
  if (isLateral && type !== "inner" && type !== "left") {
    throw new UserError(`A ${type.toUpperCase()} JOIN cannot have UNNEST or LATERAL on its right.`, node.right.span);
  }
  const lateral = new Clause("FROM", environment, left);
  const on = node.condition?.kind === "on" ? node.condition.predicate : null;

  // This needs no join, and so no state.
  if (node.right.kind === "unnest" && (type === "inner" ? on || !node.condition : isTrue(on))) {
    const right = aliased(node.right, bindUnnest(node.right, lateral, type === "left"), environment);
    return filtered(
      { rows: right.rows, scope: combined(left.scope, right.scope, node) },
      isTrue(on) ? null : on,
      environment,
    );
  }

  const asOf = node.right.kind === "table" && node.right.asOf;
  const right =
    asOf && node.right.kind === "table"
      ? bindAliased(node.right, environment)
      : bindFrom(node.right, isLateral ? lateral.nested() : environment, ttl);
  const scope = combined(left.scope, right.scope, node);
  const [leftTtl, rightTtl] = [ttl.of(left.scope), ttl.of(right.scope)];
  const ttlMs = (leftTtl ?? rightTtl) === undefined ? undefined : { left: leftTtl, right: rightTtl };
  if (type === "inner" && !asOf && on && hasSubquery(on)) {
    return filtered({ rows: joinRows(left.rows, right.rows, type, [], ttlMs), scope }, on, environment);
  }

  const clause = new Clause("ON", environment, { rows: left.rows, scope }, right.rows);
  const shared = sharedColumns(node, left.scope, right.scope);
  const conditions = on
    ? [bindCondition(on, clause)]
    : shared.map((pair) =>
        call(
          "=",
          pair.map(({ expr }) => expr),
        ),
      );
  const [leftRows, rightRows] = clause.sides;
  if (asOf && type !== "inner" && type !== "left") {
    throw new UserError("A temporal join must be an INNER or LEFT JOIN.");
  }
  const rows =
    asOf && (type === "inner" || type === "left")
      ? joinHistory({
          left: leftRows,
          right: rightRows,
          name: right.scope.ranges[0].name.join("."),
          type,
          time: bindExpression(asOf, lateral),
          conditions,
        })
      : joinRows(leftRows, rightRows, type, conditions, ttlMs);
  const positions = shared.map((pair) => pair.map((column) => scope.columns.indexOf(column)));
  return { rows, scope: merged(retyped(scope, rows), positions, type) };
}

function isTrue(node: Expression | null): boolean {
  return node?.kind === "boolean" && node.value === true;
}

function filtered(source: Source, condition: Expression | null, environment: Environment): Source {
  const clause = new Clause("ON", environment, source);
  applyCondition(condition, clause, "ON");
  return { rows: clause.rows, scope: source.scope };
}

function combined(left: Scope, right: Scope, node: JoinedTable): Scope {
  const names = left.ranges.map(({ name }) => name.at(-1));
  const repeated = right.ranges.find(({ name }) => names.includes(name.at(-1)));
  if (repeated) {
    const message = `The name '${repeated.name.at(-1)}' is used for two tables in FROM. Give one of them another alias.`;
    throw new UserError(message, node.right.span);
  }
  return { ranges: [...left.ranges, ...right.ranges], columns: [...left.columns, ...right.columns] };
}

/** The left and right column of each name that USING lists, or that NATURAL finds on both sides. */
function sharedColumns({ condition, span }: JoinedTable, left: Scope, right: Scope): ScopeColumn[][] {
  const shownNames = ({ columns }: Scope): string[] => columns.filter(({ hidden }) => !hidden).map(({ name }) => name);
  let names: readonly Identifier[] = condition?.kind === "using" ? condition.columns : [];
  if (condition?.kind === "natural") {
    names = shownNames(left)
      .filter((name) => shownNames(right).includes(name))
      .map((name) => ({ name, span }));
  }
  return names.map((name) => {
    const pair = [
      requireColumn(left.columns, name, "the left side of the join"),
      requireColumn(right.columns, name, "the right side of the join"),
    ];
    for (const column of pair) column.onRead?.();
    return pair;
  });
}

/** Each pair of shared columns becomes one, and these come first. */
function merged(scope: Scope, pairs: readonly (readonly number[])[], type: JoinType): Scope {
  const shared = pairs.map((pair): ScopeColumn => {
    const [left, right] = pair.map((position) => scope.columns[position]);
    if (type !== "full" && sameType(left.expr.type, right.expr.type)) return type === "right" ? right : left;
    return { name: left.name, expr: call("COALESCE", [left.expr, right.expr]) };
  });
  const others = scope.columns.filter((_, position) => !pairs.flat().includes(position));
  return { ranges: scope.ranges, columns: [...shared, ...others] };
}
