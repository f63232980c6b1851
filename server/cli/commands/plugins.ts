import { resolve } from "node:path";
import { type EngineOptions, messageOf, provideLibrary, UserError } from "../../../runtime/engine.ts";

/** The exports that a module may have, and the `typeof` each. */
const PLUGINS = { enricher: "function", scheduler: "object", functions: "object" } as const;

type Plugins = Pick<EngineOptions, keyof typeof PLUGINS>;

/** Runs a JavaScript or TypeScript module, and takes the engine's plug-ins from it. */
export async function loadPlugins(path: string | undefined): Promise<Plugins> {
  if (path === undefined) return {};
  provideLibrary();
  const exports: Record<string, unknown> = await import(resolve(path)).catch((error) => {
    throw new UserError(`Cannot load --plugins ${path}: ${messageOf(error)}`);
  });
  const given = Object.entries(PLUGINS).filter(([name]) => name in exports);
  if (given.length === 0) throw new UserError(`--plugins ${path} must export ${Object.keys(PLUGINS).join(" or ")}.`);
  for (const [name, type] of given) {
    if (typeof exports[name] !== type) throw new UserError(`The ${name} that ${path} exports is not of type ${type}.`);
  }
  // Each thread loads the functions for itself.
  return Object.fromEntries(given.map(([name]) => [name, name === "functions" ? resolve(path) : exports[name]]));
}
