/**
 * Opens a source so that a long backlog is read and decoded on a second thread, while this one runs the plan. A reader is
 * no more than its positions, so the rest of a poll can move to a reader on that thread, and the next poll back.
 */
import type { Position, SourcePiece, SourceReader, SourceRequest } from "../connectors/connector.ts";
import { connectorOf } from "../connectors/registry.ts";
import { LIMITS } from "../limits.ts";
import type { SegmentContext } from "../storage/segment.ts";
import type { Lane } from "../workers/lane.ts";
import { emitAhead, type TaskControl } from "../workers/protocol.ts";

export interface Reading extends Omit<SourceRequest, "kernel"> {
  readonly timeZone: string;
}

export interface Poll extends Reading {
  readonly until: ReadonlyMap<string, Position> | undefined;
}

/** Enough to go on reading while the other thread makes a commit. */
const PIECES_AHEAD = 64;

export function openSource(context: SegmentContext, reading: Reading): SourceReader {
  const { sideLane } = context;
  // Skipping one failed record is more than a position.
  const canMove = sideLane && connectorOf(reading.table).isCheapToOpen && !reading.skipFailed;
  return canMove ? new MovingReader(context, reading, sideLane) : openHere(context, reading);
}

/** The second thread's part. Returns whether the source has ended. */
export async function sendPoll(
  context: SegmentContext,
  poll: Poll,
  control: TaskControl<SourcePiece>,
): Promise<boolean> {
  const reader = openHere(context, poll);
  try {
    await emitAhead(reader.poll(poll.until), control, PIECES_AHEAD);
    return reader.ended;
  } finally {
    await reader.close();
  }
}

function openHere({ kernel, ...machine }: SegmentContext, { timeZone, ...request }: Reading): SourceReader {
  return connectorOf(request.table).open({ ...request, kernel }, { ...machine, timeZone });
}

class MovingReader implements SourceReader {
  ended = false;
  /** After the last piece that was yielded. */
  readonly #positions: Map<string, Position>;
  #here: SourceReader | undefined;
  #lastPoll: AsyncGenerator<SourcePiece> | undefined;

  constructor(
    private readonly context: SegmentContext,
    private readonly reading: Reading,
    private readonly sideLane: Lane,
  ) {
    this.#positions = new Map(reading.positions);
  }

  async *poll(until?: ReadonlyMap<string, Position>): AsyncGenerator<SourcePiece> {
    await this.#lastPoll?.return(undefined);
    this.#lastPoll = this.#pieces(until);
    for await (const piece of this.#lastPoll) {
      if (piece.position) this.#positions.set(piece.split, piece.position);
      else this.#positions.delete(piece.split);
      yield piece;
    }
  }

  async close(): Promise<void> {
    await this.#lastPoll?.return(undefined);
    await this.#here?.close();
  }

  async *#pieces(until: Poll["until"]): AsyncGenerator<SourcePiece> {
    const last = yield* this.#piecesHere(until);
    if (!last) return;
    await this.#here?.close();
    this.#here = undefined;
    const poll = { ...this.reading, positions: this.#positions, until };
    const { holdsWatermark, bytesTotal } = last;
    const onResult = (ended: boolean): void => {
      this.ended = ended;
    };
    for await (const piece of this.sideLane.stream("poll", poll, { onResult })) {
      const bytesDone = bytesTotal - (piece.bytesTotal - piece.bytesDone);
      yield { ...piece, holdsWatermark: holdsWatermark || piece.holdsWatermark, bytesDone, bytesTotal };
    }
  }

  /** Goes on until the other thread is ready to take over a backlog, and then returns the last piece. */
  async *#piecesHere(until: Poll["until"]): AsyncGenerator<SourcePiece, SourcePiece | undefined> {
    this.#here ??= openHere(this.context, { ...this.reading, positions: this.#positions });
    let _starting: Promise<unknown> | undefined;
    let isReady = false;
    for await (const piece of this.#here.poll(until)) {
      yield piece;
      if (piece.bytesTotal - piece.bytesDone < LIMITS.readAheadBytes) continue;
      if (isReady) return piece;
      // If the thread cannot start, the reading simply stays here.
      _starting ??= this.sideLane.call("ready", undefined).then(
        () => {
          isReady = true;
        },
        () => {},
      );
    }
    this.ended = this.#here.ended;
    return undefined;
  }
}
