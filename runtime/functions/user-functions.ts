/** The code of users' functions, on one thread: that of the plug-in, and that which plans bring from the catalog. */
import { deserialize, serialize } from "bun:jsc";
import { Overrun } from "../../core/allowance.ts";
import { messageOf, UserError } from "../../core/errors.ts";
import { MissingFunctionError, type UserSignature } from "../../core/functions/calls/user.ts";
import type { Callee, RowFunction, UserAggregate, UserCode } from "../../core/functions/definition.ts";
import type { Row } from "../../core/types/value.ts";
import { callWatch } from "./call-watch.ts";
import type { AnyUserFunction, UserAggregateFunction, UserFunction } from "./define.ts";
import { loadScript } from "./script.ts";
import { argumentsOf, resultOf, tableResultOf } from "./values.ts";

export interface Plugin {
  readonly functions: Map<string, { readonly signature: UserSignature; readonly code: AnyUserFunction }>;
  /** The file that exports them, by which other threads get them, and the digest of its text. */
  readonly module?: string;
  readonly digest?: string;
}

interface Loaded extends Pick<UserSignature, "parameters" | "returns"> {
  readonly code: object;
}

export class UserFunctions implements UserCode {
  constructor(private readonly plugin: Plugin = { functions: new Map() }) {}

  get module(): string | undefined {
    return this.plugin.module;
  }

  /** Of the plug-in's functions. */
  get names(): string[] {
    return [...this.plugin.functions.keys()];
  }

  find(name: string): UserSignature | undefined {
    return this.plugin.functions.get(name.toLowerCase())?.signature;
  }

  /** Digests the code of these functions. For a module that is all its text, since any of it may decide their results. */
  digestOf(names: readonly string[]): string {
    const sourceOf = (name: string): string => {
      const code: object = this.plugin.functions.get(name)?.code ?? {};
      return Object.values(code)
        .filter((part) => typeof part === "function")
        .join();
    };
    return this.plugin.digest ?? Bun.CryptoHasher.hash("sha256", JSON.stringify(names.map(sourceOf)), "base64url");
  }

  compile(callee: Callee, timeZone: string): RowFunction {
    if (callee.user.form === "aggregate") {
      const { create, result } = this.compileAggregate(callee, timeZone);
      return () => result(create());
    }
    const { code, parameters, returns } = this.#load(callee);
    const cellsOf = argumentsOf(parameters, timeZone);
    const toValue = (callee.user.form === "table" ? tableResultOf : resultOf)(returns, timeZone);
    const evaluate = guarded(callee.name, "", (args: Row) =>
      toValue((code as UserFunction).evaluate(...cellsOf(args))),
    );
    return (...args) => evaluate(args, undefined);
  }

  compileAggregate(callee: Callee, timeZone: string): UserAggregate {
    const loaded = this.#load(callee);
    const code = loaded.code as UserAggregateFunction;
    const cellsOf = argumentsOf(loaded.parameters, timeZone);
    const toValue = resultOf(loaded.returns, timeZone);
    const part = <A, B, Result>(name: string, work: (a: A, b: B) => Result): ((a?: A, b?: B) => Result) =>
      guarded(callee.name, `The aggregate ${callee.name} failed in ${name}: `, work) as () => Result;
    const step = (name: "add" | "retract"): UserAggregate["add"] =>
      part(name, (state: unknown, args: Row) => {
        const next = code[name]?.(state, ...cellsOf(args));
        return next === undefined ? state : next;
      });
    return {
      create: part("create", () => code.create()),
      add: step("add"),
      retract: code.retract && step("retract"),
      result: part("result", (state: unknown) => toValue(code.result ? code.result(state) : state)),
      save: part("saving its state, which must be plain data", (state: unknown) =>
        serialize(state, { binaryType: "nodebuffer" }),
      ),
      restore: (saved) => deserialize(saved),
    };
  }

  #load({ name, user }: Callee): Loaded {
    const { script, form } = user;
    if (script) {
      const load = guarded(name, `Cannot load the function ${name}: `, loadScript);
      return { ...script, code: load(script.module, form) };
    }
    const found = this.plugin.functions.get(name);
    if (!found) throw new MissingFunctionError(name);
    const { signature, code } = found;
    if (signature.version === user.version) return { ...signature, code };
    throw new UserError(
      `The function ${name} is now ${signature.version}, and the table was built with ${user.version}. ` +
        "ALTER MATERIALIZED TABLE … REBUILD computes it again.",
    );
  }
}

/** Whatever the user's code throws is the user's mistake, and another thread can tell if it never returns. */
function guarded<A, B, Result>(name: string, prefix: string, work: (a: A, b: B) => Result): (a: A, b: B) => Result {
  return (a, b) => {
    const watch = callWatch();
    watch.begin(name);
    try {
      return work(a, b);
    } catch (error) {
      throw error instanceof Overrun ? error : new UserError(prefix + messageOf(error));
    } finally {
      watch.end();
    }
  };
}
