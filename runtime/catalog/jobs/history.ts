/** What has happened to each table: its refreshes, its definitions, and the uploads it has acknowledged. */
import type { Value } from "../../../core/types/value.ts";
import { LIMITS } from "../../system/limits.ts";
import type { MaterializedTable } from "../objects/definitions.ts";
import type { CatalogDatabase, Commit } from "../sqlite/database.ts";
import { toJson } from "../sqlite/plain-json.ts";

/** Values of some partition columns. It stands for every partition that has them. */
export type PartitionSpec = readonly (readonly [column: string, value: Value])[];

/** The first and the last of the schedule's ticks that one run stands for. */
export interface Ticks {
  readonly firstMs: number;
  readonly lastMs: number;
}

/** What a FULL table with date-formatters remembers of its input. A date is the values of `columns`, as JSON. */
export interface Ledger {
  /** The job whose positions and cursors say how far the input has been looked at. */
  readonly jobId: string;
  readonly columns: readonly string[];
  /** What is known of each input, by relation id. */
  readonly inputs: Readonly<Record<string, TrackedInput>>;
  /** The dates with input that their partitions lack. */
  readonly stale: readonly string[];
  /** The dates whose partitions hold input that the sources have lost. */
  readonly expired: readonly string[];
}

export interface TrackedInput {
  /** For each split, how many of its rows feed each date. */
  readonly tallies: readonly (readonly [split: string, rows: Record<string, number>])[];
  /** The version that was last looked at, if the input is a stored table. */
  readonly version: number;
}

/**
 * A FULL refresh, the load with which a continuous job starts, a later step at which it failed or went on again, or a
 * record skipped by RESUME. Those that have not ended are the queue.
 */
export interface Run {
  readonly id: string;
  readonly tableId: string;
  readonly jobId: string;
  readonly kind: "INITIAL" | "SCHEDULED" | "MANUAL" | "EVOLUTION" | "ROLLBACK" | "STEP" | "SKIP";
  readonly status: "RUNNING" | "FINISHED" | "FAILED" | "CANCELED";
  readonly startedMs: number;
  /** Set on a continuous job's load that follows a failed one. The first has the job's own id. */
  readonly isReload?: boolean;
  /** The scope is empty if the run covers the whole table. */
  readonly scope: PartitionSpec;
  readonly ticks?: Ticks;
  readonly durationMs?: number;
  /** The paths of the partitions that it rewrote or dropped. */
  readonly partitions?: readonly string[];
  readonly rowsRead?: number;
  readonly rowsWritten?: number;
  /** Why the run failed. If it finished, this is a warning. */
  readonly error?: string;
  /** The page of its job, if that ran on a cluster. */
  readonly link?: string;
}

export interface DefinitionRecord {
  readonly tableId: string;
  readonly version: number;
  readonly createdMs: number;
  readonly statement: string;
  readonly rolledBackTo: number | null;
}

export interface Receipt {
  readonly rowCount: number;
  /** The digest of the upload's body. A receipt without one matches any body. */
  readonly digest: string | null;
}

export class History {
  constructor(private readonly database: CatalogDatabase) {}

  /** The runs of one table, or of all, the oldest first. */
  runs(tableId: string | null): Run[] {
    return this.#runs("?1 IS NULL OR table_id = ?1", tableId);
  }

  unfinishedRuns({ id, tableId }: { id: string; tableId: string }): Run[] {
    return this.#runs("table_id = ? AND json ->> 'status' = 'RUNNING' AND json ->> 'jobId' = ?", tableId, id);
  }

  lastFailedRun({ id, tableId }: { id: string; tableId: string }): Run | undefined {
    return this.#runs("table_id = ? AND json ->> 'status' = 'FAILED' AND json ->> 'jobId' = ?", tableId, id).at(-1);
  }

  putRun(run: Run): void {
    const { id, tableId } = run;
    this.database.run(
      "INSERT INTO runs VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET json = ?3",
      id,
      tableId,
      toJson(run),
    );
    this.database.run(
      `DELETE FROM runs WHERE table_id = ?1 AND json ->> 'status' <> 'RUNNING'
         AND rowid <= (SELECT rowid FROM runs WHERE table_id = ?1 ORDER BY rowid DESC LIMIT 1 OFFSET ?2)`,
      ...[tableId, LIMITS.historyRuns],
    );
  }

  endRun(commit: Commit, run: Run, outcome: Pick<Run, "status"> & Partial<Run>): void {
    this.putRun({ ...run, durationMs: commit.timeMs - (outcome.startedMs ?? run.startedMs), ...outcome });
  }

  removeRuns(tableId: string): void {
    this.database.run("DELETE FROM runs WHERE table_id = ?", tableId);
  }

  ledger(tableId: string): Ledger | undefined {
    const [row] = this.database.all<{ json: string }>("SELECT json FROM ledgers WHERE table_id = ?", tableId);
    return row && this.database.parse(row.json, JSON.parse);
  }

  putLedger(tableId: string, ledger: Ledger): void {
    this.database.run("REPLACE INTO ledgers VALUES (?, ?)", tableId, JSON.stringify(ledger));
  }

  removeLedger(tableId: string): void {
    this.database.run("DELETE FROM ledgers WHERE table_id = ?", tableId);
  }

  /** Of one table, the oldest first, or else of all. */
  definitions(tableId?: string): DefinitionRecord[] {
    return this.database.all(
      `SELECT table_id AS tableId, version, created_ms AS createdMs, statement, rolled_back_to AS rolledBackTo
       FROM definitions ${tableId ? "WHERE table_id = ? ORDER BY version" : ""}`,
      ...(tableId ? [tableId] : []),
    );
  }

  /** When this version was recorded. */
  definedMs({ id, materialization }: MaterializedTable): number | null {
    const sql = "SELECT created_ms AS createdMs FROM definitions WHERE table_id = ? AND version = ?";
    return (
      this.database.all<Pick<DefinitionRecord, "createdMs">>(sql, id, materialization.version)[0]?.createdMs ?? null
    );
  }

  addDefinition(commit: Commit, { id, materialization }: MaterializedTable): void {
    const { version, statement, rolledBackTo = null } = materialization;
    const sql = "INSERT OR IGNORE INTO definitions VALUES (?, ?, ?, ?, ?)";
    this.database.run(sql, id, version, commit.timeMs, statement, rolledBackTo);
  }

  /** The receipt of the upload with this Idempotency-Key, if that was committed. */
  receipt(tableId: string, key: string): Receipt | undefined {
    const sql = "SELECT row_count AS rowCount, digest FROM receipts WHERE table_id = ? AND key = ?";
    return this.database.all<Receipt>(sql, tableId, key)[0];
  }

  addReceipt(commit: Commit, tableId: string, key: string, { rowCount, digest }: Receipt): void {
    this.database.run("DELETE FROM receipts WHERE created_ms < ?", commit.timeMs - LIMITS.receiptMs);
    this.database.run("INSERT INTO receipts VALUES (?, ?, ?, ?, ?)", tableId, key, rowCount, commit.timeMs, digest);
  }

  #runs(condition: string, ...parameters: (string | null)[]): Run[] {
    const sql = `SELECT json FROM runs WHERE ${condition} ORDER BY rowid`;
    return this.database.all<{ json: string }>(sql, ...parameters).map((row) => this.database.parse<Run>(row.json));
  }
}
