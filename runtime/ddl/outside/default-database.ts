import type { Namespace } from "../../catalog/objects/definitions.ts";
import { catalogTypeOf } from "../../connectors/registry.ts";

/** It exists for as long as its catalog does, whether or not an outside catalog lists it. */
export function defaultDatabaseOf({ options }: Namespace): string {
  return options["default-database"] ?? catalogTypeOf(options)?.defaultDatabase ?? "default";
}
