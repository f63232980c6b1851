import { messageOf, UserError } from "../../core/errors.ts";
import { defineFunction, type UserFunction } from "./define.ts";
import type { UserFunctions } from "./user-functions.ts";

/** Takes an object, or the absolute path of a module. An engine with no functions loads none of their code. */
export async function loadFunctions(
  source: string | Readonly<Record<string, UserFunction>> | undefined,
): Promise<UserFunctions | undefined> {
  if (source === undefined) return undefined;
  const { UserFunctions } = await import("./user-functions.ts");
  if (typeof source === "object") return new UserFunctions(source);
  provideLibrary();
  const { functions } = await import(source).catch((error) => {
    throw new UserError(`Cannot load the functions of ${source}: ${messageOf(error)}`);
  });
  if (typeof functions === "object" && functions !== null) return new UserFunctions(functions, source);
  throw new UserError(`${source} must export an object named functions.`);
}

/** Lets a module that the lone executable loads import from "mtbin", with no package installed. */
export function provideLibrary(): void {
  if (!Bun.isStandaloneExecutable) return;
  Bun.plugin({
    name: "mtbin",
    setup: (runtime) => void runtime.module("mtbin", () => ({ loader: "object", exports: { defineFunction } })),
  });
}
