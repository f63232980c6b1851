/** Whether two sinks write to one place. */
import { UserError } from "../../core/errors.ts";
import type { Options } from "../connectors/connector.ts";
import { resolveUserPath } from "../connectors/paths.ts";
import type { Machine } from "../system/machine.ts";

/** One folder or topic, however they spell its path or their rows. */
export function isSameDestination(machine: Machine, a: Options, b: Options): boolean {
  if (a.topic !== b.topic) return false;
  if (a.path === b.path) return true;
  return a.path !== undefined && b.path !== undefined && folderOf(machine, a.path) === folderOf(machine, b.path);
}

function folderOf({ paths, disk }: Machine, path: string): string {
  try {
    return resolveUserPath(path, { ...paths, allowed: null }, disk);
  } catch (error) {
    // A path that cannot be followed is its own writer's failure, and must not fail the other.
    if (error instanceof UserError) return path;
    throw error;
  }
}
