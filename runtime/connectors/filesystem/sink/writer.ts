/**
 * Each partition has at most one open file. `prepare` syncs the open files and seals those that roll; `complete`
 * publishes the sealed ones. The state is the open files' lengths and the last publication, so `open` can cut the
 * first back and redo the second.
 */

import { posix } from "node:path";
import type { Batch } from "../../../../core/batch/batch.ts";
import type { ColumnarFormat } from "../../../../core/formats/format/columnar.ts";
import { type Records, singleChanges } from "../../../../core/formats/format/encoder.ts";
import { formatNamed } from "../../../../core/formats/registry.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import { Lock } from "../../../system/locks.ts";
import { inParallel } from "../../../system/parallel.ts";
import type { SinkCommit, SinkRequest, SinkWriter } from "../../connector/sink.ts";
import { partName, partTime } from "../../folders/published-files.ts";
import { byPartition, folderOf } from "../table/partition-folders.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { replacing } from "./overwrite.ts";
import { filesAtOnce, PartFile, type PartState, type RecordEncoder, recordEncoder } from "./part-file.ts";
import { PartitionCommits, type WaitingPartition } from "./partition-commit.ts";
import { type Publication, TableFolder } from "./table-folder.ts";

/** Held in memory across all open files. */
const MAX_PENDING_BYTES = 8 << 20;

interface WriterState {
  readonly open: readonly PartState[];
  readonly waiting: readonly WaitingPartition[];
  readonly publication: Publication;
  /** The time in the last file's name, which a clock that steps back must not undercut. */
  readonly namedMs: number;
  readonly fileCount: number;
  /** Stands for the columns and options with which the open files were begun. */
  readonly definition: string;
  /** Set for a columnar format, because open files are finished as they were begun even if the table has changed. */
  readonly columnar: StoredFormat | null;
}

interface StoredFormat {
  /** The option `format`, and the options under its name. */
  readonly options: Readonly<Record<string, string>>;
  readonly fields: readonly Field[];
}

const NOTHING: Publication = { removals: [], moves: [], successFiles: [] };

export class FileWriter implements SinkWriter {
  isAhead = false;
  readonly #encode: RecordEncoder;
  readonly #commits: PartitionCommits | null;
  readonly #open = new Map<string, PartFile>();
  /** Files are sealed side by side, and share the kernel. */
  readonly #encoding = new Lock();
  #sealed: PartState[] = [];
  #state: WriterState;
  #pendingBytes = 0;
  #hasNewNames = false;
  #hasUnpublished = false;
  /** From `prepare` to `complete`, either of two states may be the recorded one. */
  #isInDoubt = false;

  static async open(settings: FileSettings, request: SinkRequest, context: FileContext): Promise<FileWriter> {
    const folder = await TableFolder.open(settings.path, request, context);
    const writer = new FileWriter(folder, settings, request, context);
    await writer.#recover(request.state as WriterState | null);
    return writer;
  }

