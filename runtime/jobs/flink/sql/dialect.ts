/** mtbin's SQL is Flink's with a few additions. This refuses them by name, or where they are only spelling, respells them. */

import { isCallOf } from "../../../../core/functions/calls/call.ts";
import { calleesOf } from "../../../../core/plan/callees.ts";
import { nodesOf, type Plan } from "../../../../core/plan/nodes/plan.ts";
import { ROWTIME } from "../../../../core/plan/nodes/relation.ts";
import { exprsOf } from "../../../../core/plan/traverse.ts";
import type { Expression, IntervalLiteral } from "../../../../core/sql/ast/expression.ts";
import type { WindowTable } from "../../../../core/sql/ast/query.ts";
import { rewriteTree } from "../../../../core/sql/ast/tree.ts";
import { quoteString, words } from "../../../../core/sql/print/text.ts";
import { subexpressions } from "../../../../core/types/expression.ts";
import { cannotRun } from "./connector-options.ts";

/** The digits that Flink allows the first field of an interval, unless the literal asks for more. */
const INTERVAL_DIGITS = 2;

/** A copy of some syntax that prints as Flink reads it. */
export function inFlinkDialect<Syntax>(syntax: Syntax): Syntax {
  return rewriteTree(syntax, (node: Expression | WindowTable): Expression | WindowTable => {
    const names = node.kind === "name" ? node.parts : node.kind === "window" ? [node.time] : [];
    if (names.some(({ name }) => name === ROWTIME)) throw rowtimeError();
    return node.kind === "interval" ? { kind: "keyword", word: intervalText(node), span: node.span } : node;
  });
}

export function rowtimeError(): Error {
  return cannotRun(`the column '${ROWTIME}', which is mtbin's own`, "Declare a column with a WATERMARK instead.");
}

/** Refuses what only shows once the query is planned. */
export function checkPlan(plan: Plan): void {
  for (const node of nodesOf(plan)) {
    if (node.kind === "clockFilter") {
      throw cannotRun(
        "a filter that follows the clock: it would test each row once, and never take it back",
        "Use FULL mode.",
      );
    }
    if (exprsOf(node).some((expr) => subexpressions(expr).some((part) => isCallOf(part, "$LET")))) {
      throw cannotRun("a function that reads a random argument twice", "Compute the argument in a subquery.");
    }
  }
  const [own] = calleesOf(plan);
  if (own) throw cannotRun(`the TypeScript function '${own.name}'`);
}

function intervalText({ text, unit, lastUnit }: IntervalLiteral): string {
  const digits = /[1-9]\d*|0+(?!\d)/.exec(text)?.[0].length ?? 0;
  const first = digits > INTERVAL_DIGITS ? `${unit}(${digits})` : unit;
  return words("INTERVAL", quoteString(text), first, lastUnit && `TO ${lastUnit}`);
}
