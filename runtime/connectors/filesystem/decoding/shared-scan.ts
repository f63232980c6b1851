/**
 * Has each chunk of a table's files decoded once for all the readers on this thread, by whichever thread is free.
 *
 * A reader offers the chunks ahead of it to the side workers. While the one that it needs is not ready, it claims the
 * next itself, so the work divides by what the plan leaves time for. A chunk has the columns of every reader that has
 * yet to pass it, and is kept until they all have. One that only one reader wants also goes through that reader's fragments.
 * From a bucket, a chunk is offered when its bytes have come, so that no thread waits for a request while there is work.
 *
 * Each reader keeps its own positions and commits, and a bad value in one reader's column does not touch the others.
 */

import { pickColumns } from "../../../../core/batch/batch.ts";
import { bufferBytes } from "../../../../core/memory.ts";
import type { Fragment } from "../../../../core/physical/fragments.ts";
import { mergeReads, type RelationRead } from "../../../../core/plan/reads.ts";
import { LIMITS } from "../../../system/limits.ts";
import type { Task } from "../../../workers/task.ts";
import type { TaskWorker } from "../../../workers/worker.ts";
import { type Decoding, newClaim, tryClaim } from "../../reading/decoding-ahead.ts";
import type { FetchedRange } from "../../reading/fetched-ranges.ts";
import { LONGEST_PRECOMPUTING_MS } from "../../reading/precomputing.ts";
import { versionKey } from "../table/file-position.ts";
import type { Chunk, ChunkDecoder, ChunkTask, DecodedChunk } from "./chunk.ts";
import { storedColumns } from "./file-rows.ts";

export interface DecodingTasks {
  /** Decodes the chunk, unless another thread has taken it. */
  readonly decode: Task<ChunkTask, DecodedChunk | undefined | "taken">;
}

/** The threads that may decode for a worker. All readers of that worker are given the same array. */
export type SideWorkers = readonly TaskWorker<DecodingTasks>[];

export interface ScanReader {
  readonly decoding: Decoding;
  readonly fragments: readonly Fragment[] | undefined;
  readonly decoder: ChunkDecoder;
  /** Aborted when it leaves. */
  readonly signal: AbortSignal;
  /** Whether it has yet to pass the chunk. */
  wants(chunk: Chunk): boolean;
}

interface Entry extends ChunkTask {
  readonly outcome: PromiseWithResolvers<DecodedChunk | undefined>;
  /** Readers whose polls have ended since it was made. If it is of a file that has gone, they will never pass it. */
  readonly doneWith: Set<ScanReader>;
  /** Its bytes, from a bucket. They are let go once the outcome is known. */
  fetching?: Promise<readonly FetchedRange[]>;
  /** Set once the outcome is known. */
  bytes?: number;
}

/** Enough to keep the side workers busy while this thread makes a commit. */
const MOST_AHEAD = 32;
const LEAST_AHEAD = 2;

/** The scans of each worker's jobs, by that worker's side workers. */
const scansByWorker = new WeakMap<SideWorkers, Set<SharedScan>>();

/** A reader that is alone neither widens the columns of others nor makes them keep anything. */
export function joinScan(reader: ScanReader, sideWorkers: SideWorkers, isAlone: boolean): SharedScan {
  const scans = isAlone ? new Set<SharedScan>() : scansByWorker.getOrInsert(sideWorkers, new Set());
  const scan = scans.values().find((known) => known.suits(reader)) ?? new SharedScan(sideWorkers, scans);
  scans.add(scan);
  scan.readers.add(reader);
  return scan;
}

export class SharedScan {
  readonly readers = new Set<ScanReader>();
  /** Oldest first. */
  readonly #entries = new Map<string, Entry>();
  #largestBytes = 0;
  #offers = 0;
  /** How many of the side workers it uses. Each costs a thread, so it takes on another only when it has to. */
  #helpers = 1;

  constructor(
    private readonly sideWorkers: SideWorkers,
    private readonly siblings: Set<SharedScan>,
  ) {}

  suits(reader: ScanReader): boolean {
    const sourceOf = ({ decoding }: ScanReader) => ({ ...decoding, read: decoding.read.relation.columns });
    const [other] = this.readers;
    return Bun.deepEquals(sourceOf(other), sourceOf(reader));
  }

