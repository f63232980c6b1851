/**
 * A file beside the catalog that holds the number of its last commit. SQLite takes a log that is damaged, cut or gone
 * for one that a crash has torn, and silently ends at an earlier commit, so only a witness outside can tell.
 *
 * The file is written after a commit is durable and before it is acknowledged, and is not synced then. A power cut
 * may thus leave it behind the catalog, or torn, but never ahead.
 */
import { join } from "node:path";
import type { Disk } from "../../system/disk.ts";
import { CATALOG_FILE, LAST_COMMIT_FILE } from "./names.ts";

export interface LastCommit {
  readonly directoryId: string;
  readonly number: number;
}

/** Every text has one length, so writing it over the last needs no space. */
function textOf({ directoryId, number }: LastCommit): string {
  const fields = `${directoryId} ${String(number).padStart(20, "0")}`;
  return `${fields} ${Bun.hash.crc32(fields).toString(16).padStart(8, "0")}\n`;
}

export function lastCommitPath(dataDirectory: string): string {
  return join(dataDirectory, LAST_COMMIT_FILE);
}

/** Undefined if the file is missing or torn. */
export function readLastCommit(disk: Disk, dataDirectory: string): LastCommit | undefined {
  const path = lastCommitPath(dataDirectory);
  if (!disk.stat(path)) return undefined;
  const text = Buffer.from(disk.read(path)).toString();
  const [directoryId, digits] = text.split(" ");
  const last = { directoryId, number: Number(digits) };
  return text === textOf(last) ? last : undefined;
}

export function writeLastCommit(disk: Disk, dataDirectory: string, last: LastCommit): void {
  disk.overwrite(lastCommitPath(dataDirectory), Buffer.from(textOf(last)));
}

/** What is wrong, if a catalog that ends at the commit `reached` has lost some. Read `last` before the catalog. */
export function describeLostCommits(
  dataDirectory: string,
  last: LastCommit | undefined,
  reached: number,
): string | undefined {
  if (!last || last.number <= reached) return undefined;
  const path = join(dataDirectory, CATALOG_FILE);
  return (
    `The catalog has lost commits: it ends at number ${reached}, but ${last.number} was acknowledged. ` +
    `The file '${path}-wal' is damaged or missing, or '${path}' is an older copy. No file has been removed. ` +
    `Put the right file back, or restore a backup. To go on without those commits, remove '${lastCommitPath(dataDirectory)}'.`
  );
}
