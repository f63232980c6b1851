/**
 * Binds `SELECT columns FROM table WHERE column = constant AND …` without making a plan. If that names one row by its
 * key, a plan would cost several times as much as reading the row. Whatever is not plainly so is left to `bindQuery`.
 */
import { at } from "../../errors.ts";
import type { Expression, LiteralExpression } from "../../sql/ast-expression.ts";
import type { Query, Select, SelectItem } from "../../sql/ast-query.ts";
import { columnRef, type Expr } from "../../types/expression.ts";
import type { Field } from "../../types/sql-type.ts";
import type { CatalogTable } from "../catalog-view.ts";
import { compare } from "./comparisons.ts";
import type { BindContext } from "./environment.ts";
import { parameterValue } from "./expansion.ts";
import { bindLiteral } from "./literals.ts";
import { withDistinctNames } from "./scope.ts";

export interface Selection {
  /** All its columns are physical. */
  readonly table: CatalogTable;
  readonly selected: readonly Selected[];
  /** Equalities over the table's columns, which must all hold. */
  readonly terms: readonly Expr[];
}

interface Selected {
  readonly name: string;
  /** Its position in the table. */
  readonly column: number;
}

/** Each item or condition may cost a step for each column. More is left to the planner, whose work has a limit. */
const MOST_STEPS = 10_000;

export function bindSelection(query: Query, { catalog, params }: BindContext): Selection | undefined {
  if (query.kind !== "select" || !onlyFilters(query)) return undefined;
  const { from, where, items } = query;
  if (!where || from?.kind !== "table" || from.hints.length > 0 || from.asOf || from.alias) return undefined;
  const table = at(from.name.span, () => catalog.resolve(from.name.parts.map(({ name }) => name)));
  if (table.kind !== "table" || table.schema.columns.some(({ kind }) => kind !== "physical")) return undefined;

  const { columns } = table.schema;
  const conditions = where.kind === "operation" && where.name === "AND" ? where.args : [where];
  if (Math.max(conditions.length, items.length) * columns.length > MOST_STEPS) return undefined;
  const terms: Expr[] = [];
  for (const condition of conditions) {
    // A mistake in this one must be told before any in the next.
    const term = equalityOf(condition, columns, params);
    if (!term) return undefined;
    terms.push(term);
  }
  const selected = items.flatMap((item) => selectedBy(item, columns));
  if (!selected.every((one) => one !== undefined)) return undefined;
  return { table, selected: withDistinctNames(selected), terms };
}

function onlyFilters({ hints, distinct, groupBy, having, windows, qualify }: Select): boolean {
  return hints.length === 0 && !distinct && !groupBy && !having && windows.length === 0 && !qualify;
}

function equalityOf(node: Expression, columns: readonly Field[], params: BindContext["params"]): Expr | undefined {
  if (node.kind !== "operation" || node.name !== "=") return undefined;
  const [name, written] = node.args;
  const column = positionOf(name, columns);
  if (column === undefined) return undefined;
  const value = written.kind === "parameter" ? parameterValue(written, params) : written;
  if (!isKeyLiteral(value)) return undefined;
  const constant = at(written.span, () => bindLiteral(value));
  return at(node.span, () => compare("=", columnRef(column, columns[column].type), constant));
}

function selectedBy({ expression, alias }: SelectItem, columns: readonly Field[]): Selected[] | Selected | undefined {
  const isStar = expression.kind === "star" && expression.qualifier.length === 0;
  if (isStar) return columns.map(({ name }, column) => ({ name, column }));
  const column = positionOf(expression, columns);
  return column === undefined ? undefined : { name: alias?.name ?? columns[column].name, column };
}

function positionOf(node: Expression, columns: readonly Field[]): number | undefined {
  if (node.kind !== "name" || node.parts.length > 1) return undefined;
  const position = columns.findIndex(({ name }) => name === node.parts[0].name);
  return position < 0 ? undefined : position;
}

/** NULL is none, as it equals no key. */
function isKeyLiteral(node: Expression): node is LiteralExpression {
  return node.kind === "boolean" ? node.value !== null : ["number", "string", "binary", "temporal"].includes(node.kind);
}
