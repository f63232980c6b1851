import type { StoredBytes } from "../storage/directory/stored-bytes.ts";

/** The backup that a running engine keeps current. `runtime/integrity` has it. */
export interface KeptBackup {
  readonly status: BackupStatus;
  /**
   * Ships files before the commit that will record them, which can wait, so that the commits after it need not wait for
   * them. The target keeps them until the result is disposed. It never fails: what it leaves is shipped with that commit.
   */
  shipAhead(written: readonly StoredBytes[], signal: AbortSignal): Promise<Disposable>;
  /** Ships the commits so far at once. It never fails, and does not wait for a target that is failing or far behind. */
  catchUp(signal: AbortSignal): Promise<void>;
  /** Ships the last commits, if the target can be reached. */
  close(): Promise<void>;
}

export interface BackupStatus {
  /** The age of the oldest commit that the backup lacks, or 0 if it has them all. */
  readonly lagMs: number;
  /** Since the start: the bytes that were shipped, and the tries that failed. */
  readonly bytes: number;
  readonly errors: number;
}
