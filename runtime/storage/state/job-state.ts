/**
 * The state on disk of one dataflow, and its part of the memory budget. A table begins in the log, which costs least to
 * write, and is read whole at a restart. Once it is evicted or has grown large, it moves to sorted runs for good. Those
 * are read by key, so a restart only opens them.
 */
import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import type { StateSize } from "../../../core/dataflow/operator/operator.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { keyGroupsOf } from "../../../core/kernel/key-groups.ts";
import { RowCodec } from "../../../core/kernel/runs/row-codec.ts";
import type { Wanted } from "../../../core/kernel/runs/run-kernel.ts";
import type { Stashed, StateStorage, StoredTable, TableLayout } from "../../../core/kernel/stored-state.ts";
import { LIMITS } from "../../system/limits.ts";
import { collectIfOverBudget } from "../../system/memory.ts";
import { politely } from "../../system/turns.ts";
import { newSpillPath } from "../directory/own-files.ts";
import { asBlob, type FileSet } from "../directory/stored-bytes.ts";
import {
  type Checkpoint,
  NO_CHECKPOINT,
  newPart,
  ONLY_SHARE,
  partsOfKind,
  type StatePart,
  type TableCounts,
} from "./checkpoint.ts";
import { Inheritance, type StateShare } from "./inheritance.ts";
import { StateLog, type StateRows } from "./log.ts";
import { type RunContext, RunStore, type RunTable } from "./run-store.ts";
import { Stash } from "./stash.ts";
import { StateMemory } from "./state-memory.ts";

/** A low estimate of the memory that a byte of the log becomes. Too low a one only costs an eviction. */
const MEMORY_PER_LOGGED_BYTE = 1.5;

/** What a checkpoint is taken of. A dataflow is one. */
export interface StateSource {
  checkpoint(isWhole: (table: string) => boolean): Iterable<StateRows>;
  tableSizes(): ReadonlyMap<string, StateSize>;
}

export class JobState implements StateStorage {
  readonly memory: StateMemory;
  readonly #log: StateLog;
  readonly #stash: Stash;
  readonly #layouts = new Map<string, TableLayout>();
  readonly #inRuns = new Map<string, RunTable>();
  readonly #earliest = new Map<string, () => readonly number[]>();
  /** Until the log has been read. */
  #inherited: Inheritance | undefined;
  #runs: RunStore | undefined;
  /** Set while the log has rows that are not this share's, or that are now in runs. */
  #isLogStale: boolean;
  /** The parts of another arrangement, which the first commit removes. */
  #outdated: string[];
  #rowCounts: { readonly id: string; readonly json?: string } | undefined;

