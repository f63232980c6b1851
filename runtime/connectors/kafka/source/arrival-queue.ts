/** What has been fetched and is yet to be read, in order. In a backlog, each arrival is offered to a side worker. */
import { doesWork } from "../../../../core/physical/fragments.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import { LIMITS } from "../../../system/limits.ts";
import type { Task } from "../../../workers/task.ts";
import type { TaskWorker } from "../../../workers/worker.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { SourceRequest } from "../../connector/source.ts";
import { AheadQueue } from "../../reading/ahead-queue.ts";
import { partitionOf } from "../protocol/protocol.ts";
import type { Arrival } from "../protocol/record-scan.ts";
import type { RecordPiece } from "../records/record-rows.ts";
import { ArrivalDecoder, type ArrivalTask, type DecodedArrival } from "./arrival-decoder.ts";

export interface ArrivalTasks {
  /** Decodes the records, unless another thread has taken them. */
  readonly decodeArrival: Task<ArrivalTask, DecodedArrival | undefined | "taken">;
}

export interface QueueContext extends ConnectorContext {
  readonly sideWorkers?: readonly TaskWorker<ArrivalTasks>[];
}

/** The part of an arrival that is to be read. */
export interface QueuedArrival extends Pick<ArrivalTask, "fromOffset" | "toOffset" | "context"> {
  readonly split: string;
  readonly arrival: Arrival;
}

interface Entry extends QueuedArrival {
  readonly bytes: number;
}

export class ArrivalQueue {
  readonly #ahead: AheadQueue<Entry, TaskWorker<ArrivalTasks>, RecordPiece>;
  readonly #decoding: ArrivalTask["decoding"];

  constructor(
    private readonly request: SourceRequest,
    context: QueueContext,
  ) {
    const { table, read, hasSkipped, kernel } = request;
    const decoder = new ArrivalDecoder(kernel, context);
    this.#decoding = { table, read, hasSkipped, ...semanticsOf(context) };
    this.#ahead = new AheadQueue(context.sideWorkers ?? [], {
      here: (entry, claim) => decoder.decode(this.#taskOf(entry, claim)),
      on: (worker, entry, claim, signal) => {
        const task = this.#taskOf(entry, claim);
        return worker.call("decodeArrival", task, { handOver: [task.bytes], signal });
      },
    });
  }

  get isEmpty(): boolean {
    return this.#ahead.items.length === 0;
  }

  /** Whether the first should be read before more is added. */
  get isFull(): boolean {
    return this.#ahead.isFull(this.#ahead.items.reduce((sum, { bytes }) => sum + bytes, 0));
  }

  lastOf(split: string): Arrival | undefined {
    return this.#ahead.items.findLast((entry) => entry.split === split)?.arrival;
  }

  add(queued: QueuedArrival, needsHelp: boolean): void {
    const bytes = queued.arrival.batches.reduce((sum, { length }) => sum + length, 0);
    this.#ahead.add({ ...queued, bytes }, needsHelp && bytes >= LIMITS.leastChunkedFileBytes);
  }

  /** The first, with the pieces that have been made of it. They may stop short of its end, or be none. */
  async take(): Promise<QueuedArrival & { readonly pieces: readonly RecordPiece[] }> {
    const { item, pieces } = await this.#ahead.take();
    return { ...item, pieces };
  }

  clear(): void {
    this.#ahead.clear();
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
