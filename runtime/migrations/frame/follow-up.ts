/**
 * A step cannot plan a query, read a source or write outside the catalog. It leaves such work as a follow-up, which is
 * recorded in the step's transaction and tried at each start until it is done.
 */
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import type { Sqlite } from "../../system/disk.ts";

export const FOLLOW_UPS_TABLE =
  "CREATE TABLE follow_ups (name TEXT NOT NULL, subject TEXT NOT NULL, PRIMARY KEY (name, subject)) STRICT";

/** Commits the change together with the end of the follow-up. */
export type Finish = (change?: (commit: Commit) => void) => Promise<void>;

export interface FollowUp {
  /** It is stored in the catalog. */
  readonly name: string;
  /**
   * The subject is the id of a job or table, which may have gone since. Unless this calls `finish`, the next start
   * runs it again, so whatever it does before that must be safe to repeat.
   */
  run(services: Services, subject: string, finish: Finish): Promise<void>;
}

export function schedule(sqlite: Sqlite, { name }: FollowUp, subject: string): void {
  sqlite.query("INSERT INTO follow_ups VALUES (?, ?)").run(name, subject);
}

/** Those for which the follow-up has yet to finish. */
export function subjectsOf(catalog: Services["catalog"], { name }: FollowUp): string[] {
  const sql = "SELECT subject FROM follow_ups WHERE name = ? ORDER BY rowid";
  return catalog.all<{ subject: string }>(sql, name).map(({ subject }) => subject);
}

export async function runScheduled(services: Services, followUp: FollowUp): Promise<void> {
  const { catalog } = services;
  const { name } = followUp;
  for (const subject of subjectsOf(catalog, followUp)) {
    await followUp.run(services, subject, (change) =>
      catalog.commit((commit) => {
        change?.(commit);
        catalog.run("DELETE FROM follow_ups WHERE name = ? AND subject = ?", name, subject);
      }),
    );
  }
}
