import type { UserFunctions } from "../functions/user-functions.ts";
import type { StoredBytes } from "../storage/directory/stored-bytes.ts";
import { History } from "./jobs/history.ts";
import { Jobs } from "./jobs/jobs.ts";
import { SkippedRecords } from "./jobs/skipped-records.ts";
import { Objects } from "./objects/objects.ts";
import { Leases } from "./segments/leases.ts";
import { RemovedSegments } from "./segments/removed-segments.ts";
import { Segments } from "./segments/segments.ts";
import { CatalogDatabase } from "./sqlite/database.ts";
import { Identity } from "./sqlite/identity.ts";
import { Users } from "./users.ts";

/** Everything that SQLite holds. It is read at any time, on the main thread, and written inside `commit`. */
export class Catalog extends CatalogDatabase {
  readonly objects = new Objects(this);
  readonly segments = new Segments(this);
  readonly removedSegments = new RemovedSegments(this, this.segments);
  readonly leases = new Leases(this);
  readonly jobs = new Jobs(this);
  readonly history = new History(this);
  readonly skipped = new SkippedRecords(this);
  readonly identity = new Identity(this);
  readonly users = new Users(this);
  /** The functions are not stored, because they come with the process. */
  functions?: UserFunctions;

  /** The files of all segments and checkpoints. Two jobs may share one. */
  files(): string[] {
    return [...this.segments.files(), ...this.jobs.checkpointFiles()];
  }

  /** Once each, with its size and its checksum. */
  describeFiles(files: readonly string[]): StoredBytes[] {
    if (files.length === 0) return [];
    const sql = `SELECT file, NULL AS blob, json ->> 'bytes' AS bytes, json ->> 'checksum' AS checksum
                 FROM segments WHERE file IN (SELECT value FROM json_each(?1))
                 UNION SELECT file, NULL, bytes, checksum
                 FROM job_checkpoints WHERE file IN (SELECT value FROM json_each(?1))`;
    return this.all(sql, JSON.stringify(files));
  }
}
