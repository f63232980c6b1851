/** The functions that an engine was opened with, checked and typed. */
import { z } from "zod";
import { messageOf, UserError } from "../../core/errors.ts";
import type { UserSignature } from "../../core/functions/calls/user.ts";
import { parseType } from "../../core/sql/grammar/parser.ts";
import { rowOf, typeName } from "../../core/types/sql-type.ts";
import type { AnyUserFunction } from "./define.ts";
import { moduleDigest } from "./module-digest.ts";
import { checkFunctionName, typesOfCall } from "./signature.ts";
import type { Plugin } from "./user-functions.ts";

const CODE = z.instanceof(Function, { error: "It must be a function" });
const DECLARED = {
  parameters: z.array(z.string()),
  takesNulls: z.boolean().optional(),
  version: z.union([z.string(), z.number()]).optional(),
  summary: z.string().optional(),
};
const EVALUATED = { ...DECLARED, deterministic: z.boolean().optional(), evaluate: CODE };
const DEFINITIONS = {
  scalar: z.strictObject({ ...EVALUATED, returns: z.string() }),
  table: z.strictObject({ ...EVALUATED, columns: z.record(z.string(), z.string()) }),
  aggregate: z.strictObject({
    ...DECLARED,
    parameters: DECLARED.parameters.min(1),
    returns: z.string(),
    create: CODE,
    add: CODE,
    retract: CODE.optional(),
    result: CODE.optional(),
  }),
};

/** `module` is the file that exports the definitions, by which other threads get them. */
export function pluginOf(definitions: Readonly<Record<string, AnyUserFunction>>, module?: string): Plugin {
  const functions: Plugin["functions"] = new Map();
  for (const [written, code] of Object.entries(definitions)) {
    const name = written.toLowerCase();
    try {
      if (functions.has(name)) throw new UserError("Another function has that name, in which case is ignored.");
      functions.set(name, { signature: signatureOf(name, code), code });
    } catch (error) {
      throw new UserError(`Cannot register the function ${written}: ${messageOf(error)}`);
    }
  }
  return { functions, module, digest: module && moduleDigest(module) };
}

function signatureOf(name: string, definition: AnyUserFunction): UserSignature {
  checkFunctionName(name);
  const has = (field: string): boolean => field in Object(definition);
  const form = has("columns") ? "table" : has("add") || has("create") ? "aggregate" : undefined;
  const { error } = DEFINITIONS[form ?? "scalar"].safeParse(definition);
  if (error) throw new UserError(error.issues.map(({ path, message }) => [...path, message].join(": ")).join("; "));
  const declared =
    "columns" in definition
      ? rowOf(Object.entries(definition.columns).map(([name, type]) => ({ name, type: parseType(type) })))
      : parseType(definition.returns);
  const { parameters, returns } = typesOfCall(form, definition.parameters.map(parseType), declared);
  const { takesNulls = false, version = 1, summary = "" } = definition;
  const isDeterministic = !("deterministic" in definition) || definition.deterministic !== false;
  const types = `(${parameters.map((type) => typeName(type)).join(", ")}) → ${typeName(returns)}`;
  const described = `version ${version}, ${form ? `${form} ` : ""}${types}${takesNulls ? ", taking NULLs" : ""}`;
  return { name, form, parameters, returns, summary, takesNulls, isDeterministic, version: described };
}
