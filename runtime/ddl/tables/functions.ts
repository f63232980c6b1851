/** From CREATE FUNCTION to a catalog entry, and the functions that a table's own expressions call. */

import { at, UserError } from "../../../core/errors.ts";
import { synonymsOf } from "../../../core/functions/synonyms/synonyms.ts";
import { type BindContext, bindFunctionBody } from "../../../core/plan/bind/index.ts";
import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { CreateFunction } from "../../../core/sql/ast/statement.ts";
import { functionNamesIn } from "../../../core/sql/ast/tree.ts";
import { parseExpression } from "../../../core/sql/grammar/parser.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Routine } from "../../catalog/objects/definitions.ts";
import { calledName, filedParts } from "../../catalog/objects/routines.ts";
import { moduleOf } from "../../functions/script.ts";
import { checkFunctionName, typesOfCall } from "../../functions/signature.ts";
import type { Resolver } from "../../planner/resolver.ts";
import type { Identity } from "./tables.ts";

interface Context {
  readonly catalog: Catalog;
  readonly resolver: Resolver;
  readonly binding: BindContext;
}

export function planFunction(
  { catalog, resolver, binding }: Context,
  { id, name }: Identity,
  statement: CreateFunction,
): Routine {
  const { form, parameters, returns, isDeterministic, takesNulls, comment, body } = statement;
  const [, , called] = calledName({ name });
  const explained = <T>(work: () => T): T => {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      throw new UserError(`Cannot create the function '${called}'. ${error.message}`);
    }
  };
  at(statement.name.span, () => explained(() => checkNameIsFree(catalog, called)));
  const traits = { ...(form && { form }), parameters, returns, isDeterministic, takesNulls, comment };
  const routine = { kind: "function", id, name, ...traits } as const;
  if (body.language === "TYPESCRIPT") {
    const heading = { name: called, form, parameterNames: parameters.map((parameter) => parameter.name) };
    const module = at(body.span, () => explained(() => moduleOf(body.source, heading)));
    return { ...routine, dependencies: [], body: { language: "TYPESCRIPT", source: body.source, module } };
  }
  const types = typesOfCall(
    form,
    parameters.map(({ type }) => type),
    returns,
  );
  const nullable = parameters.map((parameter, index) => ({ ...parameter, type: types.parameters[index] }));
  const { expanded, dependencies } = bindFunctionBody({ ...types, parameters: nullable }, body.expression, binding);
  if (!statement.temporary && resolver.transient.length > 0) {
    const problem = `A lasting function cannot call ${resolver.transient[0]}. Make it TEMPORARY too.`;
    throw new UserError(problem, body.expression.span);
  }
  return { ...routine, dependencies: resolver.idsOf(dependencies), body: { language: "SQL", expanded } };
}

/** Stored text leaves these names unqualified, and so would come to mean the new function. */
function checkNameIsFree(catalog: Catalog, name: string): void {
  checkFunctionName(name);
  if (synonymsOf(name.toUpperCase()).length > 0) throw new UserError("A built-in function has that name.");
  if (catalog.functions?.find(name)) throw new UserError("A function of the plug-in has that name.");
}

/** The ids of the catalog's functions in the computed columns and the watermark, whose text qualifies them. */
export function functionIdsOf(resolver: Resolver, { columns, watermark }: TableSchema, isTemporary = false): string[] {
  const computed = columns.flatMap((column) => (column.kind === "computed" ? column.expression : []));
  const names = [...computed, ...(watermark ? [watermark.expression] : [])]
    .flatMap((text) => functionNamesIn(parseExpression(text)))
    .filter((parts) => parts.length === 3);
  const functions = names.map((parts) => resolver.require(resolver.qualify(filedParts(parts)), "function"));
  const fleeting = isTemporary ? undefined : functions.find((one) => resolver.isTemporary(one));
  if (fleeting) throw new UserError(`A lasting table cannot call the temporary function '${fleeting.name[2]}'.`);
  return [...new Set(functions.map(({ id }) => id))];
}
