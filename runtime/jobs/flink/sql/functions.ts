/** Flink has no functions in SQL, so each call of one is replaced by its body. */
import type { Expression } from "../../../../core/sql/ast/expression.ts";
import { partsOfCall, rewriteTree } from "../../../../core/sql/ast/tree.ts";
import { parseExpression } from "../../../../core/sql/grammar/parser.ts";
import type { SqlType } from "../../../../core/types/sql-type.ts";
import type { Resolver } from "../../../planner/resolver.ts";

/** The syntax is stored text, which qualifies the functions of the catalog. */
export function withFunctionsInlined<Syntax>(syntax: Syntax, resolver: Resolver): Syntax {
  return rewriteTree(syntax, (node: Expression): Expression => {
    const declared = node.kind === "call" && node.name.qualifier ? resolver.userFunction(partsOfCall(node)) : undefined;
    if (node.kind !== "call" || !declared?.sql) return node;
    const { sql, parameters, returns } = declared;
    const { span } = node;
    const cast = (operand: Expression, type: SqlType): Expression => ({
      kind: "cast",
      name: "CAST",
      operand,
      type,
      span,
    });
    const body = rewriteTree(withFunctionsInlined(parseExpression(sql.expression), resolver), (part: Expression) => {
      const index = part.kind === "name" ? sql.parameterNames.indexOf(part.parts[0].name) : -1;
      if (part.kind !== "name" || index < 0) return part;
      const argument = cast(node.args[index], parameters[index]);
      return part.parts
        .slice(1)
        .reduce((operand, field): Expression => ({ kind: "field", operand, field, span }), argument);
    });
    return cast(body, returns);
  });
}
