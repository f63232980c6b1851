/**
 * What has been fetched and is yet to be read, in order. In a backlog, each arrival is offered to a side worker. While
 * the one that the reader needs is not ready, it claims the next itself, so the work divides by what the plan leaves time for.
 */
import { bufferBytes } from "../../../../core/memory.ts";
import { doesWork } from "../../../../core/physical/fragments.ts";
import { type Semantics, semanticsOf } from "../../../../core/types/semantics.ts";
import { LIMITS } from "../../../system/limits.ts";
import type { Task } from "../../../workers/task.ts";
import type { TaskWorker } from "../../../workers/worker.ts";
import type { SourceRequest } from "../../connector/source.ts";
import { newClaim, tryClaim } from "../../reading/decoding-ahead.ts";
import { LONGEST_PRECOMPUTING_MS } from "../../reading/precomputing.ts";
import { partitionOf } from "../protocol/protocol.ts";
import type { Arrival } from "../protocol/record-scan.ts";
import type { RecordPiece } from "../records/record-rows.ts";
import { ArrivalDecoder, type ArrivalTask, type DecodedArrival } from "./arrival-decoder.ts";

export interface ArrivalTasks {
  /** Decodes the records, unless another thread has taken them. */
  readonly decodeArrival: Task<ArrivalTask, DecodedArrival | undefined | "taken">;
}

export interface QueueContext extends Semantics {
  readonly sideWorkers?: readonly TaskWorker<ArrivalTasks>[];
}

/** The part of an arrival that is to be read. */
export interface QueuedArrival extends Pick<ArrivalTask, "fromOffset" | "toOffset" | "context"> {
  readonly split: string;
  readonly arrival: Arrival;
}

interface Entry extends QueuedArrival {
  readonly bytes: number;
  /** Set if it has been offered. */
  readonly offer?: { readonly claim: Int32Array; readonly outcome: PromiseWithResolvers<DecodedArrival | undefined> };
  isSettled?: boolean;
}

/** For each thread. It is enough to keep them busy while this one waits for a fetch or makes a commit. */
const AHEAD_EACH = 6;

export class ArrivalQueue {
  readonly #entries: Entry[] = [];
  readonly #decoder: ArrivalDecoder;
  readonly #sideWorkers: readonly TaskWorker<ArrivalTasks>[];
  readonly #decoding: ArrivalTask["decoding"];
  #leaving = new AbortController();
  #offers = 0;
  /** How many of the side workers it uses. Each costs a thread, so it takes on another only when it has to. */
  #helpers = 1;

  constructor(
    private readonly request: SourceRequest,
    context: QueueContext,
  ) {
    const { table, read, hasSkipped, kernel } = request;
    this.#decoder = new ArrivalDecoder(kernel);
    this.#sideWorkers = context.sideWorkers ?? [];
    this.#decoding = { table, read, hasSkipped, ...semanticsOf(context) };
  }

  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  /** Whether the first should be read before more is added. */
  get isFull(): boolean {
    const entries = this.#entries;
    return (
      entries.some(({ offer }) => !offer) ||
      entries.length > AHEAD_EACH * (this.#helpers + 1) ||
      entries.reduce((sum, { bytes }) => sum + bytes, 0) > this.#helpers * bufferBytes(LIMITS.decodedAheadBytes)
    );
  }

  lastOf(split: string): Arrival | undefined {
    return this.#entries.findLast((entry) => entry.split === split)?.arrival;
  }

  add(queued: QueuedArrival, needsHelp: boolean): void {
    const bytes = queued.arrival.batches.reduce((sum, { length }) => sum + length, 0);
    if (!needsHelp || this.#sideWorkers.length === 0 || bytes < LIMITS.leastChunkedFileBytes) {
      this.#entries.push({ ...queued, bytes });
      return;
    }
    const offer = { claim: newClaim(), outcome: Promise.withResolvers<DecodedArrival | undefined>() };
    const entry = { ...queued, bytes, offer };
    this.#entries.push(entry);
    const task = this.#taskOf(entry, offer.claim);
    const worker = this.#sideWorkers[this.#offers++ % this.#helpers];
    worker.call("decodeArrival", task, { handOver: [task.bytes], signal: this.#leaving.signal }).then(
      (decoded) => decoded !== "taken" && settle(entry, decoded),
      // The thread may have died with the claim.
      () => settle(entry, undefined),
    );
  }

  /** The first, with the pieces that have been made of it. They may stop short of its end, or be none. */
  async take(): Promise<QueuedArrival & { readonly pieces: readonly RecordPiece[] }> {
    const [needed] = this.#entries;
    for (const entry of needed.offer ? this.#entries : []) {
      // What another thread has finished arrives only between turns.
      if (!needed.isSettled) await new Promise(setImmediate);
      if (needed.isSettled) break;
      if (!entry.offer || !tryClaim(entry.offer.claim)) continue;
      this.#helpers = Math.min(this.#helpers + Number(entry !== needed), this.#sideWorkers.length);
      // Rows that are wanted at once gain nothing by going through the fragments apart.
      settle(entry, entry === needed ? undefined : await this.#decoder.decode(this.#taskOf(entry, entry.offer.claim)));
    }
    // A thread that is stuck on one row is not waited for. The reader meets that row itself, where it can be stopped.
    const patience = needed.offer && setTimeout(() => settle(needed, undefined), 2 * LONGEST_PRECOMPUTING_MS);
    const decoded = await needed.offer?.outcome.promise;
    clearTimeout(patience);
    this.#entries.shift();
    // Its promises have lived long enough to count as old, and would hold the rows until the next full collection.
    return { ...needed, pieces: decoded?.pieces.splice(0) ?? [] };
  }

  clear(): void {
    for (const { offer } of this.#entries.splice(0)) if (offer) tryClaim(offer.claim);
    this.#leaving.abort();
    this.#leaving = new AbortController();
  }

  #taskOf({ split, arrival, fromOffset, toOffset, context, bytes: length }: Entry, claim: Int32Array): ArrivalTask {
    const bytes = Buffer.allocUnsafeSlow(length);
    let end = 0;
    const ends = arrival.batches.map((batch) => {
      end += batch.copy(bytes, end);
      return end;
    });
    const { fragments } = this.request;
    const source = partitionOf(split);
    return {
      decoding: this.#decoding,
      fragments: fragments?.some(doesWork) ? fragments : undefined,
      claim,
      source,
      bytes,
      ends,
      fromOffset,
      toOffset,
      context,
    };
  }
}

function settle(entry: Entry, decoded: DecodedArrival | undefined): void {
  entry.isSettled = true;
  entry.offer?.outcome.resolve(decoded);
}
