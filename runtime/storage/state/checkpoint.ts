/** A job's state on disk: a log of frames, each the changed rows of one named state table. */
import type { Batch } from "../../../core/batch/batch.ts";
import { decodeFrames, framePieces } from "../../../core/batch/frame.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import { STATE_FOLDER } from "../directory/names.ts";
import { asBlob, type FileSet, loadBytes, type StoredBytes } from "../directory/stored-bytes.ts";

export interface StateRows {
  readonly table: string;
  readonly batch: Batch;
}

export interface Checkpoint {
  /** It replaces the log, rather than adding to it. */
  readonly whole: boolean;
  readonly parts: readonly StoredBytes[];
}

/** What reading one part costs, in rows. It keeps a trickle from making a log of countless parts. */
const PART_ROWS = 200;
const LEAST_LOG_ROWS = 10_000;

export class CheckpointLog {
  #loggedRows = 0;

  constructor(private readonly machine: Machine) {}

  *read(parts: readonly StoredBytes[]): Generator<StateRows> {
    for (const part of parts) {
      this.#loggedRows += PART_ROWS;
      for (const { label, batch } of decodeFrames<string>(loadBytes(this.machine, part))) {
        this.#loggedRows += batch.length;
        yield { table: label, batch };
      }
    }
  }

  /** Starting afresh when the log is twice the state keeps the cost per change constant. */
  isOvergrown(stateRows: number): boolean {
    return this.#loggedRows > 2 * stateRows + LEAST_LOG_ROWS;
  }

  async write(files: FileSet, whole: boolean, state: AsyncIterable<StateRows>): Promise<Checkpoint> {
    if (whole) this.#loggedRows = 0;
    const parts: StoredBytes[] = [];
    let pieces: Uint8Array[] = [];
    let bytes = 0;
    const writePart = (): void => {
      parts.push(bytes <= LIMITS.inlineBytes ? asBlob(Buffer.concat(pieces)) : files.writeState(STATE_FOLDER, pieces));
      this.#loggedRows += PART_ROWS;
      pieces = [];
      bytes = 0;
    };
    for await (const { table, batch } of state) {
      for (const piece of framePieces({ label: table, batch })) {
        pieces.push(piece);
        bytes += piece.length;
      }
      this.#loggedRows += batch.length;
      if (bytes >= LIMITS.writeBufferBytes) writePart();
    }
    if (pieces.length > 0) writePart();
    return { whole, parts };
  }
}
