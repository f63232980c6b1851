/**
 * Which segments make up each table at each commit. A segment is added and removed either by a
 * `change` of the table's rows or by a `merge`, which readers of the changelog pass over.
 */
import type { Segment, SegmentDraft } from "../storage/segment.ts";
import type { TableCommit } from "../storage/table-reader.ts";
import type { KnownPartitions } from "../storage/table-writer.ts";
import type { CatalogDatabase, Commit } from "./database.ts";
import { fromJson, toJson } from "./plain-json.ts";

type Cause = "change" | "merge";

interface SegmentRow {
  readonly id: number;
  readonly ordinal: number;
  readonly committed_ms: number;
  readonly added_at: number;
  readonly removed_at: number;
  readonly json: string;
  readonly file: string | null;
  readonly blob: Uint8Array | null;
}

function toSegment({ id, ordinal, committed_ms, json, file, blob }: SegmentRow): Segment {
  return { ...fromJson<SegmentDraft>(json), id, ordinal, committedMs: committed_ms, file, blob };
}

export class Segments {
  constructor(private readonly database: CatalogDatabase) {}

  /** The current segments, oldest first. */
  live(owner: string): Segment[] {
    return this.#live("TRUE", owner);
  }

  /** As they were at a commit, which must be pinned. */
  liveAt(owner: string, commitNumber: number): Segment[] {
    const sql = `SELECT * FROM segments WHERE owner = ?1 AND added_at <= ?2 AND (removed_at IS NULL OR removed_at > ?2)
                 ORDER BY ordinal, id`;
    return this.database.all<SegmentRow>(sql, owner, commitNumber).map(toSegment);
  }

  liveIn(owner: string, partition: string): Segment[] {
    return this.#live("partition = ?", owner, partition);
  }

  partitions(owner: string): KnownPartitions {
    const sql = `SELECT partition, json ->> 'digest' AS digest FROM segments
                 WHERE owner = ? AND removed_at IS NULL GROUP BY partition`;
    const rows = this.database.all<{ partition: string; digest: string | null }>(sql, owner);
    return new Map(rows.map(({ partition, digest }) => [partition, digest]));
  }

  /** The last commit that changed the rows; 0 if none has. */
  version(owner: string): number {
    const sql = "SELECT commit_number FROM versions WHERE owner = ?";
    return this.database.all<{ commit_number: number }>(sql, owner)[0]?.commit_number ?? 0;
  }

  rowCount(owner: string): number {
    const sql = "SELECT TOTAL(json ->> 'weight') AS weight FROM segments WHERE owner = ? AND removed_at IS NULL";
    return this.database.all<{ weight: number }>(sql, owner)[0].weight;
  }

  /** The commits after one and up to another that changed the rows. */
  commitsBetween(owner: string, after: number, upTo: number): TableCommit[] {
    const changed = (event: "added" | "removed"): Map<number, SegmentRow[]> => {
      const sql = `SELECT * FROM segments WHERE owner = ? AND ${event}_at > ? AND ${event}_at <= ?
                   AND ${event}_by = 'change' ORDER BY ordinal, id`;
      return Map.groupBy(this.database.all<SegmentRow>(sql, owner, after, upTo), (row) => row[`${event}_at`]);
    };
    const [added, removed] = [changed("added"), changed("removed")];
    return [...new Set([...added.keys(), ...removed.keys()])]
      .sort((a, b) => a - b)
      .map((number) => ({
        number,
        added: added.get(number)?.map(toSegment) ?? [],
        removed: removed.get(number)?.map(toSegment) ?? [],
      }));
  }

  change(commit: Commit, owner: string, added: readonly SegmentDraft[], removed: readonly Segment[]): void {
    this.#remove(commit, removed, "change");
    for (const draft of added) this.#insert(commit, owner, draft, "change", commit.number);
    this.database.run("REPLACE INTO versions VALUES (?, ?)", owner, commit.number);
  }

  /** Returns false, and does nothing, if any of the old segments has gone meanwhile. */
  merge(commit: Commit, owner: string, old: readonly Segment[], drafts: readonly SegmentDraft[]): boolean {
    const live = new Set(this.liveIn(owner, old[0].partition.path).map((segment) => segment.id));
    if (!old.every((segment) => live.has(segment.id))) return false;
    this.#remove(commit, old, "merge");
    for (const draft of drafts) this.#insert(commit, owner, draft, "merge", old[0].ordinal);
    return true;
  }

  /** Hands the current segments to another owner, as a change made by this commit. */
  transfer(commit: Commit, from: string, to: string): void {
    const sql =
      "UPDATE segments SET owner = ?, added_at = ?, added_by = 'change' WHERE owner = ? AND removed_at IS NULL";
    this.database.run(sql, to, commit.number, from);
  }

  clear(commit: Commit, owner: string): void {
    this.#remove(commit, this.live(owner), "change");
    this.database.run("DELETE FROM versions WHERE owner = ?", owner);
  }

  /** Forgets the removed segments that no reader at `oldestRead` and no job's cursor needs, and returns their files. */
  forgetUnneeded(owner: string, oldestRead: number): string[] {
    const sql = `
      WITH cursor (oldest) AS (SELECT COALESCE(MIN(commit_number), ?2) FROM job_cursors WHERE table_id = ?1)
      DELETE FROM segments
      WHERE owner = ?1 AND removed_at <= ?2
        AND (added_by = 'merge' OR added_at <= (SELECT oldest FROM cursor))
        AND (removed_by = 'merge' OR removed_at <= (SELECT oldest FROM cursor))
      RETURNING file`;
    return this.database.all<{ file: string | null }>(sql, owner, oldestRead).flatMap(({ file }) => file ?? []);
  }

  hasRemovedAfter(owner: string, commitNumber: number): boolean {
    const sql = "SELECT 1 FROM segments WHERE owner = ? AND removed_at > ? LIMIT 1";
    return this.database.all(sql, owner, commitNumber).length > 0;
  }

  owners(): string[] {
    return this.database.all<{ owner: string }>("SELECT DISTINCT owner FROM segments").map((row) => row.owner);
  }

  files(): string[] {
    return this.database.all<{ file: string }>("SELECT file FROM segments WHERE file IS NOT NULL").map((r) => r.file);
  }

  #live(condition: string, ...parameters: string[]): Segment[] {
    const sql = `SELECT * FROM segments WHERE owner = ? AND removed_at IS NULL AND ${condition} ORDER BY ordinal, id`;
    return this.database.all<SegmentRow>(sql, ...parameters).map(toSegment);
  }

  #insert(commit: Commit, owner: string, draft: SegmentDraft, by: Cause, ordinal: number): void {
    const { file, blob, ...details } = draft;
    this.database.run(
      `INSERT INTO segments (owner, partition, ordinal, added_at, added_by, committed_ms, json, file, blob)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[owner, draft.partition.path, ordinal, commit.number, by, commit.timeMs, toJson(details), file, blob],
    );
  }

  #remove(commit: Commit, segments: readonly Segment[], by: Cause): void {
    for (const { id } of segments) {
      this.database.run("UPDATE segments SET removed_at = ?, removed_by = ? WHERE id = ?", commit.number, by, id);
    }
  }
}
