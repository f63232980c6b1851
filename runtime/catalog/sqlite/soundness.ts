/** Whether a catalog's file is as it was written. A start asks this before it changes anything, and so does a check. */
import { messageOf } from "../../../core/errors.ts";
import type { Sqlite } from "../../system/disk.ts";
import { DamagedError } from "../../system/errors.ts";
import { findChangedRecord } from "./checksums.ts";

export function damagedCatalog(path: string, sign: string): DamagedError {
  return new DamagedError(`The file '${path}' is damaged: ${sign.replaceAll("\n", " ")}. Restore a backup.`);
}

export function versionOf(sqlite: Sqlite): number {
  return sqlite.query<{ user_version: number }, []>("PRAGMA user_version").all()[0].user_version;
}

export function findDamage(sqlite: Sqlite, hasChecksums: boolean): string | undefined {
  try {
    // This also holds each index against its table, which the checksums do not cover.
    const [[verdict]] = sqlite.query("PRAGMA integrity_check(1)").values();
    if (verdict !== "ok") return String(verdict);
    return hasChecksums ? findChangedRecord(sqlite) : undefined;
  } catch (error) {
    return messageOf(error);
  }
}
