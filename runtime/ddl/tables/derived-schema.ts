/** The columns of a table that is defined by a query. */
import { at, didYouMean, UserError } from "../../../core/errors.ts";
import { assignTo, type BindContext, bindSchema } from "../../../core/plan/bind/index.ts";
import { checkKeyIsPhysical } from "../../../core/plan/bind/schema.ts";
import { pick } from "../../../core/plan/build.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { physicalFields, type TableSchema } from "../../../core/plan/table-schema.ts";
import type { Identifier, Located } from "../../../core/sql/ast/expression.ts";
import type { TableClauses, TableElement } from "../../../core/sql/ast/table.ts";

/**
 * A list that declares all the query's columns gives their order. Otherwise its computed and metadata columns come
 * first, then the query's, each with its declared type if it has one. Returns the plan with the physical columns.
 */
export function deriveSchema(
  { elements, columnNames, query }: TableClauses & { readonly query: Located },
  bound: Plan,
  context: BindContext,
): { schema: TableSchema; plan: Plan } {
  const typed = elements.filter((element) => element.kind === "physical");
  for (const { name } of typed) positionOf(bound, name);
  const isComplete = typed.length === bound.fields.length;
  const order = isComplete ? typed.map(({ name }) => name) : columnNames;
  const plan = order.length > 0 ? reordered(bound, order) : bound;
  const { span } = query;
  const columns = plan.fields.map(
    ({ name, type }): TableElement =>
      typed.find((column) => column.name.name === name) ?? {
        kind: "physical",
        name: { name, span },
        type,
        comment: null,
        position: null,
        span,
      },
  );
  for (const key of elements.flatMap((element) => (element.kind === "primaryKey" ? element.columns : []))) {
    const isDeclared = typed.some(({ name }) => name.name === key.name);
    if (isDeclared || !plan.fields.some(({ name, type }) => name === key.name && type.nullable)) continue;
    throw new UserError(
      `The PRIMARY KEY column '${key.name}' is nullable in the query, and a key must be NOT NULL. ` +
        "Wrap it in COALESCE, or declare the column with its type.",
      key.span,
    );
  }
  const schema = bindSchema(
    isComplete ? elements : [...elements.filter(({ kind }) => kind !== "physical"), ...columns],
    context,
  );
  checkKeyIsPhysical(schema);
  return { schema, plan: at(span, () => assignTo(plan, physicalFields(schema))) };
}

function reordered(plan: Plan, names: readonly Identifier[]): Plan {
  const positions = names.map((name) => positionOf(plan, name));
  const missing = plan.fields.find((_, index) => !positions.includes(index));
  if (missing) throw new UserError(`The list of columns lacks the query's column '${missing.name}'.`, names[0].span);
  return positions.every((position, index) => position === index) ? plan : pick(plan, positions);
}

function positionOf(plan: Plan, { name, span }: Identifier): number {
  const names = plan.fields.map((field) => field.name);
  if (names.includes(name)) return names.indexOf(name);
  throw new UserError(
    `The column '${name}' is not in the query.${didYouMean(name, names)} It has: ${names.join(", ")}.`,
    span,
  );
}
