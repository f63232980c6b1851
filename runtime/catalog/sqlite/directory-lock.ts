import { Database } from "bun:sqlite";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../../core/errors.ts";
import { LOCK_FILE } from "../../storage/directory/names.ts";
import { inTheWay } from "../../storage/directory/own-files.ts";

/** The operating system drops this lock when the process dies, however it dies. Taking it needs no space. */
export function lockDirectory(dataDirectory: string): Disposable {
  const lock = new Database(join(dataDirectory, LOCK_FILE), { create: true });
  try {
    lock.run("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return lock;
  } catch (error) {
    lock.close();
    const { code } = error as { code?: string };
    if (code === "SQLITE_NOTADB") throw inTheWay(join(dataDirectory, LOCK_FILE));
    if (code !== "SQLITE_BUSY") throw error;
    throw new UserError(
      `The data directory ${dataDirectory} is in use by another mtbin process. ` +
        "Stop that process, reach it with --url, or choose another --data.",
    );
  }
}

export function isInUse(dataDirectory: string): boolean {
  if (!existsSync(join(dataDirectory, LOCK_FILE))) return false;
  try {
    using _lock = lockDirectory(dataDirectory);
    return false;
  } catch {
    return true;
  }
}
