/** The changelog that is kept for subscribers, who may come back after a restart, and what keeping it costs. */
import { limit } from "../../../core/limits.ts";
import { LIMITS } from "../../system/limits.ts";
import type { CatalogDatabase } from "../sqlite/database.ts";
import { toJson } from "../sqlite/plain-json.ts";

export interface RetentionLease {
  readonly tableId: string;
  /** The columns and the key that the kept changes have. */
  readonly shape: string;
  /** The commit at which the table is pinned, and the last one up to it that changed the rows. */
  readonly pinnedAt: number;
  readonly oldestVersion: number;
  readonly untilMs: number;
}

export class Leases {
  constructor(private readonly database: CatalogDatabase) {}

  all(): RetentionLease[] {
    return this.database
      .all<{ json: string }>("SELECT json FROM retention_leases")
      .map(({ json }) => this.database.parse<RetentionLease>(json));
  }

  put(lease: RetentionLease): void {
    this.database.run("INSERT OR REPLACE INTO retention_leases VALUES (?, ?)", lease.tableId, toJson(lease));
  }

  remove(tableId: string): void {
    this.database.run("DELETE FROM retention_leases WHERE table_id = ?", tableId);
  }

  /** The first commit from `pinnedAt` on at which a pin keeps no more removed segments than the limits allow. */
  affordablePin(tableId: string, pinnedAt: number): number {
    const sql = `
      SELECT MAX(removed_at) AS at FROM (
        SELECT removed_at, COUNT(*) OVER newer AS count, TOTAL(json ->> 'bytes') OVER newer AS bytes
        FROM segments WHERE owner = ? AND removed_at > ? WINDOW newer AS (ORDER BY removed_at DESC))
      WHERE count > ? OR bytes > ?`;
    return this.#commit(sql, tableId, pinnedAt, LIMITS.retainedSegments, limit("changelog-size")) ?? pinnedAt;
  }

  /** The last commit that changed the rows, after a pin and up to `upTo`. */
  lastChange(tableId: string, pinnedAt: number, upTo: number): number | undefined {
    const by = (event: string): string =>
      `SELECT ${event}_at AS at FROM segments
       WHERE owner = ?1 AND ${event}_by = 'change' AND ${event}_at > ?2 AND ${event}_at <= ?3`;
    return this.#commit(
      `SELECT MAX(at) AS at FROM (${by("added")} UNION ALL ${by("removed")})`,
      tableId,
      pinnedAt,
      upTo,
    );
  }

  /** How far a reader at `cursor` should read at once, as it loads the small segments. Without a bound, it reads to the present. */
  endOfStride(tableId: string, cursor: number): number | undefined {
    const sql = `SELECT added_at AS at FROM segments WHERE owner = ? AND added_at > ? AND added_by = 'change'
                 ORDER BY added_at LIMIT 1 OFFSET ?`;
    return this.#commit(sql, tableId, cursor, LIMITS.strideSegments);
  }

  #commit(sql: string, ...parameters: (string | number)[]): number | undefined {
    return this.database.all<{ at: number | null }>(sql, ...parameters)[0]?.at ?? undefined;
  }
}
