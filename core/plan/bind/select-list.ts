/** The select list: what `*` stands for, and the names of the columns. */
import { UserError } from "../../errors.ts";
import type { Expression, Identifier, Star } from "../../sql/ast/expression.ts";
import type { Select, SelectItem } from "../../sql/ast/query.ts";
import { typeName } from "../../types/sql-type.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression } from "./expressions.ts";
import { findRange, type Source } from "./scope.ts";

/** The items, with each `*` replaced by the names that it stands for. */
export function withoutStars({ items }: Select, source: Source, environment: Environment): SelectItem[] {
  const expanded = items.flatMap((item): SelectItem[] => {
    const { expression, span } = item;
    if (expression.kind !== "star") return [item];
    const names = namesOf(expression, source, environment);
    return names.map((parts) => ({ expression: { kind: "name", parts, span }, alias: null, span }));
  });
  if (expanded.length === 0) throw new UserError("SELECT * finds no column here.", items[0].span);
  environment.expansion.replace(items, expanded);
  return expanded;
}

function namesOf({ qualifier, span }: Star, source: Source, environment: Environment): Identifier[][] {
  const { scope } = source;
  if (scope.ranges.length === 0) throw new UserError("SELECT * needs a FROM clause.", span);
  const owner = qualifier.length === 0 ? scope : findRange(scope, qualifier);
  if (owner) {
    const shown = owner.columns.filter(({ hidden }) => !hidden);
    return shown.map((column) => [column.qualifier ?? [], column.name].flat().map((name) => ({ name, span })));
  }
  const { type } = bindExpression({ kind: "name", parts: qualifier, span }, new Clause("SELECT", environment, source));
  if (type.kind !== "ROW") throw new UserError(`'.*' needs a table or a ROW, and this is ${typeName(type)}.`, span);
  return type.fields.map(({ name }) => [...qualifier, { name, span }]);
}

export function itemName({ alias, expression }: SelectItem, position: number): string {
  return alias?.name ?? ownName(expression) ?? `EXPR$${position}`;
}

/** CURRENT_DATE and the like are written as names are, and so they name their column. */
function ownName(node: Expression): string | undefined {
  if (node.kind === "name") return node.parts.at(-1)?.name;
  return node.kind === "operation" && node.args.length === 0 && node.name !== "ARRAY" ? node.name : undefined;
}
