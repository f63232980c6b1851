/** The functions that an engine was opened with, on one thread. */
import { z } from "zod";
import { messageOf, UserError } from "../../core/errors.ts";
import { findAggregate } from "../../core/functions/aggregates/registry.ts";
import { findFunction } from "../../core/functions/calls/registry.ts";
import { MissingFunctionError, type UserSignature } from "../../core/functions/calls/user.ts";
import type { RowFunction, UserCode } from "../../core/functions/definition.ts";
import { parseExpression, parseType } from "../../core/sql/grammar/parser.ts";
import type { Call } from "../../core/types/expression.ts";
import { type SqlType, typeName, withNullable } from "../../core/types/sql-type.ts";
import type { UserFunction } from "./define.ts";
import { moduleDigest } from "./module-digest.ts";
import { argumentOf, resultOf } from "./values.ts";

const DEFINITION = z.strictObject({
  parameters: z.array(z.string()),
  returns: z.string(),
  takesNulls: z.boolean().optional(),
  deterministic: z.boolean().optional(),
  version: z.union([z.string(), z.number()]).optional(),
  summary: z.string().optional(),
  evaluate: z.instanceof(Function, { error: "It must be a function" }),
});

export class UserFunctions implements UserCode {
  readonly #byName = new Map<string, { readonly signature: UserSignature; readonly definition: UserFunction }>();

  readonly #moduleDigest: string | undefined;

  /** `module` is the file that exports the definitions, by which other threads get them. */
  constructor(
    definitions: Readonly<Record<string, UserFunction>> = {},
    readonly module?: string,
  ) {
    this.#moduleDigest = module && moduleDigest(module);
    for (const [written, definition] of Object.entries(definitions)) {
      const name = written.toLowerCase();
      try {
        if (this.#byName.has(name)) throw new UserError("Another function has that name, in which case is ignored.");
        this.#byName.set(name, { signature: signatureOf(name, definition), definition });
      } catch (error) {
        throw new UserError(`Cannot register the function ${written}: ${messageOf(error)}`);
      }
    }
  }

  get names(): string[] {
    return [...this.#byName.keys()];
  }

  find(name: string): UserSignature | undefined {
    return this.#byName.get(name.toLowerCase())?.signature;
  }

  /** Digests the code of these functions. For a module that is all its text, since any of it may decide their results. */
  digestOf(names: readonly string[]): string {
    const sources = names.map((name) => String(this.#byName.get(name)?.definition.evaluate));
    return this.#moduleDigest ?? Bun.CryptoHasher.hash("sha256", JSON.stringify(sources), "base64url");
  }

  compile({ name, user }: Call, timeZone: string): RowFunction {
    const found = this.#byName.get(name);
    if (!found) throw new MissingFunctionError(name);
    const { signature, definition } = found;
    if (signature.version !== user?.version) {
      throw new UserError(
        `The function ${name} is now ${signature.version}, and the table was built with ${user?.version}. ` +
          "ALTER MATERIALIZED TABLE … REBUILD computes it again.",
      );
    }
    const toArguments = signature.parameters.map((type) => argumentOf(type, timeZone));
    const toValue = resultOf(signature.returns, timeZone);
    return (...values) => {
      const args = values.map((value, index) => toArguments[index](value));
      try {
        return toValue(definition.evaluate(...args));
      } catch (error) {
        throw new UserError(messageOf(error));
      }
    };
  }
}

function signatureOf(name: string, definition: UserFunction): UserSignature {
  checkName(name);
  const { error } = DEFINITION.safeParse(definition);
  if (error) throw new UserError(error.issues.map(({ path, message }) => [...path, message].join(": ")).join("; "));
  const typeOf = (text: string): SqlType => withNullable(parseType(text), true);
  const [parameters, returns] = [definition.parameters.map(typeOf), typeOf(definition.returns)];
  const { takesNulls = false, deterministic = true, version = 1, summary = "" } = definition;
  const types = `(${parameters.map((type) => typeName(type)).join(", ")}) → ${typeName(returns)}`;
  const described = `version ${version}, ${types}${takesNulls ? ", taking NULLs" : ""}`;
  return { name, parameters, returns, summary, takesNulls, isDeterministic: deterministic, version: described };
}

function checkName(name: string): void {
  if (findFunction(name) || findAggregate(name)) throw new UserError("A built-in function has that name.");
  // The planner looks names up in plain objects.
  if (!/^[a-z][a-z0-9_]*$/.test(name) || name in Object.prototype) {
    throw new UserError("A name is a letter, followed by letters, digits and underscores.");
  }
  parseExpression(`${name}()`);
}
