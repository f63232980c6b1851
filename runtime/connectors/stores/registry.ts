import { OptionReader } from "../../../core/option-reader.ts";
import type { Machine } from "../../system/machine.ts";
import { configureLocalStore } from "./local.ts";
import type { OpenStore, WithStore } from "./object-store.ts";
import { schemeOf, unsupportedScheme } from "./paths.ts";
import { configureS3Store } from "./s3.ts";

/** By the scheme of a path. Each reads and checks those of a table's or a catalog's options that are its own. */
export const STORES = new Map<string, (path: string, options: OptionReader) => OpenStore>([
  ["file", configureLocalStore],
  ["s3", configureS3Store],
  ["s3a", configureS3Store],
  ["s3p", configureS3Store],
]);

/** The store serves every path of this one's scheme. */
export function storeFor(path: string, options: OptionReader): OpenStore {
  const configure = STORES.get(schemeOf(path));
  if (!configure) throw unsupportedScheme(path);
  return configure(path, options);
}

/** The context, with the store of a path, which is the option 'path' unless it is given. */
export function withStore<Context extends Machine>(
  context: Context,
  options: Readonly<Record<string, string>>,
  path?: string,
): Context & WithStore {
  const reader = new OptionReader(options);
  return { ...context, store: storeFor(path ?? reader.required("path"), reader)(context) };
}
