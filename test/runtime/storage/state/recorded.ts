/** What the catalog does for a job's state, in a scratch folder. */
import { onTestFinished } from "bun:test";
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { newStartId } from "../../../../runtime/storage/directory/own-files.ts";
import { FileSet } from "../../../../runtime/storage/directory/stored-bytes.ts";
import { ONLY_SHARE } from "../../../../runtime/storage/state/checkpoint.ts";
import { JobState } from "../../../../runtime/storage/state/job-state.ts";
import { systemClock } from "../../../../runtime/system/clock.ts";
import { systemDisk } from "../../../../runtime/system/disk.ts";
import { LIMITS } from "../../../../runtime/system/limits.ts";
import { newKernel } from "../../../../runtime/system/wasm-modules.ts";
import { scratchFolder } from "../../../support/engine.ts";

const kernel = newKernel();

export function useLimits(limits) {
  const usual = { ...LIMITS };
  onTestFinished(() => Object.assign(LIMITS, usual));
  Object.assign(LIMITS, limits);
}

export class Recorded {
  parts = [];
  /** How often, and how much, files have been read by position. */
  reads = { count: 0, bytes: 0 };

  constructor() {
    this.folder = scratchFolder();
    const open = (path) => {
      const file = systemDisk.open(path);
      const read = (target, position) => {
        this.reads = { count: this.reads.count + 1, bytes: this.reads.bytes + target.length };
        return file.read(target, position);
      };
      return { ...file, read };
    };
    // No power is cut here, so nothing waits for a sync.
    const write = (path, parts) => void systemDisk.append(path, parts);
    const disk = { ...systemDisk, open, write, syncDirectory() {}, async syncInBackground() {} };
    this.context = { disk, clock: systemClock, kernel, paths: { dataDirectory: this.folder, startId: newStartId() } };
  }

  open(share = {}) {
    return new JobState(this.context, this.parts, { ...ONLY_SHARE, holds: () => true, keyColumns: () => [], ...share });
  }

  /** Takes each state with the last arguments of its `checkpoint`. */
  async commit(...shares) {
    using files = new FileSet(this.context);
    const checkpoints = [];
    for (const [state, ...rest] of shares) checkpoints.push(await state.checkpoint(files, ...rest));
    files.publish();
    const removed = new Set(checkpoints.flatMap((checkpoint) => checkpoint.removed));
    const before = this.files;
    this.parts = [...this.parts.filter(({ id }) => !removed.has(id)), ...checkpoints.flatMap(({ parts }) => parts)];
    for (const file of before.filter((one) => !this.files.includes(one))) rmSync(join(this.folder, file));
  }

  get files() {
    return [...new Set(this.parts.flatMap(({ file }) => file ?? []))].sort();
  }

  get filesOnDisk() {
    const folder = join(this.folder, "state");
    return (existsSync(folder) ? readdirSync(folder) : []).map((name) => join("state", name)).sort();
  }

  get runs() {
    return new Set(this.parts.flatMap(({ contents }) => contents.age ?? [])).size;
  }
}

/** A dataflow with one table, called `t`, of so many rows. */
export function source(rows, changes = [], whole = changes) {
  return {
    tableSizes: () => new Map([["t", { rows, bytes: 0 }]]),
    checkpoint: (isWhole) => (isWhole("t") ? whole : changes).map((batch) => ({ table: "t", batch })),
  };
}
