/**
 * How long a removed segment stays: until no reader and no job's cursor needs it. A stopped job, or a previous version,
 * may make those many, so what runs at each commit looks only at the segments that can go.
 */

import { LIMITS } from "../../system/limits.ts";
import type { CatalogDatabase } from "../sqlite/database.ts";
import type { SegmentFile, Segments } from "./segments.ts";

const REMOVED = "segments INDEXED BY removed_segments";

export class RemovedSegments {
  constructor(
    private readonly database: CatalogDatabase,
    private readonly segments: Segments,
  ) {}

  /**
   * Forgets the removed segments that no reader at `oldestRead` needs, and returns the files that are then needless. A job's
   * cursor needs the changes after it that are not trimmed, and while there are any changes, the version that it is at.
   */
  forgetUnneeded(owner: string, oldestRead: number): { readonly files: string[]; readonly hasPassedOn: boolean } {
    const { changed_at, trimmed_to } = this.segments.marks(owner);
    const [{ oldest }] = this.database.all<{ oldest: number | null }>(
      "SELECT MIN(commit_number) AS oldest FROM job_cursors WHERE table_id = ?",
      owner,
    );
    const sql = `
      SELECT id, file, NULLIF(kept_by, owner) AS keeper
      FROM (SELECT * FROM ${REMOVED} WHERE owner = ?1 AND removed_at <= ?2 AND added_by = 'merge' UNION ALL
            SELECT * FROM ${REMOVED} WHERE owner = ?1 AND removed_at <= ?2 AND added_by = 'change' AND added_at <= ?4)
      WHERE (removed_by = 'merge' OR removed_at <= ?4)
        AND NOT EXISTS (SELECT 1 FROM job_cursors
                        WHERE table_id = ?1 AND commit_number BETWEEN added_at AND MIN(removed_at, ?3) - 1)`;
    const neededAfter = Math.max(oldest ?? oldestRead, trimmed_to);
    const rows = this.database.all<{ id: number; file: string | null; keeper: string | null }>(
      sql,
      owner,
      oldestRead,
      changed_at,
      neededAfter,
    );
    const { needless = [], kept = [] } = Object.groupBy(rows, ({ keeper }) => (keeper ? "kept" : "needless"));
    // This runs at every commit, where the temporary table of a DELETE … RETURNING would cost more than the work.
    for (const { id } of needless) this.database.run("DELETE FROM segments WHERE id = ?", id);
    for (const { id } of kept)
      this.database.run("UPDATE segments SET owner = kept_by, removed_at = NULL WHERE id = ?", id);
    return { files: needless.flatMap(({ file }) => file ?? []), hasPassedOn: kept.length > 0 };
  }

  /** The files of the segments that were removed up to `upTo`, and that no job but a keeper has still to read. */
  spentFiles(tableId: string, upTo: number): SegmentFile[] {
    const sql = `SELECT id, owner, file FROM segments WHERE owner = ?1 AND removed_at <= ?2 AND file IS NOT NULL
                 AND NOT EXISTS (SELECT 1 FROM job_cursors JOIN jobs ON jobs.id = job_id
                                 WHERE job_cursors.table_id = ?1 AND commit_number < removed_at AND status <> 'CANCELED')`;
    return this.database.all(sql, tableId, upTo);
  }

  /**
   * Lets go of the changelog that only stopped jobs need, if it has outgrown its limits. Of a table whose rows
   * expire no difference can be worked out, so only the changes up to its cutoff go.
   */
  trim(owner: string, oldestRead: number, cutoffMs: number | undefined): void {
    const cursors = this.database.all<{ at: number; isStopped: number }>(
      `SELECT commit_number AS at, CASE status WHEN 'RUNNING' THEN 0 ELSE json ->> 'role' <> 'publishes' END AS isStopped
       FROM job_cursors JOIN jobs ON id = job_id WHERE job_cursors.table_id = ?`,
      owner,
    );
    if (!cursors.some(({ isStopped }) => isStopped)) return;
    const limit = Math.min(oldestRead, ...cursors.filter(({ isStopped }) => !isStopped).map(({ at }) => at));
    const { trimmed_to } = this.segments.marks(owner);
    const after = Math.max(trimmed_to, Math.min(...cursors.map(({ at }) => at)));
    const [{ count, bytes, last }] = this.database.all<{ count: number; bytes: number; last: number }>(
      `SELECT COUNT(*) AS count, TOTAL(json ->> 'bytes') AS bytes, MAX(added_at) AS last FROM segments
       WHERE committed_ms <= ?4 AND id IN (
         SELECT id FROM ${REMOVED} WHERE owner = ?1 AND added_by = 'change' AND added_at > ?2 AND added_at <= ?3
           AND removed_at <= ?3 ORDER BY added_at LIMIT ?5)`,
      ...[owner, after, limit, cutoffMs ?? Number.MAX_SAFE_INTEGER, LIMITS.pinnedChangelogSegments + 1],
    );
    // A job that will get the difference has no use for later changes either.
    const isWanted = cutoffMs !== undefined || cursors.some(({ at, isStopped }) => isStopped && at >= trimmed_to);
    if (count > (isWanted ? LIMITS.pinnedChangelogSegments : 0) || bytes > LIMITS.pinnedChangelogBytes) {
      this.database.run("UPDATE versions SET trimmed_to = ? WHERE owner = ?", last, owner);
    }
  }

  anyAfter(owner: string, commitNumber: number): boolean {
    const sql = "SELECT 1 FROM segments WHERE owner = ? AND removed_at > ? LIMIT 1";
    return this.database.recall(sql, owner, commitNumber).length > 0;
  }
}
