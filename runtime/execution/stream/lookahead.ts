/**
 * Bounds the state that a long backlog costs. The watermark waits for the end of a poll, since any unread row may be the
 * oldest. Once that holds much state, a second reader goes through the rest of the poll for its event times alone. The
 * watermark can then follow the earliest time that is still unread, so a backlog in rough order frees state as it goes.
 */

import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import { splitBatch } from "../../../core/batch/reshape.ts";
import { millisecondsOf } from "../../../core/batch/times.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { UserError } from "../../../core/errors.ts";
import { limit } from "../../../core/limits.ts";
import { lower } from "../../../core/physical/lower.ts";
import * as build from "../../../core/plan/build.ts";
import { timeExprs } from "../../../core/plan/nodes/relation.ts";
import { columnsRead, renumberColumns } from "../../../core/types/expression.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { Position, SourcePiece } from "../../connectors/connector/source.ts";
import { SourceReplacedError } from "../../system/errors.ts";
import type { TaskContext } from "../io/context.ts";
import { openSource, type Reading } from "../io/open-source.ts";
import { UnreadTimes } from "./unread-times.ts";

/** Up to this much state is cheaper to hold than the backlog is to read twice. */
const HELD_BYTES = 256 << 20;
const HELD_SHARE_OF_LIMIT = 1 / 16;

export class Lookahead {
  readonly #positions: Map<string, Position>;
  /** Gives each row's event time. */
  readonly #times: Dataflow;

  /** `heldBytes` is the state that a watermark could free. */
  constructor(
    private readonly context: TaskContext,
    private readonly reading: Reading,
    private readonly heldBytes: () => number,
  ) {
    const { relation } = reading.read;
    const [, eventTime] = timeExprs(relation);
    // A changelog's reader needs the key.
    const columns = [...new Set([...columnsRead(eventTime), ...relation.key])].sort((a, b) => a - b);
    const plan = build.project(build.scan(relation, columns), [
      renumberColumns(eventTime, (column) => columns.indexOf(column)),
    ]);
    this.#positions = new Map(reading.positions);
    this.#times = new Dataflow(lower(plan), {
      ...semanticsOf(reading),
      kernel: context.kernel,
      userFunctions: context.functions,
      nowMs: () => context.clock.nowMs(),
      random: Math.random,
    });
  }

  /** The pieces of a poll, with `unreadFromMs` once it has looked ahead. */
  async *along(pieces: AsyncIterable<SourcePiece>): AsyncGenerator<SourcePiece> {
    let dueAtBytes = this.heldBytes() + Math.min(HELD_BYTES, limit("state-size") * HELD_SHARE_OF_LIMIT);
    let unread: UnreadTimes | undefined;
    for await (const piece of pieces) {
      const { split, position, batch, bytesDone, bytesTotal } = piece;
      if (position) this.#positions.set(split, position);
      else this.#positions.delete(split);
      if (batch && unread) for (const timesMs of this.#timesOf(this.#timeColumnsOf(batch))) unread.take(timesMs);
      yield unread ? { ...piece, unreadFromMs: unread.earliestMs } : piece;
      // What is left of a poll that is half done can at most double the state.
      if (piece.unreadFromMs !== undefined || 2 * bytesDone > bytesTotal || this.heldBytes() < dueAtBytes) continue;
      dueAtBytes = Infinity;
      unread = yield* this.#survey({ split, position, batch: null, skippedRows: 0, bytesDone, bytesTotal });
    }
  }

  /** It yields `idle` as it goes, so that its caller can commit or stop. Undefined if some row's time cannot be read. */
  async *#survey(idle: SourcePiece): AsyncGenerator<SourcePiece, UnreadTimes | undefined> {
    const [read] = this.#times.reads;
    const unread = new UnreadTimes();
    const reader = openSource(this.context, {
      ...this.reading,
      read,
      fragments: undefined,
      positions: this.#positions,
      snapshot: true,
      skipFailed: false,
    });
    try {
      for await (const { batch } of reader.poll()) {
        if (batch) for (const timesMs of this.#timesOf(batch)) unread.add(timesMs);
        yield idle;
      }
      return unread;
    } catch (error) {
      // The job's own reader reports the mistake when it gets there.
      if (error instanceof UserError || error instanceof SourceReplacedError) return undefined;
      throw error;
    } finally {
      await reader.close();
    }
  }

  #timeColumnsOf(batch: Batch): Batch {
    const [{ columns }] = this.#times.reads;
    return pickColumns(
      batch,
      columns.map((column) => this.reading.read.columns.indexOf(column)),
    );
  }

  *#timesOf(batch: Batch): Iterable<Float64Array> {
    const inserts = { ...batch, weights: null };
    for (const rows of splitBatch(inserts)) {
      for (const { columns } of this.#times.push(this.reading.read.relation.id, rows)) yield millisecondsOf(columns[0]);
    }
  }
}
