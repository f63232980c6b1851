/**
 * A chunk is a part of a file that any thread can decode without those before it: a row group, or some megabytes of
 * lines. In text that is a guess, since a line may begin inside a record and the decoder's context may have changed.
 * So a reader takes a chunk only if its own reading has ended at the same byte, in the same context.
 *
 * The thread may go on to run the fragments of the reader's scans. The chunk then becomes one piece, with their output.
 */

import { type Batch, byteSize } from "../../../../core/batch/batch.ts";
import { buffersOf } from "../../../../core/batch/buffers.ts";
import { Precomputer } from "../../../../core/dataflow/precomputer.ts";
import { SKIP_SAMPLES } from "../../../../core/formats/format/decoder.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Fragment } from "../../../../core/physical/fragments.ts";
import type { RelationRead } from "../../../../core/plan/reads.ts";
import { type Semantics, semanticsOf } from "../../../../core/types/semantics.ts";
import type { Machine } from "../../../system/machine.ts";
import { PAUSE, turnTaker } from "../../../system/turns.ts";
import type { Part } from "../../../workers/task.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { withStore } from "../../stores/registry.ts";
import { openFile } from "../table/contents.ts";
import { type FilePosition, isIntact, unreadPosition } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import { type FileContext, type FileSettings, fileSettingsOf } from "../table/settings.ts";
import type { FilePiece, FileRows } from "./file-rows.ts";
import { fileRows } from "./open-rows.ts";
import { completerOf } from "./whole-rows.ts";

/** What is to be made of a table's files. */
export interface Decoding extends Semantics {
  readonly table: ConnectorTable;
  readonly read: RelationRead;
}

export interface Chunk {
  readonly file: ListedFile;
  readonly index: number;
  /** The decoder's, at its start. */
  readonly context: string;
}

export interface ChunkTask {
  readonly decoding: Decoding;
  readonly chunk: Chunk;
  readonly fragments?: readonly Fragment[];
  /** Shared between threads. Whoever sets it does the task. */
  readonly claim: Int32Array;
}

export interface DecodedChunk {
  /** Where the pieces go on from. Their digests leave out all that lies before it, as its own does. */
  readonly start: FilePosition;
  /** They stop short of the chunk's end at a record that is bad or goes on beyond it. */
  readonly pieces: FilePiece[];
  readonly bytes: number;
}

/** Beyond this, the rest of a chunk is left to its reader, which holds one piece at a time. */
const MAX_DECODED_BYTES = 64 << 20;
/** Fragments stop in the same way after so long, since the reader can neither commit nor stop while it waits. */
export const LONGEST_PRECOMPUTING_MS = 2000;

export function newClaim(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
}

/** True for the first caller alone. */
export function tryClaim(claim: Int32Array): boolean {
  return Atomics.exchange(claim, 0, 1) === 0;
}

interface OpenTable {
  readonly decoding: Decoding;
  readonly settings: FileSettings;
  readonly context: FileContext;
  readonly rows: FileRows;
  /** The last that was used, as its expressions are compiled. */
  running?: { readonly fragments: readonly Fragment[]; readonly precomputer: Precomputer };
}

type Collected = Omit<DecodedChunk, "start">;

