/**
 * A chunk is a part of a file that any thread can decode without those before it: a row group, or some megabytes of
 * lines. In text that is a guess, since a line may begin inside a record and the decoder's context may have changed.
 * So a reader takes a chunk only if its own reading has ended at the same byte, in the same context.
 */

import { byteSize } from "../../../../core/batch/batch.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { RelationRead } from "../../../../core/plan/reads.ts";
import type { Semantics } from "../../../../core/types/semantics.ts";
import type { Machine } from "../../../system/machine.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { withStore } from "../../stores/registry.ts";
import { openFile } from "../table/contents.ts";
import { type FilePosition, isIntact, unreadPosition } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import { fileSettingsOf } from "../table/settings.ts";
import type { FilePiece, FileRows } from "./file-rows.ts";
import { fileRows } from "./open-rows.ts";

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
  readonly rows: FileRows;
  readonly store: ObjectStore;
}

export class ChunkDecoder {
  #recent: OpenTable | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly machine: Machine,
  ) {}

  /** Undefined if anything goes wrong. A reader that needs these rows then meets the fault itself, and reports it. */
  async decode(decoding: Decoding, chunk: Chunk): Promise<DecodedChunk | undefined> {
    try {
      return await this.#decode(decoding, chunk);
    } catch {
      return undefined;
    }
  }

  async #decode(decoding: Decoding, { file, index, context }: Chunk): Promise<DecodedChunk | undefined> {
    const { rows, store } = this.#openTable(decoding);
    using handle = await openFile(file, store);
    if (!handle || !isIntact(await store.stat(file.path), file)) return undefined;
    const unread = unreadPosition(file);
    const division = await rows.divide(file, handle, unread);
    const place = await division?.startOf(index);
    if (!division || !place) return undefined;
    const start = await division.enter({ ...unread, ...place, context });
    const pieces: FilePiece[] = [];
    let bytes = 0;
    for await (const piece of division.between(start, index + 1)) {
      pieces.push(piece);
      bytes += piece.batch ? byteSize(piece.batch) : 0;
      if (bytes > MAX_DECODED_BYTES) break;
    }
    return { start, pieces, bytes };
  }

  #openTable(decoding: Decoding): OpenTable {
    if (this.#recent && Bun.deepEquals(this.#recent.decoding, decoding)) return this.#recent;
    const { table, read, ...semantics } = decoding;
    const context = withStore({ ...this.machine, ...semantics }, table.options);
    const rows = fileRows(fileSettingsOf(table), { table, read, kernel: this.kernel }, context);
    this.#recent = { decoding, rows, store: context.store };
    return this.#recent;
  }
}
