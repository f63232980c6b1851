/** The parts of planning that depend on nothing but their arguments, and so can run on any thread. */

import { lower } from "../../../core/physical/lower.ts";
import type { PhysicalPlan } from "../../../core/physical/plan.ts";
import {
  type BindContext,
  bindAssertion,
  bindDelete,
  bindInsert,
  bindQuery,
  bindUpdate,
} from "../../../core/plan/bind/index.ts";
import type { CatalogTable, QualifiedName } from "../../../core/plan/catalog-view.ts";
import { estimator } from "../../../core/plan/cost/estimate.ts";
import type { Statistics } from "../../../core/plan/cost/statistics.ts";
import { placementOf } from "../../../core/plan/duckdb/placement.ts";
import { type ExplainOptions, explain } from "../../../core/plan/explain.ts";
import { chooseJoins } from "../../../core/plan/joins/choose.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import {
  type ContinuousSettings,
  planContinuous,
  planSnapshot,
  withPrimaryKey,
} from "../../../core/plan/rewrite/planning.ts";
import type { Query, UnparsedQuery } from "../../../core/sql/ast/query.ts";
import type { CreateMaterializedTable } from "../../../core/sql/ast/statement.ts";
import type { MaterializedDefinition } from "../../../core/sql/ast/table.ts";
import { parseScript, SCRIPT_START } from "../../../core/sql/grammar/parser.ts";
import { printQuery, printStatement } from "../../../core/sql/print/printer.ts";
import { type Bindable, parsed, withLongDefinitionUnparsed } from "../../../core/sql/print/unparsed.ts";
import { outlineOf } from "./outline.ts";
import { withTableRenamed } from "./renaming.ts";
import { definitionWithoutSecrets } from "./secrets.ts";
import { fillVariables } from "./variables.ts";

export const PLANNING_STEPS = {
  outlineOf,
  fillVariables,
  planSnapshot,
  planContinuous,
  planStream,
  chooseJoins,
  lower,
  withPrimaryKey,
  explainPlan,
  storedDefinition,
  renamedIn,
  printQuery,
  printStatement,
  definitionWithoutSecrets,
};

export type PlanningSteps = typeof PLANNING_STEPS;

export interface Purpose {
  /** The table that a statement writes to. */
  readonly target?: CatalogTable;
  /** Set for the query of a definition, which needs more than its plan. */
  readonly isKept?: boolean;
}

export interface Bound {
  readonly plan: Plan;
  readonly expanded?: string;
  readonly dependencies?: readonly { readonly name: QualifiedName }[];
}

export function bindNode(written: Bindable | UnparsedQuery, context: BindContext, { target, isKept }: Purpose): Bound {
  const node = parsed(written);
  switch (node.kind) {
    case "assert":
      return { plan: bindAssertion(node, context) };
    case "insert":
      return { plan: bindInsert(node, target as CatalogTable, context).plan };
    case "update":
      return { plan: bindUpdate(node, target as CatalogTable, context) };
    case "delete":
      return { plan: bindDelete(node, target as CatalogTable, context) };
    default: {
      const bound = bindQuery(node, context);
      if (!isKept) return { plan: bound.plan };
      return { ...bound, dependencies: bound.dependencies.map(({ name }) => ({ name })) };
    }
  }
}

/** Of the statement that the catalog keeps for a materialized table. */
function storedDefinition(text: string): MaterializedDefinition {
  const [statement] = parseScript(text) as CreateMaterializedTable[];
  return withLongDefinitionUnparsed(statement, text, SCRIPT_START).definition;
}

function renamedIn(query: Query | UnparsedQuery, from: QualifiedName, to: QualifiedName): string {
  return printQuery(withTableRenamed(parsed(query), from, to));
}

/** The plans of a streaming query, and after how many rows it is complete. */
function planStream(
  bound: Plan,
  settings: ContinuousSettings,
): { plan: Plan; physical: PhysicalPlan; finalRows: number } {
  const plan = planContinuous(bound, settings);
  return { plan, physical: lower(plan), finalRows: isAlwaysEmpty(plan) ? 0 : finalRowCount(bound, settings) };
}

function explainPlan(
  plan: Plan,
  isBatch: boolean,
  changelogMode: boolean,
  statistics?: Statistics,
  remarks?: ExplainOptions["remarks"],
): string {
  const estimate = statistics && estimator(statistics);
  return explain(plan, { estimate, ...(isBatch ? { placement: placementOf(plan) } : { changelogMode, remarks }) });
}

/** Tools ask for a query's columns with LIMIT 0 or WHERE 1 = 0, and wait for its end. */
function isAlwaysEmpty(plan: Plan): boolean {
  if (plan.kind === "project") return isAlwaysEmpty(plan.input);
  return plan.kind === "filter" && plan.predicate.kind === "literal" && plan.predicate.value !== true;
}

/** A LIMIT with no order, over rows that are never taken back, is complete when it is full. */
function finalRowCount(bound: Plan, settings: ContinuousSettings): number {
  if (bound.kind === "project") return finalRowCount(bound.input, settings);
  if (bound.kind !== "sort" || bound.order.length > 0 || bound.offset > 0) return Infinity;
  return isAppendOnly(planContinuous(bound.input, settings)) ? (bound.limit ?? Infinity) : Infinity;
}