  private constructor(
    private readonly folder: TableFolder,
    private readonly settings: FileSettings,
    private readonly request: SinkRequest,
    private readonly context: FileContext,
  ) {
    const { format, storedFields: fields, partitionFields, writing } = settings;
    const recorded = request.state as WriterState | null;
    this.#encode = recordEncoder(format, request.kernel);
    this.#commits = writing.commit && new PartitionCommits(writing.commit, partitionFields, recorded?.waiting ?? []);
    // Blocks must be as the header of their file says, whichever version of mtbin wrote that.
    const header = format.kind === "row" && format.fileBlocks && format.fileHeader?.(request.kernel);
    this.#state = {
      ...(recorded ?? { open: [], waiting: [], publication: NOTHING, namedMs: 0, fileCount: 0 }),
      definition: new Bun.CryptoHasher("sha256")
        .update(JSON.stringify([fields, request.table.options]))
        .update(header || "")
        .digest("base64"),
      columnar: format.kind === "columnar" ? { options: formatOptions(request.table.options), fields } : null,
    };
  }

  async #recover(recorded: WriterState | null): Promise<void> {
    await this.folder.finishJournals();
    await this.folder.publish(this.#state.publication);
    await this.#adoptLostCommits();
    await this.folder.sweep(this.#state.open);
    for (const state of this.#state.open) {
      const file = new PartFile(this.context.store, this.folder.staged(state.name), state);
      await file.restore();
      this.#open.set(state.folder, file);
      if (recorded && recorded.definition !== this.#state.definition) await this.#roll(file, recorded.columnar);
    }
  }

  /** Since its backup, a restored job may have finished its open files, and published later ones. */
  async #adoptLostCommits(): Promise<void> {
    const { open, namedMs, fileCount: recordedCount } = this.#state;
    const sizes = await this.folder.publishedSizes(open);
    const { claimant, restored } = this.request;
    const names = claimant?.kind === "insert" || restored ? await this.folder.publishedNames() : [];
    // Each of a table's publishers counts its files anew, so the times in their names come first.
    const lastTime = partTime(namedMs);
    const later = names.filter(({ time, count }) => time > lastTime || (time === lastTime && count >= recordedCount));
    const fileCount = later.reduce((most, { count }) => Math.max(most, count + 1), recordedCount);
    // The size of a columnar file does not show whether it has more rows than its spool had.
    const hasGrown = ({ bytes, isSpooled }: PartState, index: number): boolean =>
      sizes[index] !== undefined && (isSpooled || sizes[index] > bytes);
    this.isAhead = later.length > 0 || open.some(hasGrown);
    this.#state = { ...this.#state, open: open.filter((_, index) => sizes[index] === undefined), fileCount };
  }

  async write(changes: Batch): Promise<void> {
    if (changes.length === 0) return;
    const { kernel, columns } = this.request;
    const { format } = this.settings;
    if (format.kind === "row") await format.prepare?.();
    for (const rows of singleChanges(kernel, changes)) {
      const { batch, runs } = byPartition(kernel, rows, columns, this.settings);
      const recordsOf = this.#encode(batch);
      for (const { values, start, end } of runs) {
        const folder = folderOf(values, this.settings);
        this.#commits?.add(folder, values, this.context.clock.nowMs());
        await this.#append(folder, recordsOf(start, end));
      }
      if (this.#pendingBytes < MAX_PENDING_BYTES) continue;
      await this.#forEachOpen((file) => file.spill());
      this.#pendingBytes = 0;
    }
  }

  async #forEachOpen(work: (file: PartFile) => Promise<void>): Promise<void> {
    const files = [...this.#open.values()];
    const sizes = files.map(({ state }) => state.bytes);
    await inParallel(files, filesAtOnce(this.context.store, sizes), work);
  }

  /** A file rolls after the record that fills it. */
  async #append(folder: string, { bytes, offsets }: Records): Promise<void> {
    const { fileBytes } = this.settings.writing.rolling;
    const last = offsets[offsets.length - 1];
    for (let start = offsets[0]; start < last; ) {
      const file = this.#open.get(folder) ?? (await this.#begin(folder));
      const full = start + Math.max(1, fileBytes - file.state.bytes);
      const end = full < last ? (offsets.find((offset) => offset >= full) ?? last) : last;
      file.add(bytes.subarray(start, end), this.context.clock.nowMs());
      this.#pendingBytes += end - start;
      if (file.state.bytes >= fileBytes) await this.#roll(file);
      start = end;
    }
  }

  async #begin(folder: string): Promise<PartFile> {
    const { format, extension } = this.settings;
    const nowMs = this.context.clock.nowMs();
    const { namedMs, fileCount } = this.#state;
    this.#state = { ...this.#state, namedMs: Math.max(namedMs, nowMs), fileCount: fileCount + 1 };
    const { claimant, writerId } = this.request;
    const name = partName(claimant?.ownerId ?? writerId, folder, this.#state.namedMs, fileCount, extension);
    await this.folder.beginFile(posix.join(folder, name));
    const state = { name, folder, bytes: 0, openedMs: nowMs, writtenMs: nowMs, isSpooled: format.kind === "columnar" };
    const file = new PartFile(this.context.store, this.folder.staged(name), state);
    if (format.kind === "row" && format.fileHeader) file.add(format.fileHeader(this.request.kernel), nowMs);
    this.#open.set(folder, file);
    this.#hasNewNames = true;
    return file;
  }

  async #roll(file: PartFile, columnar = this.#state.columnar): Promise<void> {
    const format = columnar && restoredFormat(columnar);
    const { kernel } = this.request;
    await file.seal(format && ((batches) => this.#encoding.exclusive(() => format.encodeFile(batches, kernel))));
    this.#open.delete(file.state.folder);
    this.#sealed.push(file.state);
    this.#hasNewNames = true;
  }

  #rollTimeMs({ openedMs, writtenMs }: PartState): number {
    const { rolloverMs, inactivityMs, checkMs } = this.settings.writing.rolling;
    return Math.ceil(Math.min(openedMs + rolloverMs, writtenMs + inactivityMs) / checkMs) * checkMs;
  }

  async prepare(given: SinkCommit): Promise<WriterState> {
    const commit = this.request.overwrite ? { ...given, ended: true } : given;
    const nowMs = this.context.clock.nowMs();
    const committed = new Set(this.#commits?.takeDue(commit, nowMs));
    await this.#forEachOpen(async (file) => {
      const { folder } = file.state;
      const rolls = commit.ended || commit.flushes || committed.has(folder) || nowMs >= this.#rollTimeMs(file.state);
      if (rolls) await this.#roll(file);
      else await file.sync();
    });
    if (this.#hasNewNames) await this.folder.syncStaging();
    const publication = await this.#publicationOf(committed);
    this.#hasUnpublished = Object.values(publication).some((steps) => steps.length > 0);
    this.#state = {
      ...this.#state,
      open: Array.from(this.#open.values(), ({ state }) => state),
      waiting: this.#commits?.waiting ?? [],
      publication: this.#hasUnpublished ? publication : this.#state.publication,
    };
    [this.#sealed, this.#pendingBytes, this.#hasNewNames] = [[], 0, false];
    this.#isInDoubt = true;
    return this.#state;
  }

  async #publicationOf(committed: ReadonlySet<string>): Promise<Publication> {
    const { settings, context, request } = this;
    const moves = this.#sealed.map(({ name, folder }) => ({ staged: name, to: posix.join(folder, name) }));
    const files = request.overwrite
      ? replacing(moves, request.overwrite, await this.folder.replaceableFiles(settings), settings, context)
      : { moves, removals: [] };
    const successFile = settings.writing.commit?.successFile ?? "";
    const publication = { ...files, successFiles: Array.from(committed, (folder) => posix.join(folder, successFile)) };
    await this.folder.check(publication);
    return publication;
  }

  async complete(): Promise<void> {
    if (this.#hasUnpublished) {
      if (this.request.overwrite) await this.folder.journal(this.#state.publication);
      await this.folder.publish(this.#state.publication);
      await this.folder.sweep(this.#state.open);
    }
    [this.#hasUnpublished, this.#isInDoubt] = [false, false];
  }

  nextTimerMs(): number | undefined {
    const rolls = Array.from(this.#open.values(), ({ state }) => this.#rollTimeMs(state));
    const timers = [...rolls, ...(this.#sealed.length > 0 ? [0] : []), ...(this.#commits?.timersMs() ?? [])];
    return timers.length === 0 ? undefined : timers.reduce((a, b) => Math.min(a, b));
  }

  /** A statement that fails never opens its writer again, so what no state can mention goes now. */
  async close(): Promise<void> {
    if (!this.#isInDoubt) await this.folder.sweep(this.#state.open);
  }
}

function formatOptions(options: StoredFormat["options"]): StoredFormat["options"] {
  return Object.fromEntries(
    Object.entries(options).filter(([key]) => key === "format" || key.startsWith(`${options.format}.`)),
  );
}

function restoredFormat({ options, fields }: StoredFormat): ColumnarFormat | null {
  const format = formatNamed(options.format, new OptionReader(options), fields);
  return format.kind === "columnar" ? format : null;
}
