/** WHERE, HAVING and the ON clause of an inner join. */
import { at } from "../../errors.ts";
import type { Expression } from "../../sql/ast/expression.ts";
import type { Expr } from "../../types/expression.ts";
import { filterRows, joinRows } from "./algebra.ts";
import { hasSubquery } from "./calls.ts";
import type { Clause } from "./environment.ts";
import { bindCondition, bindExpression } from "./expressions.ts";
import { termsOf, withParameters } from "./generic.ts";
import { filterByMembership } from "./subqueries.ts";

/** Keeps the clause's rows that meet the condition. Terms with no subquery go first, so that domains are small. */
export function applyCondition(condition: Expression | null, clause: Clause, keyword: string): void {
  const terms = condition ? termsOf(condition) : [];
  const { context } = clause.environment;
  const bindPlain = (term: Expression): Expr => {
    const bound = bindCondition(term, clause, keyword);
    return context.lifted ? withParameters(term, bound, clause.rows.plan, context.lifted, context) : bound;
  };
  const plain = terms.filter((term) => !hasSubquery(term)).map(bindPlain);
  clause.narrow(filterRows(clause.rows, plain));
  for (const term of terms.filter(hasSubquery)) {
    if (at(term.span, () => appliedAsJoin(term, clause, true))) continue;
    const predicate = bindCondition(term, clause, keyword);
    clause.rows = filterRows(clause.rows, [predicate]);
  }
}

/** EXISTS, IN and their negations are semi and anti joins when a whole term is one of them. */
function appliedAsJoin(term: Expression, clause: Clause, wanted: boolean): boolean {
  const { environment } = clause;
  if (term.kind === "operation" && term.name === "NOT") return appliedAsJoin(term.args[0], clause, !wanted);
  if (term.kind === "exists") {
    const { rows } = environment.bindQuery(term.query, clause.nested());
    clause.rows = joinRows(clause.rows, rows, wanted ? "semi" : "anti", []);
    return true;
  }
  if (term.kind !== "quantified" || term.comparison !== (term.quantifier === "ANY" ? "=" : "<>")) return false;
  const operand = bindExpression(term.operand, clause);
  const result = environment.bindQuery(term.query, clause.nested());
  filterByMembership(clause, operand, result, wanted === (term.quantifier === "ANY"));
  return true;
}