  /** The kernel is the dataflow's. The parts are all those of the job. */
  constructor(
    private readonly context: RunContext & { readonly kernel: Kernel },
    parts: readonly StatePart[],
    private readonly share: StateShare,
  ) {
    this.#inherited = new Inheritance(context, parts, share);
    const { isRearranged, rowCounts } = this.#inherited;
    const own = isRearranged ? [] : this.#inherited.parts;
    const [counts] = partsOfKind(own, "row counts");
    this.#log = new StateLog(context, share, partsOfKind(own, "log"));
    this.#stash = new Stash({ disk: context.disk, newSpillPath: () => newSpillPath(context) });
    this.memory = new StateMemory(() => context.kernel.residentBytes + (this.#runs?.residentBytes ?? 0));
    this.#isLogStale = isRearranged;
    this.#outdated = isRearranged ? parts.map(({ id }) => id) : [];
    this.#rowCounts = counts && { id: counts.id, json: JSON.stringify(Object.fromEntries(rowCounts)) };
  }

  /** For rows that are evicted, but never committed. */
  static temporary(context: RunContext & { readonly kernel: Kernel }): JobState {
    return new JobState(context, [], { ...ONLY_SHARE, holds: () => true, keyColumns: () => [] });
  }

  get budgetBytes(): number {
    return this.memory.rowBytes;
  }

  open(name: string, layout: TableLayout): StoredTable {
    this.#layouts.set(name, layout);
    const inRuns = this.#inRuns;
    const read = (wanted: Wanted): Iterable<Batch> =>
      inRuns.has(name) ? this.#store.read(this.#runTable(name), wanted) : [];
    const { isRearranged, rowCounts } = this.#inherited as Inheritance;
    const [, ...earliestMs] = (!isRearranged && rowCounts.get(name)) || [];
    return {
      rowCount: this.#inherit(name),
      earliestMs: earliestMs.map((timeMs) => timeMs ?? -Infinity),
      keepEarliest: (read) => void this.#earliest.set(name, read),
      get isLogged() {
        return !inRuns.has(name);
      },
      get: (keys) => read({ kind: "keys", keys }),
      groups: (keys, limit) => read({ kind: "groups", keys, limit }),
      scan: () => read({ kind: "all" }),
      write: (changes) => this.#write(name, changes),
    };
  }

  stash(batch: Batch): Stashed {
    return this.#stash.add(batch);
  }

  /** Once, after all tables have been opened: the rows to restore. */
  *logged(): Generator<StateRows> {
    const inherited = this.#inherited as Inheritance;
    this.#inherited = undefined;
    const unknown = inherited.rowCounts.keys().find((table) => !this.#layouts.has(table));
    if (unknown !== undefined) throw new Error(`The checkpoint has a state table '${unknown}' that its plan lacks`);
    yield* inherited.logged(this.#log, (table) => !this.#inRuns.has(table));
  }

  /** What a table takes on disk, outdated rows included. */
  bytesOf(table: string): number {
    return this.#inRuns.get(table)?.runs.reduce((sum, run) => sum + run.bytes, 0) ?? this.#log.bytesOf(table);
  }

  /** About how much more the whole state is than what is in memory. */
  coldBytes(source: Pick<StateSource, "tableSizes">): number {
    if (this.#inRuns.size === 0) return 0;
    return source
      .tableSizes()
      .entries()
      .reduce((sum, [table, { rows, bytes }]) => {
        const entries = this.#inRuns.get(table)?.runs.reduce((all, run) => all + run.entries, 0);
        return entries ? sum + Math.max(0, Math.round(this.bytesOf(table) * Math.min(1, rows / entries)) - bytes) : sum;
      }, 0);
  }

  /**
   * After a flush. If the result is not committed, this must be closed. A job that `mayEndSoon` will then drop its state, so
   * sorting a large table would be wasted.
   */
  async checkpoint(files: FileSet, source: StateSource, mayEndSoon = false): Promise<Checkpoint> {
    const sizes = source.tableSizes();
    const logged = [...sizes].filter(([table]) => !this.#inRuns.has(table));
    const mostBytes = mayEndSoon ? Infinity : LIMITS.loggedTableBytes;
    const moving = new Set(logged.flatMap(([table, { bytes }]) => (bytes > mostBytes ? [table] : [])));
    for (const table of moving) this.#runTable(table);
    const rewritesLog = this.#isLogStale || this.#log.isOvergrown(logged.reduce((sum, [, { rows }]) => sum + rows, 0));
    this.#isLogStale = false;
    const changes = source.checkpoint((table) => (this.#inRuns.has(table) ? moving.has(table) : rewritesLog));
    const log = await this.#log.write(files, rewritesLog, this.#divertToRuns(changes));
    const runs = (await this.#runs?.checkpoint((table) => sizes.get(table)?.rows ?? 0)) ?? NO_CHECKPOINT;
    const all = [log, runs, this.#checkpointRowCounts()];
    return {
      parts: all.flatMap(({ parts }) => parts),
      removed: [...this.#outdated.splice(0), ...all.flatMap(({ removed }) => removed)],
    };
  }

  /** Removes what has been written since the last checkpoint. */
  async close(): Promise<void> {
    this.memory[Symbol.dispose]();
    this.#stash[Symbol.dispose]();
    await this.#runs?.close();
  }

  get #store(): RunStore {
    this.#runs ??= new RunStore(this.context, this.share, () => this.memory.directoryBytes);
    return this.#runs;
  }

  /** Opens the table's runs if it has any, or if the log would not fit in memory. Returns how many rows they have. */
  #inherit(name: string): number {
    const inherited = this.#inherited as Inheritance;
    const { logBytes } = inherited;
    const isLogTooLarge = logBytes > LIMITS.inlineBytes && logBytes * MEMORY_PER_LOGGED_BYTE > this.budgetBytes;
    const count = inherited.rowCounts.get(name)?.[0];
    if (count === undefined && !isLogTooLarge) return 0;
    const codec = new RowCodec(this.#layouts.get(name) as TableLayout);
    const ofShares = inherited.runsOf(name);
    // Where each old shard had a table of its own, one's removal must not take another's row.
    const apart = this.share.keyColumns(name).length === 0 && ofShares.length > 1 ? ofShares.splice(0) : [];
    const table = this.#store.open(name, codec, ofShares.flat(), !inherited.isRearranged);
    this.#inRuns.set(name, table);
    if (count !== undefined && !inherited.isRearranged) return count;

    this.#isLogStale = true;
    for (const runs of apart) this.#write(name, this.#store.scanOnce(codec, runs));
    this.#write(
      name,
      inherited.logged(this.#log, (other) => other === name).map(({ batch }) => batch),
    );
    return this.#store.read(table, { kind: "all" }).reduce((rows, { length }) => rows + length, 0);
  }

  /** Moves the table to runs if it is not there yet. */
  #runTable(name: string): RunTable {
    return this.#inRuns.getOrInsertComputed(name, () => {
      this.#isLogStale = true;
      return this.#store.open(name, new RowCodec(this.#layouts.get(name) as TableLayout), [], false);
    });
  }

  #write(name: string, changes: Iterable<Batch>): void {
    const table = this.#runTable(name);
    for (const batch of changes) {
      this.#add(table, batch);
      // An eviction takes no turns, and makes as much garbage as it frees state.
      collectIfOverBudget();
    }
    this.#store.flush();
  }

  #add(table: RunTable, batch: Batch): void {
    const key = this.share.keyColumns(table.name);
    this.#store.add(table, batch, key.length > 0 ? keyGroupsOf(this.context.kernel, pickColumns(batch, key)) : null);
  }

  /** Passes on the changes that are for the log. */
  async *#divertToRuns(changes: Iterable<StateRows>): AsyncGenerator<StateRows> {
    for await (const rows of politely(changes)) {
      const table = this.#inRuns.get(rows.table);
      if (table) this.#add(table, rows.batch);
      else yield rows;
    }
  }

  #checkpointRowCounts(): Checkpoint {
    const countsOf = ({ name, rows }: RunTable): TableCounts => [rows, ...(this.#earliest.get(name)?.() ?? [])];
    const json = JSON.stringify(
      Object.fromEntries(this.#inRuns.values().map((table) => [table.name, countsOf(table)])),
    );
    const before = this.#rowCounts;
    if (json === (before?.json ?? "{}")) return NO_CHECKPOINT;
    const part = newPart(asBlob(Buffer.from(json)), this.share, { kind: "row counts" });
    this.#rowCounts = { id: part.id, json };
    return { parts: [part], removed: before ? [before.id] : [] };
  }
}
