/** The cheap form of state on disk: frames of changed rows. It can only be read whole. */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { freeBuffers } from "../../../core/batch/buffers.ts";
import { decodeFrames, type Frame, framePieces } from "../../../core/batch/frame.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { type ChunksHeader, isPacked, packedBatch } from "../../../core/kernel/packed-batch.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { TINYINT } from "../../../core/types/sql-type.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import { type FileSet, loadBytes } from "../directory/stored-bytes.ts";
import { type Checkpoint, newPart, type Share, type StatePart } from "./checkpoint.ts";

export interface StateRows {
  readonly table: string;
  readonly batch: Batch;
}

/** The frame of packed rows has their chunks as its one column. */
type Label = string | { readonly table: string; readonly header: ChunksHeader };

/** What reading one part costs, in rows. It keeps a trickle from making a log of countless parts. */
const PART_ROWS = 200;
const LEAST_LOG_ROWS = 10_000;
/** So many files may be on their way to the disk while the next is filled. */
const UNFINISHED_WRITES = 3;

export class StateLog {
  #ids: string[];
  #loggedRows = 0;
  /** The size in memory of the rows that have been framed since the last part. */
  #framedBytes = 0;
  /** By state table. */
  readonly #loggedBytes = new Map<string, number>();

  constructor(
    private readonly machine: Machine & { readonly kernel: Kernel },
    private readonly share: Share,
    parts: readonly StatePart[],
  ) {
    this.#ids = parts.map(({ id }) => id);
  }

  *read(part: StatePart): Generator<StateRows> {
    this.#loggedRows += PART_ROWS;
    for (const { label, batch } of decodeFrames<Label>(loadBytes(this.machine, part))) {
      const rows =
        typeof label === "string"
          ? { table: label, batch }
          : { table: label.table, batch: packedBatch(this.machine.kernel, label.header, batch.columns[0].values) };
      this.#count(rows, batch);
      yield rows;
    }
  }

  /** What the rows of a state table take in the log, outdated ones included. */
  bytesOf(table: string): number {
    return this.#loggedBytes.get(table) ?? 0;
  }

  /** Starting afresh when the log is twice the state keeps the cost per change constant. */
  isOvergrown(stateRows: number): boolean {
    return this.#loggedRows > 2 * stateRows + LEAST_LOG_ROWS;
  }

  /** If the rows are `whole`, they replace the log. */
  async write(files: FileSet, whole: boolean, state: AsyncIterable<StateRows>): Promise<Checkpoint> {
    const removed = whole ? this.#ids.splice(0) : [];
    if (whole) {
      this.#loggedRows = 0;
      this.#loggedBytes.clear();
    }
    const writes: Promise<StatePart>[] = [];
    try {
      for await (const bytes of inFiles(this.#framesOf(state), bufferBytes(LIMITS.logFileBytes))) {
        writes.push(this.#writePart(files, bytes));
        // Its failure is reported by whoever waits for it next.
        writes.at(-1)?.catch(() => {});
        await writes.at(-1 - UNFINISHED_WRITES);
      }
    } finally {
      await Promise.allSettled(writes);
    }
    const added = await Promise.all(writes);
    this.#ids.push(...added.map(({ id }) => id));
    return { parts: added, removed };
  }

  async *#framesOf(state: AsyncIterable<StateRows>): AsyncGenerator<Uint8Array[]> {
    for await (const rows of state) {
      const frame = frameOf(rows);
      this.#count(rows, frame.batch);
      this.#framedBytes += byteSize(frame.batch);
      yield framePieces(frame);
    }
  }

  async #writePart(files: FileSet, bytes: Uint8Array): Promise<StatePart> {
    this.#loggedRows += PART_ROWS;
    const rowBytes = this.#framedBytes;
    this.#framedBytes = 0;
    const stored = await files.writeStateInBackground(bytes);
    freeBuffers([bytes]);
    return newPart(stored, this.share, { kind: "log", rowBytes });
  }

  #count({ table, batch }: StateRows, framed: Batch): void {
    this.#loggedRows += batch.length;
    this.#loggedBytes.set(table, this.bytesOf(table) + byteSize(framed));
  }
}

function frameOf({ table, batch }: StateRows): Frame<Label> {
  if (!isPacked(batch)) return { label: table, batch };
  const { length } = batch.chunks;
  const column = { type: TINYINT, length, validity: null, values: batch.chunks, offsets: null };
  return { label: { table, header: batch.header }, batch: { length, columns: [column], weights: null } };
}

/** Copies each frame as it comes, so that its batch dies young. A file ends before the frame that would overfill it. */
async function* inFiles(frames: AsyncIterable<readonly Uint8Array[]>, fileBytes: number): AsyncGenerator<Uint8Array> {
  let file: Uint8Array = new Uint8Array(0);
  let length = 0;
  for await (const pieces of frames) {
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, 0);
    if (length > 0 && length + bytes > fileBytes) {
      yield file.subarray(0, length);
      [file, length] = [Buffer.allocUnsafeSlow(fileBytes), 0];
    }
    if (length + bytes > file.length) {
      // A buffer of a file's whole size starts at a page, which lets the disk take it directly.
      const room = length + bytes > LIMITS.inlineBytes ? fileBytes : 4 * length;
      const grown = Buffer.allocUnsafeSlow(Math.max(length + bytes, room));
      grown.set(file.subarray(0, length));
      file = grown;
    }
    for (const piece of pieces) {
      file.set(piece, length);
      length += piece.length;
    }
  }
  if (length > 0) yield file.subarray(0, length);
}
