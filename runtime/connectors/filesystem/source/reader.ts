/**
 * Reads a table's files. Each file is a split, with its own position. A poll looks at the folder, and reads what is new.
 * If a file changes under it, it looks again, so whatever a change means is decided in one place: the [look](./folder-watch.ts).
 */

import { UnreachableError } from "../../../../core/errors.ts";
import { SourceReplacedError } from "../../../system/errors.ts";
import { probeEvery } from "../../connector/probe.ts";
import type { InputWait, Position, SourcePiece, SourceReader, SourceRequest } from "../../connector/source.ts";
import { helpGauge } from "../../reading/decoding-ahead.ts";
import { RecordGrewError } from "../../reading/text-pieces.ts";
import { FileChangedError, PARALLEL_REQUESTS, stampOf } from "../../stores/object-store.ts";
import type { Chunk } from "../decoding/chunk.ts";
import { ChunkReader, type LaterFiles } from "../decoding/chunk-reader.ts";
import type { FilePiece, FileRows } from "../decoding/file-rows.ts";
import { fileRows } from "../decoding/open-rows.ts";
import { completerOf } from "../decoding/whole-rows.ts";
import { fetchAhead, openFile, stampAsRead } from "../table/contents.ts";
import {
  type FilePosition,
  type FilePositions,
  isBehind,
  isIntact,
  isStarted,
  isUnchanged,
  looksAppendedTo,
  unreadPosition,
} from "../table/file-position.ts";
import { foldersAbove, type ListedFile, leadsTo } from "../table/listing.ts";
import { folderFilter } from "../table/partitions.ts";
import { Patience } from "../table/patience.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { type Changes, FolderWatch, type Unread } from "../tracking/folder-watch.ts";
import { identify } from "../tracking/identity.ts";

/** A poll looks at a folder that keeps changing no more often than this. */
const MOST_LOOKS = 5;

interface Reading extends Unread {
  /** Another reader's position, at which to stop. */
  readonly until?: FilePosition;
}

export class FileReader implements SourceReader {
  ended = false;
  isAtEnd = false;
  readonly #patience: Patience;
  readonly #watch: FolderWatch;
  readonly #rows: FileRows;
  readonly #chunks: ChunkReader;
  readonly #enters: (folder: string) => boolean;
  /** By path, the splits of the last look. */
  #splits = new Map<string, string>();
  #isLooking = false;
  /** It may hold a file open, if its caller walked away. */
  #lastPoll: AsyncGenerator<SourcePiece> | undefined;

  constructor(
    private readonly settings: FileSettings,
    private readonly request: SourceRequest,
    private readonly context: FileContext,
  ) {
    const { read } = request;
    this.#enters = folderFilter(read, settings, context);
    this.#patience = new Patience(settings, request, context);
    this.#watch = new FolderWatch(settings, request, context, this.#patience, this.#enters);
    this.#rows = fileRows(settings, request, context, this.#patience);
    this.#chunks = new ChunkReader(this.#rows, request, context, (chunk) => this.#hasYetToPass(chunk));
  }

  poll(until?: ReadonlyMap<string, Position>, isAwaited = false): AsyncIterable<SourcePiece> {
    this.#lastPoll = this.#poll(this.#lastPoll, until as FilePositions | undefined, isAwaited);
    return this.#lastPoll;
  }

  awaitInput(wait: InputWait): Promise<void> {
    return probeEvery(this.context.clock, this.settings.pollIntervalMs ?? Infinity, wait, () => this.probe());
  }

