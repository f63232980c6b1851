/**
 * The sorted runs of one share's tables, and the life of their files. A run counts only once a commit has
 * recorded it. Until then its files are this store's to remove.
 */
import type { Batch } from "../../../core/batch/batch.ts";
import type { RowCodec } from "../../../core/kernel/runs/row-codec.ts";
import { type OpenRunFile, RunKernel, type Wanted, type WriteOptions } from "../../../core/kernel/runs/run-kernel.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import { removeOrLeave } from "../directory/own-files.ts";
import { pathOf } from "../directory/stored-bytes.ts";
import { type Checkpoint, newPart, type RunFileContents, type Share, type StatePart } from "./checkpoint.ts";
import { type MergingTasks, mergeRuns, mergeSteps, type RunMerge, type RunSize, runsToMerge } from "./merge.ts";
import { type RunFile, RunFileReader } from "./run-files.ts";
import { UnsyncedFiles } from "./unsynced-files.ts";

/** One may be long, and the other then keeps the young runs few. */
const MOST_MERGES = 2;
/** A read by key costs one block, and each block so many bytes of index, which may take this share of the room in memory. */
const LEAST_BLOCK_BYTES = 4096;
const INDEX_BYTES_PER_BLOCK = 24;
const INDEX_SHARE = 1 / 2;

export interface RunContext extends Machine {
  readonly sideWorkers?: readonly TaskWorker<MergingTasks>[];
}

export type RunPart = StatePart<RunFileContents>;

interface Run extends RunSize {
  readonly age: number;
  readonly parts: readonly RunPart[];
  readonly files: readonly OpenRunFile[];
  isMerging: boolean;
}

export interface RunTable {
  readonly name: string;
  readonly codec: RowCodec;
  /** Newest first. */
  readonly runs: Run[];
  /** As of the last checkpoint, and Infinity if it has been written since. */
  rows: number;
}

export class RunStore {
  readonly #kernel = new RunKernel(newKernel());
  readonly #reader: RunFileReader;
  readonly #unsynced: UnsyncedFiles;
  readonly #tables: RunTable[] = [];
  /** The table whose changes are waiting to be sorted. */
  #unsorted: RunTable | undefined;
  readonly #added = new Set<RunPart>();
  #removed: string[] = [];
  /** Of the files that were written here, those that no commit has been given. */
  readonly #unrecorded = new Set<string>();
  /** Runs that have been merged away stay open while any read is under way. */
  readonly #retired: Run[] = [];
  #reads = 0;
  #hasFittedFilters = false;
  readonly #merges = new Set<Promise<void>>();
  readonly #closing = new AbortController();
  #failure: { readonly error: unknown } | undefined;

  constructor(
    private readonly context: RunContext,
    private readonly share: Share,
    /** How much the indexes and filters may take. */
    private readonly directoryRoom: () => number,
  ) {
    this.#reader = new RunFileReader(context, this.#kernel);
    this.#unsynced = new UnsyncedFiles(context);
  }

  get residentBytes(): number {
    return this.#kernel.kernel.residentBytes;
  }

