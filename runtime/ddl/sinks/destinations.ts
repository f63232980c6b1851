/** Whether two sinks write to one place. */
import { UserError } from "../../../core/errors.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { resolveUserPath } from "../../connectors/stores/paths.ts";
import type { Machine } from "../../system/machine.ts";

/** One folder or topic, however they spell its path or their rows. */
export function isSameDestination(machine: Machine, a: Options, b: Options): boolean {
  if (a.topic !== b.topic) return false;
  if (a.path === b.path) return true;
  const [first, second] = [a.path, b.path].map((path) => path && placeOf(machine, path));
  return first !== undefined && first === second;
}

/** For comparing places, with no regard to --allow-path. Undefined if the path cannot be followed. */
export function placeOf({ paths, disk }: Machine, path: string): string | undefined {
  try {
    return resolveUserPath(path, { ...paths, allowed: null }, disk);
  } catch (error) {
    // That is its own writer's failure, and must not fail another.
    if (error instanceof UserError) return undefined;
    throw error;
  }
}