  /** Whether a poll may find something. */
  async probe(): Promise<boolean> {
    // It would find what that look is about to read, and so call for a needless poll.
    if (this.#isLooking) return false;
    try {
      return (await this.#watch.probe()) && !this.#isLooking;
    } catch {
      // The poll will say what is wrong.
      return true;
    }
  }

  async close(): Promise<void> {
    await this.#lastPoll?.return(undefined);
    this.#chunks.close();
  }

  async *#poll(
    previous: AsyncGenerator<SourcePiece> | undefined,
    until: FilePositions | undefined,
    isAwaited: boolean,
  ): AsyncGenerator<SourcePiece> {
    await previous?.return(undefined);
    const { follows } = this.#patience;
    this.#patience.isAwaited = isAwaited;
    this.isAtEnd = false;
    const isWanted = until && this.request.snapshot ? leadsTo(until.values().map(({ name }) => name)) : () => true;
    let changes: Changes | undefined;
    for (let looks = 1; ; looks++) {
      this.#isLooking = true;
      changes = await this.#watch.look(looks, isWanted).finally(() => {
        this.#isLooking = false;
      });
      const readings = changes && (yield* this.#prepare(changes, until, looks));
      const isSettled = readings && (yield* this.#readAll(readings, looks));
      if (isSettled && (changes?.waitMs === undefined || until)) break;
      if (looks === MOST_LOOKS && follows) break;
      if (looks === MOST_LOOKS)
        throw new UnreachableError(`The files of '${this.settings.path}' keep changing. Try again.`);
      if (isSettled) await this.#patience.sleep(changes?.waitMs ?? 0);
    }
    this.#chunks.endPoll();
    this.#patience.isLoading = false;
    const isRead = ({ split }: Unread): boolean => this.#watch.positions.get(split)?.isDone === true;
    const hasEnd = this.request.snapshot || this.settings.pollIntervalMs === null;
    this.isAtEnd = hasEnd && changes !== undefined && (!until || changes.files.every(isRead));
    this.ended = this.isAtEnd && !follows;
  }

  /** Records what has become of the known files, and returns what there is to read. */
  async *#prepare(
    changes: Changes,
    until: FilePositions | undefined,
    looks: number,
  ): AsyncGenerator<SourcePiece, Reading[]> {
    const { positions } = this.#watch;
    yield* this.#retract(changes.retracted, looks > 1);
    for (const [split, position] of changes.moved) {
      if (position) positions.set(split, position);
      else positions.delete(split);
      yield { split, batch: null, position, skippedRows: 0, bytesDone: 0, bytesTotal: 0 };
    }
    this.#splits = new Map(changes.files.map(({ file, split }) => [file.path, split]));
    if (!until) return changes.files.filter(({ position }) => !this.#watch.isDone(position));
    // A file that was replaced since the other reader saw it is left until that reader has started again.
    const { found } = await identify(until, changes.listing, this.settings, this.context, () => looks === 1);
    const limits = new Map([...found].map(([split, { file }]) => [file.path, until.get(split) as FilePosition]));
    const listed = new Set(changes.files.map(({ file }) => file.path));
    const rotated = [...found].flatMap(([split, { file, position }]): Unread[] => {
      if (listed.has(file.path) || position.rotatedTo === undefined || positions.has(split)) return [];
      return [{ split, file, position: { ...unreadPosition(file), rotatedTo: file.path, isExpired: true } }];
    });
    return [...rotated, ...changes.files].flatMap((unread) => {
      const limit = limits.get(unread.file.path);
      return limit && isBehind(positions.get(unread.split), limit) ? { ...unread, until: limit } : [];
    });
  }

  *#retract(reasons: ReadonlyMap<string, string>, isUnderWay: boolean): Generator<SourcePiece> {
    for (const [split, reason] of reasons) {
      if (!this.request.retracts) {
        if (!this.request.snapshot || !isUnderWay) throw new SourceReplacedError(reason);
        throw new UnreachableError(`${reason.replace("changed after", "was changed while")} Try again.`);
      }
      this.#watch.positions.delete(split);
      yield { split, batch: null, position: null, isRetracted: true, skippedRows: 0, bytesDone: 0, bytesTotal: 0 };
    }
  }

