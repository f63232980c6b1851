/** INSERT, UPDATE and DELETE, as plans of the rows that they write. */

import { at, UserError } from "../../errors.ts";
import { castTo } from "../../functions/calls/call.ts";
import type { Expression, Identifier } from "../../sql/ast/expression.ts";
import type { Delete, Insert, Update } from "../../sql/ast/statement.ts";
import { type Expr, literal, UNTYPED_NULL } from "../../types/expression.ts";
import { type Field, isString, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import * as build from "../build.ts";
import type { CatalogTable } from "../catalog-view.ts";
import type { Plan } from "../nodes/plan.ts";
import { physicalFields } from "../table-schema.ts";
import { assigned } from "./assignment.ts";
import { type BindContext, type BoundQuery, Clause, type Environment } from "./environment.ts";
import { asConstant, bindExpression, emptyClause } from "./expressions.ts";
import { finish, newEnvironment } from "./query.ts";
import type { Output } from "./rows.ts";
import { requireColumn, scopeOf } from "./scope.ts";
import { bindTable } from "./tables.ts";
import { bindValues } from "./values.ts";
import { applyCondition } from "./where.ts";

/** The plan's fields are the target's physical columns. Whoever writes the rows checks NOT NULL on their values. */
export function bindInsert(statement: Insert, target: CatalogTable, context: BindContext): BoundQuery {
  const environment = newEnvironment(context);
  const { query, partition } = statement;
  const fields = physicalFields(target.schema);
  const named = writtenFields(target, [...partition.map(({ column }) => column), ...statement.columns]);
  const [fixed, listed] = [named.slice(0, partition.length), named.slice(partition.length)];
  const filled = listed.length > 0 ? listed : fields.filter((field) => !fixed.some(({ name }) => name === field.name));

  const { rows, columns } =
    query.kind === "values"
      ? at(query.span, () => bindValues(query, environment, filled))
      : environment.bindQuery(query, environment);
  const given = at(query.span, () =>
    assignedAll(
      columns.map(({ expr }) => expr),
      filled,
    ),
  );
  const values = new Map(filled.map(({ name }, index) => [name, given[index]]));
  for (const [index, { name, type }] of fixed.entries()) {
    values.set(name, literal(bindConstant(partition[index].value, type, context), type));
  }
  const outputs = fields.map((field) => ({
    name: field.name,
    expr: values.get(field.name) ?? at(statement.table.span, () => assigned(UNTYPED_NULL, field)),
  }));
  return {
    plan: { ...finish({ rows, columns: outputs }, environment), fields },
    dependencies: [...environment.dependencies.values()],
    // A long VALUES is costly to print, and only a job needs the text.
    get expanded() {
      return environment.expansion.print(query);
    },
  };
}

/** The matching rows: their physical columns as they are, and then as they will be. */
export function bindUpdate(statement: Update, target: CatalogTable, context: BindContext): Plan {
  const environment = newEnvironment(context);
  const { clause, columns } = matchingRows(statement, target, environment);
  const set = new Clause("SET", environment, { rows: clause.rows, scope: clause.scope });
  const fields = writtenFields(
    target,
    statement.assignments.map(({ column }) => column),
  );
  const values = statement.assignments.map(({ value }, index) =>
    at(value.span, () => assigned(bindExpression(value, set), fields[index])),
  );
  const updated = columns.map(({ name, expr }) => ({
    name,
    expr: values[fields.findIndex((field) => field.name === name)] ?? expr,
  }));
  return finish({ rows: set.rows, columns: [...columns, ...updated] }, environment);
}

/** The physical columns of the matching rows. */
export function bindDelete(statement: Delete, target: CatalogTable, context: BindContext): Plan {
  const environment = newEnvironment(context);
  const { clause, columns } = matchingRows(statement, target, environment);
  return finish({ rows: clause.rows, columns }, environment);
}

/** The plan's columns as these fields, by position. */
export function assignTo(plan: Plan, fields: readonly Field[]): Plan {
  return { ...build.project(plan, assignedAll(build.columnsOf(plan), fields)), fields };
}

/** A value of a PARTITION clause, where a string may spell a value of any type. */
export function bindConstant(node: Expression, type: SqlType, context: BindContext): Value {
  const environment = newEnvironment(context);
  return at(node.span, () => {
    const expr = bindExpression(node, emptyClause("PARTITION", environment));
    const cast =
      isString(expr.type) || isString(type) ? castTo(expr, type) : assigned(expr, { name: "PARTITION", type });
    const constant = asConstant(cast, environment);
    if (!constant) throw new UserError("The value of a partition must be a constant.");
    return constant.value;
  });
}

function assignedAll(values: readonly Expr[], fields: readonly Field[]): Expr[] {
  if (values.length !== fields.length) {
    const names = fields.map(({ name }) => name).join(", ");
    throw new UserError(`The query has ${values.length} columns, but ${fields.length} are needed: ${names}.`);
  }
  return values.map((value, index) => assigned(value, fields[index]));
}

function writtenFields({ schema, name: table }: CatalogTable, names: readonly Identifier[]): Field[] {
  return names.map((identifier, index) => {
    const { name, type, kind } = requireColumn(schema.columns, identifier, `table '${table[2]}'`);
    if (kind !== "physical") throw new UserError(`The ${kind} column '${name}' cannot be written.`, identifier.span);
    if (names.findIndex((other) => other.name === name) < index) {
      throw new UserError(`Column '${name}' is given twice.`, identifier.span);
    }
    return { name, type };
  });
}

function matchingRows(
  { table, alias, where }: Update | Delete,
  target: CatalogTable,
  environment: Environment,
): { clause: Clause; columns: Output[] } {
  const { rows, scope } = bindTable(target, table.span, environment);
  const clause = new Clause("WHERE", environment, {
    rows,
    scope: alias ? scopeOf([alias.name], scope.columns) : scope,
  });
  applyCondition(where, clause, "WHERE");
  return { clause, columns: scope.columns.filter((_, index) => target.schema.columns[index]?.kind === "physical") };
}
