import { at, UserError } from "../../errors.ts";
import type { OrderedQuery, Query, WithQuery } from "../../sql/ast/query.ts";
import * as build from "../build.ts";
import type { Plan } from "../nodes/plan.ts";
import { type BindContext, Clause, type Environment } from "./environment.ts";
import { Expansion } from "./expansion.ts";
import { renamed } from "./from.ts";
import { applyOrder, bindOrder } from "./ordering.ts";
import { ColumnSpace, place, type Result } from "./rows.ts";
import { withDistinctNames } from "./scope.ts";
import { bindSelect } from "./select.ts";
import { bindSetOperation } from "./set-operations.ts";
import { materialized, withMetadataKept } from "./tables.ts";
import { withSharedTiesBroken } from "./ties.ts";
import { bindValues } from "./values.ts";

export function newEnvironment(context: BindContext): Environment {
  return {
    context,
    space: new ColumnSpace(),
    expansion: new Expansion(),
    metadataRead: new Set(),
    dependencies: new Map(),
    views: [],
    named: new Map(),
    outer: null,
    bindQuery: (query, environment) => at(query.span, () => bindAnyQuery(query, environment)),
  };
}

/** The plan of a whole statement. */
export function finish({ rows, columns }: Result, { metadataRead }: Environment): Plan {
  const exprs = columns.map(({ expr }) => place(rows, expr));
  const plan = withMetadataKept(withSharedTiesBroken(rows.plan), metadataRead);
  return build.project(
    plan,
    exprs,
    withDistinctNames(columns).map(({ name }) => name),
  );
}

function bindAnyQuery(node: Query, environment: Environment): Result {
  switch (node.kind) {
    case "select":
      return bindSelect(node, null, environment);
    case "values":
      return bindValues(node, environment);
    case "setOperation":
      return bindSetOperation(node, environment);
    case "ordered":
      return bindOrdered(node, environment);
    case "with":
      return environment.bindQuery(node.query, withDefinitions(node, environment));
  }
}

function bindOrdered(node: OrderedQuery, environment: Environment): Result {
  const { query } = node;
  if (query.kind === "select") return bindSelect(query, node, environment);
  if (query.kind === "with") return bindOrdered({ ...node, query: query.query }, withDefinitions(query, environment));
  const { rows, columns } = materialized(environment.bindQuery(query, environment));
  const clause = new Clause("the ORDER BY of this query", environment, { rows, scope: { ranges: [], columns } });
  const order = bindOrder(node, columns, clause);
  return applyOrder(node, { rows: clause.rows, columns }, order, environment);
}

/** Each definition sees those before it. */
function withDefinitions({ definitions }: WithQuery, outer: Environment): Environment {
  let environment = outer;
  for (const [index, { alias, query }] of definitions.entries()) {
    const { name, span } = alias.name;
    if (definitions.findIndex((other) => other.alias.name.name === name) < index) {
      throw new UserError(`WITH defines '${name}' twice.`, span);
    }
    const { rows, columns } = materialized(environment.bindQuery(query, environment));
    const named = new Map(environment.named).set(name, { rows, columns: renamed(columns, alias) });
    environment = { ...environment, named };
  }
  return environment;
}
