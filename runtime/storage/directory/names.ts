/** The fixed names in a data directory. */

export const CATALOG_FILE = "catalog.sqlite";
/** A backup has the files of a data directory, but its catalog has this name, so that no server can open it. */
export const BACKUP_CATALOG = "catalog.backup";
export const LOCK_FILE = "lock";
export const STATE_FOLDER = "state";
export const LAST_COMMIT_FILE = "mtbin.last-commit";
/** It names the entry of a backup's log from which the directory was restored. */
export const ORIGIN_FILE = "mtbin.restored-from";
export const TABLES_FOLDER = "tables";
export const TEMPORARY_FOLDER = "tmp";
