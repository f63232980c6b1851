import { messageOf, UserError } from "../../core/errors.ts";
import type { AnyUserFunction } from "./define.ts";
import * as library from "./define.ts";
import { UserFunctions } from "./user-functions.ts";

/** Takes an object, or the absolute path of a module. An engine with no plug-in loads none of the code that checks one. */
export async function loadFunctions(
  source: string | Readonly<Record<string, AnyUserFunction>> | undefined,
): Promise<UserFunctions> {
  if (source === undefined) return new UserFunctions();
  const { pluginOf } = await import("./plugin.ts");
  if (typeof source === "object") return new UserFunctions(pluginOf(source));
  provideLibrary();
  const { functions } = await import(source).catch((error) => {
    throw new UserError(`Cannot load the functions of ${source}: ${messageOf(error)}`);
  });
  if (typeof functions === "object" && functions !== null) return new UserFunctions(pluginOf(functions, source));
  throw new UserError(`${source} must export an object named functions.`);
}

/** Lets a module that the lone executable loads import from "mtbin", with no package installed. */
export function provideLibrary(): void {
  if (!Bun.isStandaloneExecutable) return;
  Bun.plugin({
    name: "mtbin",
    setup: (runtime) => void runtime.module("mtbin", () => ({ loader: "object", exports: { ...library } })),
  });
}
