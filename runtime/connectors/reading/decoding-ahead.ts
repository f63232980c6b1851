/**
 * What sources share in order to have a part of their input decoded by whichever thread is free. That thread may go on
 * to run the fragments of the reader's scans. The part then becomes one piece, with their output.
 */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { KEPT_RECORDS } from "../../../core/latest.ts";
import type { Fragment } from "../../../core/physical/fragments.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import { LIMITS } from "../../system/limits.ts";
import { lapMs } from "../../system/turns.ts";
import type { ConnectorTable } from "../connector/connector.ts";
import type { SourcePiece } from "../connector/source.ts";
import { textBytesOf } from "./bad-records.ts";
import { Precomputers } from "./precomputing.ts";

/** What is to be made of a table's input. */
export interface Decoding extends Semantics {
  readonly table: ConnectorTable;
  readonly read: RelationRead;
}

export interface DecodingTask {
  readonly decoding: Decoding;
  readonly fragments?: readonly Fragment[];
  /** Shared between threads. Whoever sets it does the task. */
  readonly claim: Int32Array;
}

export type Piece = Pick<
  SourcePiece,
  "batch" | "precomputed" | "filteredRows" | "skippedRows" | "skipped" | "arrivedMs"
>;

export interface Collected<OwnPiece extends Piece> {
  /** They may stop short of the part's end, which is then left to its reader. */
  readonly pieces: OwnPiece[];
  readonly bytes: number;
}

/** Beyond this, the rest of a part is left to its reader, which holds one piece at a time. */
const MAX_DECODED_BYTES = 64 << 20;

/** Returns what tells, from the bytes that are left of a backlog, whether other threads should help with the rest. */
export function helpGauge(backlogBytes: number): (leftBytes: number) => boolean {
  const startedMs = performance.now();
  let needsHelp = backlogBytes >= LIMITS.readAheadBytes;
  return (leftBytes) => {
    const ms = performance.now() - startedMs;
    // Until some of it has been read, the rest is taken to need as long as has passed.
    const leftMs = leftBytes < backlogBytes ? (ms * leftBytes) / (backlogBytes - leftBytes) : ms;
    needsHelp ||= ms >= LIMITS.gaugedMs && leftMs > LIMITS.readAheadMs;
    return needsHelp;
  };
}

export function newClaim(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
}

/** True for the first caller alone. */
export function tryClaim(claim: Int32Array): boolean {
  return Atomics.exchange(claim, 0, 1) === 0;
}

/** Undefined if anything goes wrong. A reader that needs these rows then meets the fault itself, and reports it. */
export async function attempt<Task extends DecodingTask, Result>(
  task: Task,
  signal: AbortSignal | undefined,
  decode: (task: Task) => Promise<Result>,
): Promise<Result | undefined> {
  try {
    return await decode(task);
  } catch {
    // A row on which a fragment fails is no reason to leave the decoding to the reader.
    return task.fragments && !signal?.aborted ? attempt({ ...task, fragments: undefined }, signal, decode) : undefined;
  }
}

export class PieceCollector {
  readonly #precomputers: Precomputers;

  constructor(kernel: Kernel) {
    this.#precomputers = new Precomputers(kernel);
  }

  /** `complete` gives a piece's batch all the columns that the fragments read. */
  async collect<OwnPiece extends Piece>(
    { decoding, fragments }: DecodingTask,
    decoded: AsyncIterable<OwnPiece>,
    signal: AbortSignal | undefined,
    complete = (batch: Batch): Batch => batch,
  ): Promise<Collected<OwnPiece>> {
    if (!fragments) return asDecoded(decoded);
    // A combiner holds rows back from one batch to the next, so no position but the last could be committed.
    let whole: OwnPiece | undefined;
    async function* batches(): AsyncGenerator<Batch> {
      for await (const piece of decoded) {
        whole = { ...piece, batch: null, ...(whole && joined(whole, piece)) };
        if (piece.batch?.length) yield complete(piece.batch);
      }
    }
    const work = { ...semanticsOf(decoding), read: decoding.read, fragments };
    const { bytes, ...rows } = (await this.#precomputers.run(work, batches(), signal)) ?? { bytes: 0 };
    return { pieces: whole ? [{ ...whole, ...rows }] : [], bytes };
  }
}

async function asDecoded<OwnPiece extends Piece>(decoded: AsyncIterable<OwnPiece>): Promise<Collected<OwnPiece>> {
  const pieces: OwnPiece[] = [];
  let bytes = 0;
  lapMs();
  for await (const piece of decoded) {
    pieces.push({ ...piece, decodeMs: lapMs() });
    bytes += (piece.batch ? byteSize(piece.batch) : 0) + textBytesOf(piece.skipped ?? []);
    if (bytes > MAX_DECODED_BYTES) break;
  }
  return { pieces, bytes };
}

function joined(earlier: Piece, later: Piece): Omit<Piece, "batch"> {
  return {
    filteredRows: (earlier.filteredRows ?? 0) + (later.filteredRows ?? 0),
    skippedRows: earlier.skippedRows + later.skippedRows,
    skipped: [...(earlier.skipped ?? []), ...(later.skipped ?? [])].slice(-KEPT_RECORDS),
    ...(earlier.arrivedMs !== undefined && { arrivedMs: earlier.arrivedMs }),
  };
}