  /** Returns false if a file has changed in a way that calls for another look. */
  async *#readAll(readings: readonly Reading[], looks: number): AsyncGenerator<SourcePiece, boolean> {
    const { store } = this.context;
    const bytesTotal = readings.reduce((sum, { file }) => sum + file.size, 0);
    const backlog = readings.reduce((sum, { position }) => sum - position.offset, bytesTotal);
    let bytesBefore = 0;
    let isSettled = true;
    const gauge = helpGauge(backlog);
    let needsHelp = gauge(backlog);
    for (const [index, reading] of readings.entries()) {
      const { split, file } = reading;
      for (const next of readings.slice(index === 0 ? 0 : index + PARALLEL_REQUESTS - 1, index + PARALLEL_REQUESTS)) {
        fetchAhead(next.file, store);
      }
      const later = () => (needsHelp ? unopened(readings, index + 1) : undefined);
      try {
        for await (const { bytesDone, ...piece } of this.#filePieces(reading, later)) {
          needsHelp = gauge(bytesTotal - bytesBefore - bytesDone);
          if (!piece.batch && Bun.deepEquals(piece.position, this.#watch.positions.get(split))) continue;
          this.#watch.positions.set(split, piece.position);
          yield { ...piece, split, arrivedMs: file.changedMs, bytesDone: bytesBefore + bytesDone, bytesTotal };
        }
      } catch (error) {
        const now = await store.stat(file.path);
        if (error instanceof RecordGrewError) {
          yield* this.#retract(new Map([[split, `The file '${file.path}' changed after it was read.`]]), true);
        } else if (!now && this.request.snapshot && this.#watch.positions.get(split)?.isDone === false) {
          throw new UnreachableError(`The file '${file.path}' was deleted while it was read. Try again.`);
        } else if (!now && error instanceof FileChangedError) {
          // It may have been renamed. In a folder that is being emptied, looking for each such file would never end.
          isSettled &&= looks > 2;
          continue;
        } else if (!(error instanceof FileChangedError)) {
          // A mix of two contents may seem malformed. A log that is malformed gives the same error after another look.
          if (isUnchanged(now, file) && (!reading.until || looks > 1)) throw error;
          if (looks > 1 && looksAppendedTo(now, file)) throw error;
        }
        return false;
      }
      // What was read may be such a mix. A reader that follows the files finds that out in its next poll.
      const now = await stampAsRead(file, store);
      const isExcused = looksAppendedTo(now, file) && (this.#patience.follows || looks > 1);
      if (now && !isUnchanged(now, file) && !isExcused) isSettled = false;
      bytesBefore += file.size;
    }
    return isSettled;
  }

  async *#filePieces({ file: listed, position, until }: Reading, later: LaterFiles): AsyncGenerator<FilePiece> {
    using handle = await openFile(listed, this.context.store);
    // In a long scan, the file may have been replaced since the listing.
    if (!handle || !isIntact(await stampAsRead(listed, this.context.store), listed))
      throw new FileChangedError(listed.path);
    // Rows are as the other reader saw them, unless the file has been packed since.
    const file = until && looksAppendedTo(listed, until) ? { ...listed, ...stampOf(until) } : listed;
    const complete = completerOf(file, this.request, this.settings, this.context);
    for await (const piece of this.#chunks.read(file, handle, position, until, later)) {
      yield piece.precomputed ? piece : { ...piece, batch: piece.batch?.length ? complete(piece.batch) : null };
    }
  }

  #hasYetToPass({ file, index }: Chunk): boolean {
    const position = this.#watch.positions.get(this.#splits.get(file.path) ?? file.name);
    if (!position) return foldersAbove(file.name).every(this.#enters);
    const isRead = position.isDone && isUnchanged(file, position);
    return position.size <= file.size && !isRead && this.#rows.chunkAt(position) <= index;
  }
}

function* unopened(readings: readonly Reading[], from: number): Generator<ListedFile> {
  for (let index = from; index < readings.length && !isStarted(readings[index].position); index++) {
    yield readings[index].file;
  }
}
