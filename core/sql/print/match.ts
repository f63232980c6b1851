/** Prints the clauses of MATCH_RECOGNIZE. */
import { quoteName } from "../../types/sql-type.ts";
import type { AfterMatch, MatchTable, Quantifier } from "../ast/query.ts";
import type { ExpressionPrinter } from "./expressions.ts";
import { lines, words } from "./text.ts";

export function matchClauses(node: MatchTable, expressions: ExpressionPrinter): string {
  const { partitionBy, order, skip, within } = node;
  const measures = node.measures.map(
    ({ expression, name }) => `${expressions.print(expression)} AS ${quoteName(name.name)}`,
  );
  const terms = node.pattern.map((term) => quoteName(term.variable.name) + quantifierText(term));
  const definitions = node.definitions.map(
    ({ variable, condition }) => `${quoteName(variable.name)} AS ${expressions.print(condition)}`,
  );
  return lines(
    partitionBy.length > 0 && `PARTITION BY ${expressions.list(partitionBy)}`,
    expressions.orderBy(order),
    measures.length > 0 && `MEASURES ${measures.join(", ")}`,
    `AFTER MATCH ${skipText(skip, ({ name }) => quoteName(name))}`,
    words(`PATTERN (${terms.join(" ")})`, within && `WITHIN ${expressions.print(within)}`),
    `DEFINE ${definitions.join(", ")}`,
  );
}

export function quantifierText({ least, most, isReluctant }: Quantifier): string {
  if (least === most) return least === 1 ? "" : `{${least}}`;
  const short = most === null ? ["*", "+"][least] : most === 1 ? "?" : undefined;
  return (short ?? `{${least},${most ?? ""}}`) + (isReluctant ? "?" : "");
}

export function skipText<Variable>(skip: AfterMatch<Variable>, nameOf: (variable: Variable) => string): string {
  if ("variable" in skip) return `SKIP TO ${skip.to.toUpperCase()} ${nameOf(skip.variable)}`;
  return skip.to === "next" ? "SKIP TO NEXT ROW" : "SKIP PAST LAST ROW";
}
