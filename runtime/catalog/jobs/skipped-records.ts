/**
 * What the catalog holds of bad input: the latest records that each job has left out, and the records of each source
 * that the user has decided to pass over.
 *
 * A job's records are written by the commit that moves its positions past them, so a crash neither loses nor repeats one.
 * They belong to the job, as a new version reads its input again and lists what it leaves out itself. Those of one commit
 * are one page, which the worker has packed, so a flood costs this thread one row for each commit.
 */

import { KEPT_RECORDS } from "../../../core/latest.ts";
import type { SkippedRecord } from "../../connectors/connector/source.ts";
import { textBytesOf } from "../../connectors/reading/bad-records.ts";
import type { RecordMark } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import type { CatalogDatabase, Commit } from "../sqlite/database.ts";
import type { Job } from "./job.ts";
import { inputsOf } from "./program.ts";

export interface SkippedPage {
  readonly count: number;
  readonly bytes: number;
  /** The records as JSON, under Zstandard, in Base64. */
  readonly packed: string;
}

export interface KeptRecord extends SkippedRecord {
  readonly skippedMs: number;
  /** The tables whose data it may quote. */
  readonly sourceIds: readonly string[];
}

/** The newest of the items that fit both bounds. */
export function keptOf<Item extends SkippedRecord>(records: readonly Item[]): Item[] {
  let [first, bytes] = [records.length, 0];
  while (first > Math.max(0, records.length - KEPT_RECORDS) && bytes < LIMITS.keptRecordsBytes) {
    bytes += textBytesOf([records[--first]]);
  }
  return records.slice(first);
}

export function pageOf(all: readonly SkippedRecord[]): SkippedPage | undefined {
  const records = keptOf(all);
  if (records.length === 0) return undefined;
  const packed = Bun.zstdCompressSync(JSON.stringify(records), { level: 1 }).toBase64();
  return { count: records.length, bytes: textBytesOf(records), packed };
}

export class SkippedRecords {
  constructor(private readonly database: CatalogDatabase) {}

  /** The oldest first. */
  of(jobId: string): KeptRecord[] {
    const sql =
      "SELECT created_ms AS skippedMs, sources, packed FROM skipped_pages WHERE job_id = ? ORDER BY count_so_far";
    return this.database
      .all<{ skippedMs: number; sources: string; packed: string }>(sql, jobId)
      .flatMap(({ skippedMs, sources, packed }) => {
        const records: SkippedRecord[] = JSON.parse(Bun.zstdDecompressSync(Uint8Array.fromBase64(packed)).toString());
        const sourceIds: string[] = JSON.parse(sources);
        return records.map((record) => ({ ...record, skippedMs, sourceIds }));
      });
  }

  /** It drops the pages that lie wholly beyond the bounds. */
  add(commit: Commit, { id, program }: Job, page: SkippedPage | undefined): void {
    if (!page) return;
    const [last = { count: 0, bytes: 0 }] = this.database.all<Omit<SkippedPage, "packed">>(
      "SELECT count_so_far AS count, bytes_so_far AS bytes FROM skipped_pages WHERE job_id = ? ORDER BY count_so_far DESC LIMIT 1",
      id,
    );
    const [count, bytes] = [last.count + page.count, last.bytes + page.bytes];
    const sources = JSON.stringify(inputsOf(program));
    this.database.run(
      "INSERT INTO skipped_pages VALUES (?, ?, ?, ?, ?, ?)",
      id,
      count,
      bytes,
      commit.timeMs,
      sources,
      page.packed,
    );
    this.database.run(
      `DELETE FROM skipped_pages WHERE job_id = ?1 AND count_so_far <
         (SELECT count_so_far FROM skipped_pages WHERE job_id = ?1 AND count_so_far > ?2 AND bytes_so_far > ?3
          ORDER BY count_so_far LIMIT 1)`,
      ...[id, count - KEPT_RECORDS, bytes - LIMITS.keptRecordsBytes],
    );
  }

  clear(jobId: string): void {
    this.database.run("DELETE FROM skipped_pages WHERE job_id = ?", jobId);
  }

  passedOver(sourceId: string): readonly RecordMark[] {
    const sql =
      "SELECT split, record_offset AS offset, length, digest FROM passed_records WHERE table_id = ? ORDER BY rowid";
    return this.database.recall<RecordMark>(sql, sourceId);
  }

  passOver(sourceId: string, { split, offset, length, digest }: RecordMark): void {
    this.database.run(
      "INSERT OR IGNORE INTO passed_records VALUES (?, ?, ?, ?, ?)",
      sourceId,
      split,
      offset,
      length,
      digest,
    );
  }

  /** Those of a table go with it, and those of a path with the last job that reads it. */
  forgetDropped(): void {
    this.database.run(
      `DELETE FROM passed_records WHERE table_id NOT IN (SELECT id FROM objects)
         AND table_id NOT IN (SELECT value ->> 'tableId' FROM jobs, json_each(jobs.json, '$.program.sources'))`,
    );
  }
}