  endPoll(reader: ScanReader): void {
    for (const entry of this.#entries.values()) entry.doneWith.add(reader);
    this.#sweep();
  }

  leave(reader: ScanReader): void {
    this.readers.delete(reader);
    this.#sweep();
    if (this.readers.size === 0) this.siblings.delete(this);
  }

  /** The chunk with the reader's own columns. `upcoming` are those that other threads should start on. */
  async take(reader: ScanReader, chunk: Chunk, upcoming: IteratorObject<Chunk>): Promise<DecodedChunk | undefined> {
    this.#sweep();
    const needed = this.#entryFor(reader, chunk, false);
    const ahead = [...upcoming.take(this.#aheadCount(reader)).map((next) => this.#entryFor(reader, next, true))];
    for (const entry of [needed, ...ahead]) {
      // What another thread has finished arrives only between turns.
      if (needed.bytes === undefined && ahead.length > 0) await new Promise(setImmediate);
      if (needed.bytes !== undefined) break;
      if (!tryClaim(entry.claim)) continue;
      // This thread could as well run the plan, so the others are too few.
      if (entry !== needed) this.#helpers = Math.min(this.#helpers + 1, this.sideWorkers.length);
      this.#settle(entry, await reader.decoder.decode({ ...entry, fetched: await entry.fetching }));
    }
    // A thread that is stuck on one row is not waited for. The reader meets that row itself, where it can be stopped.
    const patience = needed.fragments && setTimeout(() => this.#settle(needed, undefined), 2 * LONGEST_PRECOMPUTING_MS);
    const decoded = await needed.outcome.promise;
    clearTimeout(patience);
    return decoded && narrowed(decoded, needed.decoding, reader.decoding);
  }

  /** Forgets what every reader has passed. One that has fallen too far behind will decode for itself. */
  #sweep(): void {
    const readers = [...this.readers];
    let keptBytes = 0;
    for (const [key, entry] of [...this.#entries].reverse()) {
      const wanting = readers.filter((reader) => !entry.doneWith.has(reader) && reader.wants(entry.chunk)).length;
      // What the foremost reader has yet to pass is bounded by how far it looks ahead.
      const isLeftBehind = wanting < readers.length;
      if (wanting > 0 && isLeftBehind) keptBytes += entry.bytes ?? 0;
      if (wanting === 0 || (isLeftBehind && keptBytes > bufferBytes(LIMITS.sharedScanBytes))) this.#drop(key, entry);
    }
  }

  #aheadCount({ decoder, decoding }: ScanReader): number {
    const fitting = Math.floor((this.#helpers * bufferBytes(LIMITS.decodedAheadBytes)) / this.#largestBytes);
    const decoded = this.#largestBytes === 0 ? LEAST_AHEAD : Math.max(LEAST_AHEAD, Math.min(MOST_AHEAD, fitting));
    if (decoder.fetchesAhead(decoding)) return Math.min(decoded, LIMITS.fetchedChunks + 2 * this.#helpers);
    return this.sideWorkers.length === 0 ? 0 : decoded;
  }

  #entryFor(reader: ScanReader, chunk: Chunk, isOffered: boolean): Entry {
    const key = `${chunk.index} ${versionKey(chunk.file)}`;
    const known = this.#entries.get(key);
    if (known?.chunk.context === chunk.context && serves(known, reader)) return known;
    if (known) this.#drop(key, known);
    const others = [...this.readers].filter((other) => other !== reader && other.wants(chunk));
    const read = others.reduce((merged, { decoding }) => mergeReads(merged, decoding.read), reader.decoding.read);
    // What no other thread is offered is run by the reader's own operators.
    const fragments = isOffered && others.length === 0 ? reader.fragments : undefined;
    const task = { decoding: { ...reader.decoding, read }, chunk, fragments, claim: newClaim() };
    const entry: Entry = { ...task, outcome: Promise.withResolvers(), doneWith: new Set() };
    this.#entries.set(key, entry);
    const offer = (fetched?: readonly FetchedRange[]): void => {
      if (!isOffered || this.sideWorkers.length === 0) return;
      this.sideWorkers[this.#offers++ % this.#helpers]
        .call("decode", { ...task, fetched }, { signal: fragments && reader.signal })
        .then(
          (decoded) => decoded !== "taken" && this.#settle(entry, decoded),
          // The thread may have died with the claim.
          () => this.#settle(entry, undefined),
        );
    };
    if (reader.decoder.fetchesAhead(task.decoding)) entry.fetching = reader.decoder.fetch(task);
    if (entry.fetching) void entry.fetching.then(offer);
    else offer();
    return entry;
  }

  #settle(entry: Entry, decoded: DecodedChunk | undefined): void {
    entry.fetching = undefined;
    entry.bytes ??= decoded?.bytes ?? 0;
    this.#largestBytes = Math.max(this.#largestBytes, entry.bytes, 1);
    entry.outcome.resolve(decoded);
  }

  #drop(key: string, entry: Entry): void {
    this.#entries.delete(key);
    if (tryClaim(entry.claim)) this.#settle(entry, undefined);
    // Its promises have lived long enough to count as old, and would hold the rows until the next full collection.
    void entry.outcome.promise.then((decoded) => decoded?.pieces.splice(0));
  }
}

function serves({ decoding, fragments }: Entry, reader: ScanReader): boolean {
  return fragments ? fragments === reader.fragments : covers(decoding.read, reader.decoding.read);
}

function covers(read: RelationRead, other: RelationRead): boolean {
  return read === other || Bun.deepEquals(mergeReads(read, other), mergeReads(read, read));
}

/** A record may have been skipped for a column that this reader does not read, so it takes no piece from there on. */
function narrowed(decoded: DecodedChunk, from: Decoding, to: Decoding): DecodedChunk {
  if (covers(to.read, from.read)) return { ...decoded, pieces: [...decoded.pieces] };
  const names = storedColumns(from).map(({ name }) => name);
  const columns = storedColumns(to).map(({ name }) => names.indexOf(name));
  const firstSkip = decoded.pieces.findIndex(({ skippedRows }) => skippedRows > 0);
  const pieces = decoded.pieces
    .slice(0, firstSkip < 0 ? undefined : firstSkip)
    .map((piece) => ({ ...piece, batch: piece.batch && pickColumns(piece.batch, columns) }));
  return { ...decoded, pieces };
}
