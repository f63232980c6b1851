/** A function of the catalog, as the binder and as SQL have it. */
import { filedName, type UserSignature } from "../../../core/functions/calls/user.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { CreateFunction } from "../../../core/sql/ast/statement.ts";
import { NOWHERE, nameOf } from "../../../core/sql/ast/synthetic.ts";
import { parseExpression } from "../../../core/sql/grammar/parser.ts";
import { typesOfCall } from "../../functions/signature.ts";
import { toJson } from "../sqlite/plain-json.ts";
import type { Routine } from "./definitions.ts";

/** The parts of a function's name, with the last as it is filed. */
export function filedParts(parts: readonly string[]): string[] {
  return parts.with(-1, filedName(parts[parts.length - 1]));
}

/** The name that it is called by. */
export function calledName({ name }: Pick<Routine, "name">): QualifiedName {
  return [name[0], name[1], name[2].slice(0, -filedName("").length)];
}

/** `callees` are those of the catalog that its body calls. */
export function signatureOf(routine: Routine, callees: readonly UserSignature[]): UserSignature {
  const { name, form, comment, isDeterministic, takesNulls, body } = routine;
  const types = typesOfCall(
    form,
    routine.parameters.map(({ type }) => type),
    routine.returns,
  );
  const parameterNames = routine.parameters.map((parameter) => parameter.name);
  const code =
    body.language === "SQL"
      ? { sql: { parameterNames, expression: body.expanded, callees } }
      : { script: { module: body.module, ...types } };
  const text = body.language === "SQL" ? [parameterNames, body.expanded] : body.module;
  const meaning = [form, types, isDeterministic, takesNulls, text, callees.map(({ version }) => version)];
  const version = Bun.CryptoHasher.hash("sha256", toJson(meaning), "base64url");
  const traits = { form, isDeterministic, takesNulls, summary: comment ?? "", version };
  return { name: calledName(routine).join("."), object: name, ...types, ...traits, ...code };
}

export function statementOf(routine: Routine, temporary = false): CreateFunction {
  const { form, parameters, returns, isDeterministic, takesNulls, comment, body } = routine;
  return {
    kind: "createFunction",
    name: nameOf(calledName(routine)),
    ...{ temporary, orReplace: false, ifNotExists: false },
    ...{ form, parameters, returns, isDeterministic, takesNulls, comment },
    body:
      body.language === "SQL"
        ? { language: "SQL", expression: parseExpression(body.expanded) }
        : { language: "TYPESCRIPT", source: body.source, span: NOWHERE },
    span: NOWHERE,
  };
}
