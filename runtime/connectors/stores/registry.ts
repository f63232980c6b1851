import { OptionReader } from "../../../core/option-reader.ts";
import type { Machine } from "../../system/machine.ts";
import { configureLocalStore } from "./local.ts";
import type { OpenStore, WithStore } from "./object-store.ts";
import { schemeOf, unsupportedScheme } from "./paths.ts";

/** By the scheme of a path. Each reads and checks those of a table's options that are its own. */
export const STORES = new Map<string, (options: OptionReader) => OpenStore>([["file", configureLocalStore]]);

/** For the option 'path'. */
export function storeNamedBy(options: OptionReader): OpenStore {
  const path = options.required("path");
  const configure = STORES.get(schemeOf(path));
  if (!configure) throw unsupportedScheme(path);
  return configure(options);
}

/** The context, with the store of the option 'path'. */
export function withStore<Context extends Machine>(
  context: Context,
  options: Readonly<Record<string, string>>,
): Context & WithStore {
  return { ...context, store: storeNamedBy(new OptionReader(options))(context) };
}