  /** Takes the parts of each run, oldest first. Unless they are `recorded` as they are, the next commit records them. */
  open(name: string, codec: RowCodec, runs: readonly (readonly RunPart[])[], recorded: boolean): RunTable {
    const table: RunTable = { name, codec, runs: [], rows: Infinity };
    for (const parts of runs) {
      if (parts[0].contents.signature !== codec.signature) {
        throw new Error(`The runs of the state table '${name}' are not laid out as its plan says`);
      }
      table.runs.unshift(recorded ? this.#openRun(parts) : this.#newRun(table, table.runs.length, parts.map(fileOf)));
    }
    this.#tables.push(table);
    return table;
  }

  *read({ runs, codec }: RunTable, wanted: Wanted): Generator<Batch> {
    if (runs.length === 0) return;
    if (wanted.kind !== "all") this.#fitFilters();
    const open = runs.map(({ files }) => files);
    this.#reads++;
    try {
      yield* this.#kernel.read(open, codec, wanted);
    } finally {
      this.#reads--;
      this.#closeRetired();
    }
  }

  /** The rows of runs that belong to no table here. They are given oldest first. */
  *scanOnce(codec: RowCodec, runs: readonly (readonly RunPart[])[]): Generator<Batch> {
    const open = runs.toReversed().map((parts) => parts.map((part) => this.#reader.open(fileOf(part))));
    yield* this.#kernel.read(open, codec, { kind: "all" });
    for (const file of open.flat()) this.#kernel.close(file);
  }

  /** Reads show the changes once they have been flushed. */
  add(table: RunTable, changes: Batch, keyGroups: Int32Array | null): void {
    if (this.#unsorted !== table) this.flush();
    this.#unsorted = table;
    table.rows = Infinity;
    if (this.#kernel.add(table.codec, changes, keyGroups) >= bufferBytes(LIMITS.unsortedBytes)) this.flush();
  }

  flush(): void {
    this.#closing.signal.throwIfAborted();
    if (this.#failure) throw this.#failure.error;
    const table = this.#unsorted;
    if (!table) return;
    this.#unsorted = undefined;
    const written = this.#kernel.sort(this.#writeOptions(table.runs.length > 0), ({ bytes, summary }): RunFile => {
      const stored = this.#unsynced.write(bytes);
      if (stored.file) this.#unrecorded.add(stored.file);
      return { stored, summary, keyGroups: this.share.keyGroups };
    });
    if (written.length > 0) this.#addNewest(table, written);
    this.#mergeWhatIsDue();
  }

  /** The caller's commit then owns the files. `rowsOf` tells how many rows a table has. */
  async checkpoint(rowsOf: (table: string) => number): Promise<Checkpoint> {
    this.flush();
    await this.#unsynced.synced();
    for (const table of this.#tables) table.rows = rowsOf(table.name);
    this.#mergeWhatIsDue();
    const checkpoint = { parts: [...this.#added], removed: this.#removed };
    for (const { file } of checkpoint.parts) this.#unrecorded.delete(file as string);
    this.#added.clear();
    this.#removed = [];
    this.#reader.release();
    return checkpoint;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#merges);
    this.#reader.release();
    for (const file of this.#unrecorded) this.#removeIfUnrecorded(file);
  }

  /** Blocks grow with the state, so that the indexes do not outgrow the memory. */
  #writeOptions(keepsRemovals: boolean): WriteOptions {
    const bytes = this.#tables.flatMap(({ runs }) => runs).reduce((sum, run) => sum + run.bytes, 0);
    const mostBlocks = (this.directoryRoom() * INDEX_SHARE) / INDEX_BYTES_PER_BLOCK;
    const blockBytes = Math.max(LEAST_BLOCK_BYTES, Math.ceil(bytes / mostBlocks));
    return { fileBytes: bufferBytes(LIMITS.runFileBytes), blockBytes, keepsRemovals };
  }

  /** Files that take up where the newest run ends become part of it, unless a commit or a merge has that already. */
  #addNewest(table: RunTable, files: readonly RunFile[]): void {
    const [newest] = table.runs;
    const run = this.#newRun(table, (newest?.age ?? 0) + 1, files);
    const isOpen = newest && !newest.isMerging && this.#added.has(newest.parts[0]);
    // Small files are better merged, as each is a record of the catalog.
    if (
      !isOpen ||
      run.bytes <= LIMITS.inlineBytes ||
      !this.#kernel.endsBefore(newest.files[newest.files.length - 1], run.files[0])
    ) {
      table.runs.unshift(run);
      return;
    }
    const parts = run.parts.map((part) => ({ ...part, contents: { ...part.contents, age: newest.age } }));
    for (const part of run.parts) this.#added.delete(part);
    for (const part of parts) this.#added.add(part);
    table.runs[0] = runOf([...newest.parts, ...parts], [...newest.files, ...run.files]);
  }

  #mergeWhatIsDue(): void {
    for (const table of this.#tables) while (this.#beginMerge(table));
  }

  /** Returns whether there was one to begin. */
  #beginMerge(table: RunTable): boolean {
    const runs = runsToMerge(table.runs, table.rows);
    if (runs.length === 0) return false;
    const merge: RunMerge = {
      runs: runs.map(({ parts }) => parts.map(fileOf)),
      ...this.#writeOptions(runs.at(-1) !== table.runs.at(-1)),
      keyGroups: this.share.keyGroups,
    };
    if (runs.reduce((sum, run) => sum + run.bytes, 0) <= LIMITS.instantMergeBytes) {
      this.#replace(table, runs, finish(mergeSteps(this.context, this.#kernel, merge)));
      return true;
    }
    if (this.#merges.size >= MOST_MERGES) return false;
    for (const run of runs) run.isMerging = true;
    const merging: Promise<void> = this.#mergeInBackground(merge)
      .then((files) => {
        this.#merges.delete(merging);
        this.#replace(table, runs, files);
        if (!this.#closing.signal.aborted) this.#mergeWhatIsDue();
      })
      .catch((error: unknown) => {
        this.#failure ??= { error };
      });
    this.#merges.add(merging);
    return true;
  }

  #mergeInBackground(merge: RunMerge): Promise<RunFile[]> {
    const { signal } = this.#closing;
    const worker = this.context.sideWorkers?.at(-1);
    return (
      worker?.call("mergeRuns", merge, { signal }) ?? mergeRuns(this.context, new RunKernel(newKernel()), merge, signal)
    );
  }

  /** Puts a run of new files in the place of these neighbours. */
  #replace(table: RunTable, old: readonly Run[], files: readonly RunFile[]): void {
    for (const { stored } of files) if (stored.file) this.#unrecorded.add(stored.file);
    const added = files.length > 0 ? [this.#newRun(table, old[0].age, files)] : [];
    table.runs.splice(table.runs.indexOf(old[0]), old.length, ...added);
    for (const part of old.flatMap(({ parts }) => parts)) if (!this.#added.delete(part)) this.#removed.push(part.id);
    this.#retired.push(...old);
    this.#closeRetired();
  }

  #newRun({ name: table, codec: { signature } }: RunTable, age: number, files: readonly RunFile[]): Run {
    const parts = files.map(({ stored, summary, keyGroups }) =>
      newPart(stored, this.share, { kind: "run", table, signature, age, keyGroups, summary } as const),
    );
    for (const part of parts) this.#added.add(part);
    return this.#openRun(parts);
  }

  #openRun(parts: readonly RunPart[]): Run {
    this.#hasFittedFilters = false;
    const files = parts.map((part) => this.#reader.open(fileOf(part)));
    return runOf(parts, files);
  }

  #closeRetired(): void {
    if (this.#reads > 0 || this.#retired.length === 0) return;
    this.#reader.release();
    for (const { parts, files } of this.#retired.splice(0)) {
      for (const file of files) this.#kernel.close(file);
      for (const { file } of parts) if (file) this.#removeIfUnrecorded(file);
    }
  }

  #removeIfUnrecorded(file: string): void {
    if (!this.#unrecorded.delete(file)) return;
    this.#unsynced.forget(file);
    removeOrLeave(this.context, pathOf(this.context, file));
  }

  /** The smallest runs get their filters first, as each filter saves as many reads whatever its size. */
  #fitFilters(): void {
    if (this.#hasFittedFilters) return;
    this.#hasFittedFilters = true;
    const runs = this.#tables.flatMap((table) => table.runs).sort((a, b) => a.bytes - b.bytes);
    const files = runs.flatMap((run) => run.files);
    let room = files.reduce((left, { summary }) => left - summary.index.bytes, this.directoryRoom());
    const fitting = new Set<OpenRunFile>();
    for (const file of files) {
      room -= file.summary.filter.bytes;
      if (room >= 0) fitting.add(file);
      else this.#kernel.dropFilter(file);
    }
    for (const file of fitting) this.#kernel.loadFilter(file);
  }
}

function runOf(parts: readonly RunPart[], files: readonly OpenRunFile[]): Run {
  return {
    age: parts[0].contents.age,
    parts,
    files,
    bytes: parts.reduce((sum, { bytes }) => sum + bytes, 0),
    entries: parts.reduce((sum, { contents }) => sum + contents.summary.entries, 0),
    isMerging: false,
  };
}

function fileOf({ file, blob, bytes, checksum, isCompressed, contents: { summary, keyGroups } }: RunPart): RunFile {
  return { stored: { file, blob, bytes, checksum, isCompressed }, summary, keyGroups };
}

function finish<Result>(steps: Generator<void, Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
