/**
 * A chunk is a part of a file that any thread can decode without those before it: a row group, or some megabytes of
 * lines. In text that is a guess, since a line may begin inside a record and the decoder's context may have changed.
 * So a reader takes a chunk only if its own reading has ended at the same byte, in the same context.
 */

import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Machine } from "../../../system/machine.ts";
import {
  attempt,
  type Collected,
  type Decoding,
  type DecodingTask,
  PieceCollector,
} from "../../reading/decoding-ahead.ts";
import { type FetchedRange, fetchShared, withFetched } from "../../reading/fetched-ranges.ts";
import type { WithStore } from "../../stores/object-store.ts";
import { withStore } from "../../stores/registry.ts";
import { openFile, stampAsRead } from "../table/contents.ts";
import { type FilePosition, isIntact, unreadPosition } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import { type FileContext, type FileSettings, fileSettingsOf } from "../table/settings.ts";
import type { FilePiece, FileRows } from "./file-rows.ts";
import { fileRows } from "./open-rows.ts";
import { completerOf } from "./whole-rows.ts";

export interface Chunk {
  readonly file: ListedFile;
  readonly index: number;
  /** The decoder's, at its start. */
  readonly context: string;
}

export interface ChunkTask extends DecodingTask {
  readonly chunk: Chunk;
  readonly fetched?: readonly FetchedRange[];
}

/** Its pieces stop short of the chunk's end at a record that is bad or goes on beyond it. */
export interface DecodedChunk extends Collected<FilePiece> {
  /** Where the pieces go on from. Their digests leave out all that lies before it, as its own does. */
  readonly start: FilePosition;
}

interface OpenTable {
  readonly decoding: Decoding;
  readonly settings: FileSettings;
  readonly context: FileContext;
  readonly rows: FileRows;
}

export class ChunkDecoder {
  readonly #collector: PieceCollector;
  #recent: OpenTable | undefined;

  /** A reader's own decoder is given the reader's store, and so shares the footers that a bucket has sent. */
  constructor(
    private readonly kernel: Kernel,
    private readonly machine: Machine & Partial<WithStore>,
  ) {
    this.#collector = new PieceCollector(kernel);
  }

  decode(task: ChunkTask, signal?: AbortSignal): Promise<DecodedChunk | undefined> {
    return attempt(task, signal, (tried) => this.#decode(tried, signal));
  }

  /** Whether the table's files are so far away that a thread would wait for each chunk, unless it is fetched ahead. */
  fetchesAhead(decoding: Decoding): boolean {
    const { context, rows } = this.#openTable(decoding);
    return context.store.isBucket && rows.rangesOf !== undefined;
  }

  /** Whatever it leaves out, or fails to get, is left to the thread that decodes the chunk. */
  async fetch({ decoding, chunk: { file, index } }: ChunkTask): Promise<FetchedRange[]> {
    const { context, rows } = this.#openTable(decoding);
    try {
      return await fetchShared(context.store, file, (await rows.rangesOf?.(file, index)) ?? []);
    } catch {
      return [];
    }
  }

  async #decode(task: ChunkTask, signal?: AbortSignal): Promise<DecodedChunk | undefined> {
    const { decoding, chunk } = task;
    const { file, index, context } = chunk;
    const table = this.#openTable(decoding);
    const { store } = table.context;
    using opened = await openFile(file, store);
    if (!opened || !isIntact(await stampAsRead(file, store), file)) return undefined;
    const handle = withFetched(opened, task.fetched ?? []);
    const unread = unreadPosition(file);
    const division = await table.rows.divide(file, handle, unread);
    const place = await division?.startOf(index);
    if (!division || !place) return undefined;
    const start = await division.enter({ ...unread, ...place, context });
    const pieces = division.between(start, index + 1);
    const complete = task.fragments && completerOf(file, decoding, table.settings, table.context);
    return { start, ...(await this.#collector.collect(task, pieces, signal, complete)) };
  }

  #openTable(decoding: Decoding): OpenTable {
    if (this.#recent && Bun.deepEquals(this.#recent.decoding, decoding)) return this.#recent;
    const { table, read, ...semantics } = decoding;
    const store = this.machine.store ?? withStore(this.machine, table.options).store;
    const [settings, context] = [fileSettingsOf(table), { ...this.machine, ...semantics, store }];
    this.#recent = {
      decoding,
      settings,
      context,
      rows: fileRows(settings, { table, read, kernel: this.kernel }, context),
    };
    return this.#recent;
  }
}
