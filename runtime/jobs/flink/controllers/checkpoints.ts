/** Finds the last checkpoint of a job that its cluster can no longer be asked about. */
import { join } from "node:path";
import { localPath } from "../../../connectors/stores/paths.ts";
import type { Disk } from "../../../system/disk.ts";

/**
 * `directory` is the job's own. A checkpoint is complete once it has its `_metadata`. Returns null if there is none,
 * and undefined if the directory is not one that this machine can see.
 */
export function newestCheckpointIn(directory: string, disk: Disk): string | null | undefined {
  if (!/^(?:file:|\/)/i.test(directory)) return undefined;
  const path = localPath(directory);
  if (!disk.stat(path)?.isDirectory) return undefined;
  const complete = disk.list(path).flatMap((name) => {
    const metadata = /^(?:chk|savepoint)-/.test(name) ? disk.stat(join(path, name, "_metadata")) : undefined;
    return metadata ? [{ name, modifiedMs: metadata.modifiedMs }] : [];
  });
  const [newest] = complete.sort(
    (a, b) => b.modifiedMs - a.modifiedMs || b.name.localeCompare(a.name, "en", { numeric: true }),
  );
  return newest ? `${directory}/${newest.name}` : null;
}