export class ChunkDecoder {
  #recent: OpenTable | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly machine: Machine,
  ) {}

  /** Undefined if anything goes wrong. A reader that needs these rows then meets the fault itself, and reports it. */
  async decode(task: ChunkTask, signal?: AbortSignal): Promise<DecodedChunk | undefined> {
    try {
      return await this.#decode(task, signal);
    } catch {
      // A row on which a fragment fails is no reason to leave the decoding to the reader.
      return task.fragments && !signal?.aborted ? this.decode({ ...task, fragments: undefined }) : undefined;
    }
  }

  async #decode({ decoding, chunk, fragments }: ChunkTask, signal?: AbortSignal): Promise<DecodedChunk | undefined> {
    const { file, index, context } = chunk;
    const table = this.#openTable(decoding);
    const { store } = table.context;
    using handle = await openFile(file, store);
    if (!handle || !isIntact(await store.stat(file.path), file)) return undefined;
    const unread = unreadPosition(file);
    const division = await table.rows.divide(file, handle, unread);
    const place = await division?.startOf(index);
    if (!division || !place) return undefined;
    const start = await division.enter({ ...unread, ...place, context });
    const pieces = division.between(start, index + 1);
    if (!fragments) return { start, ...(await collect(pieces)) };
    using precomputer = this.#takePrecomputer(table, fragments);
    const complete = completerOf(file, decoding, table.settings, table.context);
    const collected = await precompute(pieces, complete, precomputer, signal);
    table.running = { fragments, precomputer };
    return { start, ...collected };
  }

  /** It is put back only if it has not failed. */
  #takePrecomputer(table: OpenTable, fragments: readonly Fragment[]): Precomputer {
    const { running, decoding } = table;
    table.running = undefined;
    if (running && Bun.deepEquals(running.fragments, fragments)) return running.precomputer;
    const options = { ...semanticsOf(decoding), kernel: this.kernel, pause: PAUSE, stopwatch: () => performance.now() };
    return new Precomputer(fragments, decoding.read, options);
  }

  #openTable(decoding: Decoding): OpenTable {
    if (this.#recent && Bun.deepEquals(this.#recent.decoding, decoding)) return this.#recent;
    const { table, read, ...semantics } = decoding;
    const [settings, context] = [fileSettingsOf(table), withStore({ ...this.machine, ...semantics }, table.options)];
    this.#recent = {
      decoding,
      settings,
      context,
      rows: fileRows(settings, { table, read, kernel: this.kernel }, context),
    };
    return this.#recent;
  }
}

/** The buffers that may move to the reader's thread. */
export function partsOfChunk({ pieces }: DecodedChunk): Part[] {
  const batches = pieces.flatMap(({ batch, precomputed }) => [
    batch,
    ...(precomputed?.outputs.map(({ batch }) => batch) ?? []),
  ]);
  return batches.flatMap((batch) => (batch ? buffersOf(batch) : []));
}

async function collect(decoded: AsyncIterable<FilePiece>): Promise<Collected> {
  const pieces: FilePiece[] = [];
  let bytes = 0;
  for await (const piece of decoded) {
    pieces.push(piece);
    bytes += piece.batch ? byteSize(piece.batch) : 0;
    if (bytes > MAX_DECODED_BYTES) break;
  }
  return { pieces, bytes };
}

/** A combiner holds rows back from one batch to the next, so no position but the last could be committed. */
async function precompute(
  decoded: AsyncIterable<FilePiece>,
  complete: (stored: Batch) => Batch,
  precomputer: Precomputer,
  signal: AbortSignal | undefined,
): Promise<Collected> {
  const [takeTurn, startedMs] = [turnTaker(), performance.now()];
  const hasUsed = (share: number): boolean =>
    precomputer.bytes > share * MAX_DECODED_BYTES || performance.now() - startedMs > share * LONGEST_PRECOMPUTING_MS;
  let whole: FilePiece | undefined;
  let hasRows = false;
  for await (const piece of decoded) {
    const skipSamples = [...(whole?.skipSamples ?? []), ...(piece.skipSamples ?? [])].slice(-SKIP_SAMPLES);
    whole = { ...piece, batch: null, skippedRows: (whole?.skippedRows ?? 0) + piece.skippedRows, skipSamples };
    if (!piece.batch?.length) continue;
    hasRows = true;
    for (const _ of precomputer.add(complete(piece.batch))) {
      await takeTurn();
      signal?.throwIfAborted();
      if (hasUsed(1.5)) throw new Error("One batch needs more than a whole chunk may have");
    }
    if (hasUsed(1)) break;
  }
  if (!whole || !hasRows) return { pieces: whole ? [whole] : [], bytes: 0 };
  const { bytes, ...rows } = precomputer.finish();
  return { pieces: [{ ...whole, ...rows }], bytes };
}
