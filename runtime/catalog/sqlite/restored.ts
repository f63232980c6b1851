/** How a catalog goes on from an earlier commit than its last: after a restore, or with commits that were lost. */
import type { Sqlite } from "../../system/disk.ts";

/** This is more than a server commits in a millisecond. */
const COMMITS_PER_MS = 100;

export function goOnFromEarlierCommit(sqlite: Sqlite): void {
  outdoLostCommits(sqlite);
  // A subscriber may have seen the lost commits. Their files may be the only copy of their rows, so they are disowned.
  sqlite.run("DELETE FROM retention_leases; DELETE FROM starts");
}

/** Makes the sinks take the coming commits, whatever the lost ones have sent them. */
export function outdoLostCommits(sqlite: Sqlite): void {
  // A sink that cannot be replaced is checked. If an earlier restore's check is still due, that one covers both.
  sqlite.run(`UPDATE job_progress SET progress = json_insert(progress, '$.restored', json_object(
                'version', (SELECT number FROM commit_clock), 'state', progress -> '$.lastStep.sinkState'))
              WHERE id IN (SELECT id FROM jobs WHERE json ->> '$.role' = 'publishes' AND NOT json ->> '$.sink.mirrors'
                                                 AND json ->> '$.sink.isTransactional' IS NULL)`);
  // A topic remembers the number of the last commit that it was sent, so the lost commits' numbers must not come again.
  sqlite.run("UPDATE commit_clock SET number = MAX(number, ?)", [Date.now() * COMMITS_PER_MS]);
  // A mirror's folder may hold what those commits published, so it is written whole again.
  sqlite.run(`UPDATE job_progress SET progress = json_set(progress, '$.loaded', json('false'))
              WHERE id IN (SELECT id FROM jobs WHERE json ->> '$.sink.mirrors')`);
  // So may a lake's table, whose writer starts afresh when it has no state.
  sqlite.run(`UPDATE job_progress SET progress = json_replace(progress, '$.lastStep.sinkState', NULL)
              WHERE id IN (SELECT id FROM jobs WHERE json ->> '$.sink.isTransactional')`);
}
