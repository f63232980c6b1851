import { pageOf } from "../../catalog/jobs/skipped-records.ts";
import type { Sqlite } from "../../system/disk.ts";

export const SKIPPED_RECORDS = `
  -- The records that one commit of a job left out. The two totals count from the job's first page.
  CREATE TABLE skipped_pages (
    job_id TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    count_so_far INTEGER NOT NULL,
    bytes_so_far INTEGER NOT NULL,
    created_ms INTEGER NOT NULL,
    sources TEXT NOT NULL,
    packed TEXT NOT NULL,
    PRIMARY KEY (job_id, count_so_far)
  ) STRICT;
  -- The records of a source that scan.skip-failed has passed over. The source may be a path in FROM, which is no object.
  CREATE TABLE passed_records (
    table_id TEXT NOT NULL,
    split TEXT NOT NULL,
    record_offset INTEGER NOT NULL,
    length INTEGER NOT NULL,
    digest TEXT NOT NULL,
    PRIMARY KEY (table_id, split, record_offset, digest)
  ) STRICT`;

/** A job's progress had the place and the cause of its last ten. */
export function moveSkipSamples(sqlite: Sqlite): void {
  const sql =
    "SELECT id, progress -> 'skipSamples', progress ->> 'servedUntilMs' FROM job_progress WHERE progress -> 'skipSamples' IS NOT NULL";
  for (const [id, json, timeMs] of sqlite.query(sql).values() as [string, string, number][]) {
    const samples: { place: string; cause: string }[] = JSON.parse(json);
    const page = pageOf(
      samples.map((one) => ({ ...one, kind: one.cause.includes("read as NULL") ? "NULLED" : "SKIPPED", text: null })),
    );
    if (!page) continue;
    sqlite
      .query("INSERT INTO skipped_pages VALUES (?, ?, ?, ?, '[]', ?)")
      .run(id, page.count, page.bytes, Math.round(timeMs), page.packed);
  }
  sqlite.run("UPDATE job_progress SET progress = json_remove(progress, '$.skipSamples')");
}
