import { fromJson, toJson } from "../../catalog/sqlite/plain-json.ts";
import type { Sqlite } from "../../system/disk.ts";

/**
 * SQL, or a function for what SQL cannot convert. All steps run in one transaction, so a crash or a full disk leaves
 * the old format whole. A step changes nothing but the catalog, because `check` and `backup` run it on a copy in memory.
 */
export type Step = string | ((sqlite: Sqlite) => void);

/** Converts the `json` of every job. `Before` is the record as the earlier steps have left it. */
export function rewriteJobs<Before>(sqlite: Sqlite, convert: (job: Before, id: string) => object): void {
  for (const { id, json } of sqlite.query("SELECT id, json FROM jobs").all() as { id: string; json: string }[]) {
    sqlite.query("UPDATE jobs SET json = ? WHERE id = ?").run(toJson(convert(fromJson<Before>(json), id)), id);
  }
}
