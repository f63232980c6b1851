/** GROUP BY may give a key by its position or its alias in the select list. */
import type { Expression } from "../../sql/ast/expression.ts";
import type { GroupingElement, SelectItem } from "../../sql/ast/query.ts";
import { callsIn, isGroupingCall } from "./calls.ts";
import type { Environment } from "./environment.ts";
import { lookUp, type Scope } from "./scope.ts";

/** A number that can be no key's position stays a constant, as in Flink. A column hides an alias, as in Postgres. */
export function withSelectedKeys(
  elements: readonly GroupingElement[],
  items: readonly SelectItem[],
  scope: Scope,
  environment: Environment,
): GroupingElement[] {
  const itemOf = (key: Expression): SelectItem | undefined => {
    if (key.kind === "number") return /^\d+$/.test(key.text) ? items[Number(key.text) - 1] : undefined;
    if (key.kind !== "name" || key.parts.length > 1 || lookUp(scope, key.parts)) return undefined;
    for (let clause = environment.outer; clause; clause = clause.environment.outer) {
      if (lookUp(clause.scope, key.parts)) return undefined;
    }
    return items.find(({ alias }) => alias?.name === key.parts[0].name);
  };
  const selected = (key: Expression): Expression => {
    const expression = itemOf(key)?.expression;
    if (
      !expression ||
      callsIn([expression], (call) => call.over !== null || isGroupingCall(call, environment)).length > 0
    )
      return key;
    // The canonical text must mean the same to Flink, and when a table gains a column with the alias's name.
    if (expression.kind !== "number") environment.expansion.replace(key, expression);
    return expression;
  };
  return elements.map((element) =>
    element.kind === "keys"
      ? { ...element, keys: element.keys.map(selected) }
      : { ...element, elements: withSelectedKeys(element.elements, items, scope, environment) },
  );
}
