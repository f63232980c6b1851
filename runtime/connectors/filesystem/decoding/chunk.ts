/**
 * A chunk is a part of a file that any thread can decode without those before it: a row group, or some megabytes of
 * lines. In text that is a guess, since a line may begin inside a record and the decoder's context may have changed.
 * So a reader takes a chunk only if its own reading has ended at the same byte, in the same context.
 *
 * The thread may go on to run the fragments of the reader's scans. The chunk then becomes one piece, with their output.
 */

import { type Batch, byteSize } from "../../../../core/batch/batch.ts";
import type { PrecomputedRows } from "../../../../core/dataflow/precomputer.ts";
import { SKIP_SAMPLES } from "../../../../core/formats/format/decoder.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Fragment } from "../../../../core/physical/fragments.ts";
import type { RelationRead } from "../../../../core/plan/reads.ts";
import { type Semantics, semanticsOf } from "../../../../core/types/semantics.ts";
import type { Machine } from "../../../system/machine.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { Precomputers } from "../../reading/precomputing.ts";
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
}

type Collected = Omit<DecodedChunk, "start">;

export class ChunkDecoder {
  readonly #precomputers: Precomputers;
  #recent: OpenTable | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly machine: Machine,
  ) {
    this.#precomputers = new Precomputers(kernel);
  }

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
    const complete = completerOf(file, decoding, table.settings, table.context);
    const work = { ...semanticsOf(decoding), read: decoding.read, fragments };
    return {
      start,
      ...(await precompute(pieces, complete, (batches) => this.#precomputers.run(work, batches, signal))),
    };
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
  run: (batches: AsyncIterable<Batch>) => Promise<PrecomputedRows | undefined>,
): Promise<Collected> {
  let whole: FilePiece | undefined;
  async function* batches(): AsyncGenerator<Batch> {
    for await (const piece of decoded) {
      const skipSamples = [...(whole?.skipSamples ?? []), ...(piece.skipSamples ?? [])].slice(-SKIP_SAMPLES);
      whole = { ...piece, batch: null, skippedRows: (whole?.skippedRows ?? 0) + piece.skippedRows, skipSamples };
      if (piece.batch?.length) yield complete(piece.batch);
    }
  }
  const { bytes, ...rows } = (await run(batches())) ?? { bytes: 0 };
  return { pieces: whole ? [{ ...whole, ...rows }] : [], bytes };
}
