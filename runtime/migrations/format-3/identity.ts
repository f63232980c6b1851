import type { Sqlite } from "../../system/disk.ts";
import { newId } from "../../system/ids.ts";

/** The oldest table lends its id, so that copies and backups of one directory agree on theirs. */
export function addIdentity(sqlite: Sqlite): void {
  sqlite.run(`
    CREATE TABLE identity (directory_id TEXT NOT NULL, generation INTEGER NOT NULL) STRICT;
    INSERT INTO identity
      SELECT COALESCE((SELECT id FROM objects ORDER BY rowid LIMIT 1), '${newId()}'), number FROM commit_clock;
    CREATE TABLE starts (id TEXT PRIMARY KEY) STRICT`);
}
