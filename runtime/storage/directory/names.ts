/** The fixed names in a data directory. */

export const CATALOG_FILE = "catalog.sqlite";
/** A backup has the files of a data directory, but its catalog has this name, so that no server can open it. */
export const BACKUP_CATALOG = "catalog.backup";
export const LOCK_FILE = "lock";
export const STATE_FOLDER = "state";
export const LAST_COMMIT_FILE = "mtbin.last-commit";
export const TABLES_FOLDER = "tables";
export const TEMPORARY_FOLDER = "tmp";
