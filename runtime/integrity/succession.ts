/**
 * Who may write to a backup. A server replaces all that its target holds, so it must have all of that itself: it
 * wrote the last entry, in this start or an earlier one, or it was restored from that entry.
 */
import { hostname } from "node:os";
import { join } from "node:path";
import { UserError } from "../../core/errors.ts";
import { isInUse } from "../catalog/sqlite/directory-lock.ts";
import type { Author, Header } from "../execution/backup/entry.ts";
import type { Host } from "../services/remote-engine.ts";
import { ORIGIN_FILE } from "../storage/directory/names.ts";

export function authorOf({ catalog, machine: { disk, paths } }: Host): Author {
  const { directoryId } = catalog.identity.get();
  return { directoryId, startId: paths.startId, host: hostname(), dataDirectory: disk.realPath(paths.dataDirectory) };
}

/** The entry with which an author takes a target, whose last entry is `head`. */
export function claimAfter(head: Header | undefined, author: Author): Header {
  const { number = 0, base = null, commit = 0, timeMs = 0 } = head ?? {};
  return { ...author, number: number + 1, base, commit, timeMs };
}

/** What a restore writes to the `ORIGIN_FILE`. */
export function originOf({ startId, number }: Header): Buffer {
  return Buffer.from(`${startId} ${number}\n`);
}

export function checkMayFollow(host: Host, target: string, head: Header | undefined): void {
  if (!head) return;
  const { catalog, machine } = host;
  const author = authorOf(host);
  const writer = `the data directory ${head.dataDirectory} on ${head.host}`;
  const refusal = (reason: string, advice: string): UserError =>
    new UserError(`The backup at ${target} ${reason}. Two servers cannot write to one target. ${advice}`);
  if (head.host === author.host && head.dataDirectory !== author.dataDirectory && isInUse(head.dataDirectory)) {
    throw refusal(`belongs to ${writer}, which is in use`, "Stop that server, or give another target.");
  }
  const originPath = join(machine.paths.dataDirectory, ORIGIN_FILE);
  if (machine.disk.stat(originPath) && originOf(head).equals(machine.disk.read(originPath))) return;
  const isOwn = head.startId === author.startId || catalog.identity.startIds().includes(head.startId);
  if (isOwn && head.commit <= catalog.lastCommit) return;
  throw refusal(
    head.directoryId === author.directoryId
      ? `has been written by ${writer} since this one last matched it`
      : `belongs to another server, which had ${writer}`,
    "Restore it with mtbin restore, or give a new target.",
  );
}
