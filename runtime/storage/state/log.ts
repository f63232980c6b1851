/** The cheap form of state on disk: frames of changed rows, as they lie in memory. It can only be read whole. */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { decodeFrames, framePieces } from "../../../core/batch/frame.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import { type FileSet, loadBytes } from "../directory/stored-bytes.ts";
import { type Checkpoint, newPart, type Share, type StatePart } from "./checkpoint.ts";

export interface StateRows {
  readonly table: string;
  readonly batch: Batch;
}

/** What reading one part costs, in rows. It keeps a trickle from making a log of countless parts. */
const PART_ROWS = 200;
const LEAST_LOG_ROWS = 10_000;

export class StateLog {
  #ids: string[];
  #loggedRows = 0;
  /** By state table. */
  readonly #loggedBytes = new Map<string, number>();

  constructor(
    private readonly machine: Machine,
    private readonly share: Share,
    parts: readonly StatePart[],
  ) {
    this.#ids = parts.map(({ id }) => id);
  }

  *read(part: StatePart): Generator<StateRows> {
    this.#loggedRows += PART_ROWS;
    for (const { label, batch } of decodeFrames<string>(loadBytes(this.machine, part))) {
      this.#count(label, batch);
      yield { table: label, batch };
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
    const added: StatePart[] = [];
    let pieces: Uint8Array[] = [];
    let bytes = 0;
    const writePart = (): void => {
      added.push(newPart(files.writeState(pieces), this.share, { kind: "log" }));
      this.#loggedRows += PART_ROWS;
      pieces = [];
      bytes = 0;
    };
    for await (const { table, batch } of state) {
      for (const piece of framePieces({ label: table, batch })) {
        pieces.push(piece);
        bytes += piece.length;
      }
      this.#count(table, batch);
      if (bytes >= bufferBytes(LIMITS.writeBufferBytes)) writePart();
    }
    if (pieces.length > 0) writePart();
    this.#ids.push(...added.map(({ id }) => id));
    return { parts: added, removed };
  }

  #count(table: string, batch: Batch): void {
    this.#loggedRows += batch.length;
    this.#loggedBytes.set(table, this.bytesOf(table) + byteSize(batch));
  }
}
