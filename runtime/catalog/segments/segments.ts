/**
 * Which segments make up each table at each commit. A segment is added and removed either by a
 * `change` of the table's rows or by a `merge`, which readers of the changelog pass over. Those of the table's previous
 * version are marked as kept. When the table has no more need of such a one, it passes to the job that keeps it.
 */

import type { Segment, SegmentDraft } from "../../storage/tables/segment.ts";
import type { TableCommit } from "../../storage/tables/table-reader.ts";
import type { KnownPartitions } from "../../storage/tables/table-writer.ts";
import type { Damage } from "../../system/errors.ts";
import type { CatalogDatabase, Commit } from "../sqlite/database.ts";
import { toJson } from "../sqlite/plain-json.ts";
import { SegmentCache } from "./segment-cache.ts";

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

export interface SegmentFile {
  readonly id: number;
  readonly owner: string;
  readonly file: string;
}

interface Marks {
  readonly changed_at: number;
  readonly expired_at: number;
  readonly trimmed_to: number;
}

const WITH_BLOBS = "segments LEFT JOIN segment_blobs USING (id)";

export class Segments {
  readonly #cache = new SegmentCache();
  readonly #toSegment = ({ id, ordinal, committed_ms, json, file, blob }: SegmentRow): Segment => ({
    ...this.database.parse<SegmentDraft>(json),
    id,
    ordinal,
    committedMs: committed_ms,
    file,
    blob,
  });

  constructor(private readonly database: CatalogDatabase) {}

  /** The current segments, oldest first. */
  live(owner: string): Segment[] {
    const sql = `SELECT * FROM ${WITH_BLOBS} WHERE owner = ? AND removed_at IS NULL ORDER BY ordinal, id`;
    return this.database.all<SegmentRow>(sql, owner).map(this.#toSegment);
  }

  /** The segments that were current at a commit, which must be pinned. */
  liveAt(owner: string, commitNumber: number): readonly Segment[] {
    // It is written so that SQLite passes over the older segments that the changelog keeps, which may be many.
    const sql = `SELECT id FROM (SELECT id, ordinal, added_at FROM segments WHERE owner = ?1 AND removed_at IS NULL
                 UNION ALL SELECT id, ordinal, added_at FROM segments WHERE owner = ?1 AND removed_at > ?2)
                 WHERE +added_at <= ?2 ORDER BY ordinal, id`;
    const ids = this.database.recall<{ id: number }>(sql, owner, commitNumber).map(({ id }) => id);
    const load = (id: number): Segment =>
      this.#toSegment(this.database.all<SegmentRow>(`SELECT * FROM ${WITH_BLOBS} WHERE id = ?`, id)[0]);
    // The ids of a transaction that is rolled back are given out again.
    return this.database.isInTransaction ? ids.map(load) : this.#cache.get(owner, ids, load);
  }

  /** All segments, including those that have been removed and are kept for a reader. */
  recorded(owner: string): Segment[] {
    return this.database.all<SegmentRow>(`SELECT * FROM ${WITH_BLOBS} WHERE owner = ?`, owner).map(this.#toSegment);
  }

  /** The current segments of one partition. They lack their blobs, which `loaded` adds. */
  liveIn(owner: string, partition: string): Segment[] {
    const sql = `SELECT *, NULL AS blob FROM segments WHERE owner = ? AND removed_at IS NULL AND partition = ?
                 ORDER BY ordinal, id`;
    return this.database.all<SegmentRow>(sql, owner, partition).map(this.#toSegment);
  }

  loaded(segment: Segment): Segment {
    const [row] = this.database.all<Pick<Segment, "blob">>("SELECT blob FROM segment_blobs WHERE id = ?", segment.id);
    return { ...segment, ...row };
  }

  partitions(owner: string): KnownPartitions {
    const sql = `SELECT partition, json ->> 'digest' AS digest FROM segments
                 WHERE owner = ? AND removed_at IS NULL GROUP BY partition`;
    const rows = this.database.all<{ partition: string; digest: string | null }>(sql, owner);
    return new Map(rows.map(({ partition, digest }) => [partition, digest]));
  }

  partitionsOlderThan(owner: string, cutoffMs: number): string[] {
    const sql = `SELECT DISTINCT partition FROM segments
                 WHERE owner = ? AND removed_at IS NULL AND COALESCE(json ->> '$.times.oldestMs', committed_ms) <= ?`;
    return this.database.all<{ partition: string }>(sql, owner, cutoffMs).map((row) => row.partition);
  }

  /** The last commit that changed or expired rows; 0 if none has. */
  version(owner: string): number {
    const { changed_at, expired_at } = this.marks(owner);
    return Math.max(changed_at, expired_at);
  }

  /** The last commit that added to the changelog; 0 if none has. */
  lastChange(owner: string): number {
    return this.marks(owner).changed_at;
  }

  /** When rows were first added after a reader's cursor. */
  firstAdditionMs(owner: string, cursor: number): number | undefined {
    const sql = `SELECT committed_ms FROM segments WHERE owner = ? AND added_at > ? AND added_by = 'change'
                 ORDER BY added_at LIMIT 1`;
    return this.database.all<SegmentRow>(sql, owner, cursor)[0]?.committed_ms;
  }

  /** The last commit that expired rows; 0 if none has. */
  lastExpiry(owner: string): number {
    return this.marks(owner).expired_at;
  }

  /** The commit from which a reader at `cursor` can go on, if rows before it have expired unread. */
  changesLostTo(owner: string, cursor: number): number | undefined {
    const { trimmed_to, expired_at } = this.marks(owner);
    return cursor < trimmed_to && cursor < expired_at ? trimmed_to : undefined;
  }

  rowCount(owner: string): number {
    const sql = "SELECT TOTAL(json ->> 'weight') AS weight FROM segments WHERE owner = ? AND removed_at IS NULL";
    return this.database.all<{ weight: number }>(sql, owner)[0].weight;
  }

  /** The commits after a cursor and up to a pin that changed the rows. If they were trimmed, one commit stands for all. */
  commitsBetween(owner: string, after: number, upTo: number): TableCommit[] {
    const { trimmed_to, changed_at } = this.marks(owner);
    if (after < trimmed_to) return [this.difference(owner, after, upTo)];
    if (changed_at > 0 && after >= changed_at) return [];
    const changed = (event: "added" | "removed"): Map<number, SegmentRow[]> => {
      const sql = `SELECT * FROM ${WITH_BLOBS} WHERE owner = ? AND ${event}_at > ? AND ${event}_at <= ?
                   AND ${event}_by = 'change' ORDER BY ordinal, id`;
      return Map.groupBy(this.database.all<SegmentRow>(sql, owner, after, upTo), (row) => row[`${event}_at`]);
    };
    const [added, removed] = [changed("added"), changed("removed")];
    return [...new Set([...added.keys(), ...removed.keys()])]
      .sort((a, b) => a - b)
      .map((number) => ({
        number,
        added: added.get(number)?.map(this.#toSegment) ?? [],
        removed: removed.get(number)?.map(this.#toSegment) ?? [],
      }));
  }

  change(commit: Commit, owner: string, added: readonly SegmentDraft[], removed: readonly Segment[]): void {
    this.#remove(commit, removed, "change");
    const { changed_at, expired_at } = this.marks(owner);
    for (const draft of added) {
      const mayHaveOrphans = (draft.hasDeletes && expired_at > 0) || undefined;
      this.#insert(commit, owner, { ...draft, mayHaveOrphans }, "change", commit.number);
    }
    // A cursor that was up to date has let merges go by, so the version that it now holds is the one just before.
    const sql =
      "UPDATE job_cursors SET commit_number = ?2 - 1 WHERE table_id = ?1 AND commit_number BETWEEN ?3 AND ?2 - 1";
    this.database.run(sql, owner, commit.number, changed_at);
    this.database.run(
      "INSERT INTO versions (owner, changed_at) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET changed_at = ?2",
      ...[owner, commit.number],
    );
  }

  markExpiry(commit: Commit, owner: string): void {
    this.database.run("UPDATE versions SET expired_at = ? WHERE owner = ?", commit.number, owner);
  }

  /** Returns false, and does nothing, if any of the old segments has gone meanwhile. */
  merge(commit: Commit, owner: string, old: readonly Segment[], drafts: readonly SegmentDraft[]): boolean {
    const sql = "SELECT 1 FROM segments WHERE id = ? AND owner = ? AND removed_at IS NULL";
    if (!old.every(({ id }) => this.database.all(sql, id, owner).length > 0)) return false;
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

  /** Marks the table's current segments as kept by the job. */
  keep(tableId: string, keeperId: string): void {
    this.database.run("UPDATE segments SET kept_by = ? WHERE owner = ? AND removed_at IS NULL", keeperId, tableId);
  }

  /** Oldest first, whether or not they have passed to the keeper yet. */
  kept(tableId: string, keeperId: string): Segment[] {
    const sql = `SELECT * FROM ${WITH_BLOBS} WHERE owner IN (?1, ?2) AND kept_by = ?2 ORDER BY ordinal, id`;
    return this.database.all<SegmentRow>(sql, tableId, keeperId).map(this.#toSegment);
  }

  stopKeeping(tableId: string): void {
    this.database.run("UPDATE segments SET kept_by = NULL WHERE owner = ? AND kept_by IS NOT NULL", tableId);
  }

  /** Gives a new owner these segments of the table, with their order and their rows' times. */
  copy(commit: Commit, tableId: string, owner: string, segments: readonly Segment[]): void {
    for (const { id: _id, ordinal, committedMs, ...draft } of segments) {
      this.#insert({ ...commit, timeMs: committedMs }, owner, draft, "change", ordinal);
    }
    // The owner's deletes may be of rows that had expired from the table.
    this.database.run("INSERT INTO versions VALUES (?, ?, ?, 0)", owner, commit.number, this.lastExpiry(tableId));
  }

  clear(commit: Commit, owner: string): void {
    const sql = "UPDATE segments SET removed_at = ?, removed_by = 'change' WHERE owner = ? AND removed_at IS NULL";
    this.database.run(sql, commit.number, owner);
    this.database.run("DELETE FROM versions WHERE owner = ?", owner);
  }

  liveFiles(owner: string): SegmentFile[] {
    const sql = "SELECT id, owner, file FROM segments WHERE owner = ? AND removed_at IS NULL AND file IS NOT NULL";
    return this.database.all(sql, owner);
  }

  setFile({ id, owner, file }: SegmentFile): void {
    this.database.invalidate(() => this.#cache.forget(owner));
    this.database.run("UPDATE segments SET file = ? WHERE id = ?", file, id);
  }

  owners(): string[] {
    return this.database.all<{ owner: string }>("SELECT DISTINCT owner FROM segments").map((row) => row.owner);
  }

  files(): string[] {
    return this.database.all<{ file: string }>("SELECT file FROM segments WHERE file IS NOT NULL").map((r) => r.file);
  }

  holding({ file, checksum }: Damage): { owner: string; removedAt: number | null; keptBy: string | null }[] {
    const sql = `SELECT owner, removed_at AS removedAt, kept_by AS keptBy FROM segments
                 WHERE file IS ? AND json ->> 'checksum' = ?`;
    return this.database.all(sql, file, checksum);
  }

  marks(owner: string): Marks {
    const [marks] = this.database.recall<Marks>("SELECT * FROM versions WHERE owner = ?", owner);
    return marks ?? { changed_at: 0, expired_at: 0, trimmed_to: 0 };
  }

  /** A commit that leads from one version to another, by replacing each partition whose segments differ. */
  difference(owner: string, from: number, to: number): TableCommit {
    const [before, after] = [this.liveAt(owner, from), this.liveAt(owner, to)];
    const differing = new Set(before.map(({ id }) => id)).symmetricDifference(new Set(after.map(({ id }) => id)));
    const paths = new Set(
      [...before, ...after].flatMap(({ id, partition }) => (differing.has(id) ? partition.path : [])),
    );
    const differs = ({ partition }: Segment): boolean => paths.has(partition.path);
    return { number: to, added: after.filter(differs), removed: before.filter(differs) };
  }

  #insert(commit: Commit, owner: string, draft: SegmentDraft, by: Cause, ordinal: number): void {
    const { file, blob, ...details } = draft;
    this.database.run(
      `INSERT INTO segments (owner, partition, ordinal, added_at, added_by, committed_ms, json, file)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[owner, draft.partition.path, ordinal, commit.number, by, commit.timeMs, toJson(details), file],
    );
    if (blob) this.database.run("INSERT INTO segment_blobs VALUES (last_insert_rowid(), ?)", blob);
  }

  #remove(commit: Commit, segments: readonly Segment[], by: Cause): void {
    for (const { id } of segments) {
      this.database.run("UPDATE segments SET removed_at = ?, removed_by = ? WHERE id = ?", commit.number, by, id);
    }
  }
}
