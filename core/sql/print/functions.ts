import { type SqlType, typeName } from "../../types/sql-type.ts";
import type { CreateFunction } from "../ast/statement.ts";
import { printExpression } from "./queries.ts";
import { commentClause } from "./tables.ts";
import { fieldList, lines, words } from "./text.ts";

/** What follows the name in CREATE FUNCTION. */
export function functionClauses(statement: CreateFunction): string {
  const { form, parameters, returns, isDeterministic, takesNulls, comment, body } = statement;
  const isSql = body.language === "SQL";
  return lines(
    fieldList(parameters),
    `RETURNS ${resultText(form, returns)}`,
    words(
      `LANGUAGE ${body.language}`,
      !isDeterministic && "NOT DETERMINISTIC",
      takesNulls && !isSql && "CALLED ON NULL INPUT",
    ),
    commentClause(comment),
    `AS ${isSql ? printExpression(body.expression) : fenced(body.source)}`,
  );
}

export function resultText(form: CreateFunction["form"], returns: SqlType): string {
  return form === "table" && returns.kind === "ROW" ? `TABLE${fieldList(returns.fields)}` : typeName(returns);
}

function fenced(source: string): string {
  let fence = "$$";
  while (`${source}$`.includes(fence)) fence = `$_${fence.slice(1)}`;
  return fence + source + fence;
}
