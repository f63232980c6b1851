/** Keeps a table healthy after each commit. In one that another has created, it touches only our own files, and no snapshot. */

import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { MS_PER_DAY } from "../../../../core/units.ts";
import type { Clock } from "../../../system/clock.ts";
import { inParallel } from "../../../system/parallel.ts";
import type { DataFile } from "../contract/files.ts";
import type { LakeTable } from "../contract/table.ts";
import type { Committer } from "./committer.ts";
import { copyRows, planMerges } from "./compaction.ts";
import { discard, FILES_AT_ONCE, NewFiles } from "./new-files.ts";
import type { Ownership } from "./ownership.ts";
import { expiredAmong } from "./retention.ts";

/** A younger file may belong to a commit that is still under way. */
const STRAY_AGE_MS = MS_PER_DAY;

export class Upkeep {
  #sweptMs = -Infinity;
  /** The paths of small files that merging would make no larger. */
  readonly #full = new Set<string>();

  constructor(
    private readonly committer: Committer,
    private readonly ownership: Ownership,
    private readonly context: { readonly kernel: Kernel; readonly clock: Clock },
  ) {}

  async run(lastWritten: NewFiles): Promise<void> {
    for (const path of lastWritten.full) this.#full.add(path);
    await this.#compact(this.committer.table);
    await this.#expire(this.committer.table);
  }

  async #compact(table: LakeTable): Promise<void> {
    const { committer } = this;
    const files = table.current ? await table.files(table.current) : [];
    const groups = table.merging?.plan(files) ?? this.#plan(table, files);
    if (groups.length === 0) return;
    const merged = groups.flat();
    const added = (await inParallel(groups, FILES_AT_ONCE, (group) => this.#merge(table, group))).flat();
    const isDone = await committer.commit(async (latest) => {
      const live = new Map((latest.current ? await latest.files(latest.current) : []).map((file) => [file.path, file]));
      const removed = merged.flatMap(({ path, deletes }) => {
        const file = live.get(path);
        return file && file.deletes?.id === deletes?.id ? file : [];
      });
      // Another writer has changed some of these rows, which the merged files would undo.
      if (removed.length < merged.length) return undefined;
      return { kind: "compaction", added, removed, deleted: [], version: committer.published ?? 0 };
    });
    // A merge by key may only have moved a file to another level.
    if (!isDone)
      await discard(
        table,
        added.filter(({ path }) => !merged.some((file) => file.path === path)),
      );
  }

  #plan(table: LakeTable, files: readonly DataFile[]): DataFile[][] {
    const { ownership } = this;
    const ours = ownership.hasCreated(table) ? files : files.filter(({ path }) => ownership.isOurs(path));
    return planMerges(ours, ({ path }) => this.#full.has(path));
  }

  async #merge(table: LakeTable, group: readonly DataFile[]): Promise<DataFile[]> {
    const [{ kernel }, { newName }] = [this.context, this.ownership];
    if (table.merging) return table.merging.merge(group, newName, kernel);
    const merged = new NewFiles(table, kernel, newName);
    await copyRows(table, group, merged, kernel);
    for (const { path } of group) this.#full.delete(path);
    for (const path of merged.full) this.#full.add(path);
    return merged.finish();
  }

  async #expire(table: LakeTable): Promise<void> {
    if (!this.ownership.hasCreated(table)) return;
    const [{ isOurs }, nowMs] = [this.ownership, this.context.clock.nowMs()];
    const expired = expiredAmong(await table.history(), table.properties, nowMs);
    const next = expired.length > 0 ? await table.expire(expired, isOurs) : undefined;
    if (!next) return;
    this.committer.table = next;
    if (nowMs < this.#sweptMs + STRAY_AGE_MS) return;
    await next.removeStrays?.(isOurs, nowMs - STRAY_AGE_MS);
    this.#sweptMs = nowMs;
  }
}
