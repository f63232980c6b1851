/** The worker's side of a slot: it reads the stream, and turns a run of whole transactions into the contents of one commit. */

import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import {
  endOfCommit,
  Message,
  msOf,
  oidOf,
  type Relation,
  readBegin,
  readRelation,
  type Transaction,
  truncatedOids,
} from "../../../core/formats/postgres/pgoutput.ts";
import { Connection } from "../../connectors/database/connection.ts";
import { type SlotSettings, slotSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import { readSlotState, type SlotPosition, whyLost } from "../../connectors/postgres-cdc/slot.ts";
import { ancestorsOf } from "../../connectors/postgres-cdc/source-tables.ts";
import { WalStream } from "../../connectors/postgres-cdc/wal-stream.ts";
import type { Segment, SegmentDraft } from "../../storage/tables/segment.ts";
import { SourceReplacedError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import { turnTaker } from "../../system/turns.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import type { TaskControl } from "../../workers/task.ts";
import type { WorkerContext } from "../io/context.ts";
import { asSegment } from "./drafts.ts";
import { HistoryCheck } from "./history-check.ts";
import type { OpenSlot, SlotCall, SlotStep, SlotStepResult } from "./messages.ts";
import { Router } from "./router.ts";

/** The server is working off a backlog if it sends a transaction this long after its commit. */
const BEHIND_MS = 100;
/** A backlog is taken to have ended if nothing comes for so long, and a place that is awaited is asked for again. */
const QUIET_MS = 20;

const NEVER = (): boolean => false;

export class SlotReader {
  readonly #router: Router;
  /** Undefined between transactions. */
  #open: Transaction | undefined;
  #last: Transaction | undefined;
  /** How far this stream has come. It starts before the position if not all of that had been acknowledged. */
  #reachedLsn: Lsn = 0n;
  #commitMs = 0;
  #lagMs = 0;
  #arrivedMs = Infinity;
  #steppedMs = -Infinity;
  #supplied: readonly Segment[] = [];

  private constructor(
    private readonly machine: WorkerContext,
    private readonly settings: SlotSettings,
    private readonly stream: WalStream,
    private readonly history: HistoryCheck | undefined,
    private position: SlotPosition,
    tables: OpenSlot["tables"],
  ) {
    this.#router = new Router({ ...machine, kernel: newKernel().withoutStateLimit() }, tables);
  }

  static async open(machine: WorkerContext, request: OpenSlot, signal: AbortSignal): Promise<SlotReader> {
    const { options, position, wasStreamed, tables } = request;
    const settings = slotSettingsOf(options);
    await using connection = await Connection.open(settings.address, machine);
    await using onFailure = new AsyncDisposableStack();
    const stream = onFailure.adopt(await WalStream.open(settings, machine, signal), (one) => one.close());
    // Only now can nobody else move the slot.
    const state = await readSlotState(connection, settings);
    const loss = whyLost(state, position);
    if (loss) throw new SourceReplacedError(loss);
    signal.throwIfAborted();
    onFailure.move();
    const history = wasStreamed ? new HistoryCheck(position, state.slot?.confirmedLsn ?? 0n) : undefined;
    return new SlotReader(machine, settings, stream, history, position, tables);
  }

  async step(step: SlotStep, { signal, emit }: TaskControl<string>): Promise<SlotStepResult> {
    this.stream.acknowledge(step.acknowledgedLsn);
    this.#arrivedMs = Infinity;
    this.#router.askForStored = (tableId) => emit(tableId).then(() => this.#supplied);
    try {
      await this.#readTransactions(step, signal);
      const tables = await this.#router.finish();
      this.position = { ...this.position, lsn: this.#reachedLsn, last: this.#last ?? this.position.last };
      this.#steppedMs = performance.now();
      return { ...tables, position: this.position, hasMore: this.#lagMs > BEHIND_MS, arrivedMs: this.#arrivedMs };
    } catch (error) {
      this.#router.abandon();
      throw error;
    }
  }

  supplyRows(segments: readonly (Segment | SegmentDraft)[]): void {
    this.#supplied = segments.map(asSegment);
  }

  /** Other tables' WAL moves the position too, but is worth a commit only now and then. */
  async awaitInput({ acknowledgedLsn }: SlotCall, signal: AbortSignal): Promise<void> {
    const { stream } = this;
    stream.acknowledge(acknowledgedLsn);
    for (stream.refill(); !signal.aborted && !stream.hasMessage(); stream.refill()) {
      const restMs = stream.isReplyWanted ? 0 : this.#steppedMs + LIMITS.quietSlotMs - performance.now();
      const hasMoved = stream.keepaliveLsn > this.position.lsn;
      if (hasMoved && restMs <= 0) return;
      await stream.arrival(signal, hasMoved ? restMs : Infinity);
    }
  }

  close(): Promise<void> {
    this.#router.close();
    return this.stream.close();
  }

  /** It ends with what has arrived, unless that is part of a backlog, which is taken in larger steps. */
  async #readTransactions({ neededLsn, wantedLsn }: SlotStep, signal: AbortSignal): Promise<void> {
    const { stream } = this;
    const takeTurn = turnTaker();
    const deadlineMs = performance.now() + LIMITS.slotStepMs;
    const hasReached = (lsn: Lsn): boolean => !this.#open && this.#reachedLsn >= lsn;
    let isOverdue = false;
    const isDone = (): boolean =>
      hasReached(neededLsn) &&
      hasReached(this.position.lsn) &&
      (isOverdue || (hasReached(wantedLsn) && this.#lagMs <= BEHIND_MS));
    for (let endsAt = NEVER; ; endsAt = isDone) {
      stream.refill();
      for (let relation = this.#readMessages(endsAt); relation; relation = this.#readMessages(endsAt)) {
        await this.#describe(relation);
      }
      this.#router.decode(this.#read);
      await this.#router.makeRoom();
      isOverdue = performance.now() > deadlineMs;
      if (isDone()) return;
      await takeTurn();
      if (await stream.arrival(signal, this.#open ? Infinity : QUIET_MS)) continue;
      if (!this.#open) this.#lagMs = 0;
      if (!isDone()) stream.sendStatus(true);
    }
  }

  /** Reads all that has arrived, but returns early with a relation, or after a commit at which the step is done. */
  #readMessages(isDone: () => boolean): Relation | undefined {
    const { stream } = this;
    const { bytes } = stream;
    while (stream.next()) {
      const at = stream.start;
      switch (bytes[at]) {
        case Message.Insert:
        case Message.Update:
        case Message.Delete:
          this.#router.change(oidOf(bytes, at), (this.#open as Transaction).lsn, this.#commitMs, bytes, at);
          break;
        case Message.Begin:
          this.#begin(readBegin(bytes, at));
          break;
        case Message.Commit:
          [this.#last, this.#open] = [this.#open, undefined];
          this.#reach(endOfCommit(bytes, at));
          if (isDone()) return undefined;
          break;
        case Message.Truncate:
          this.#router.truncate(truncatedOids(bytes, at), (this.#open as Transaction).lsn, this.#read);
          break;
        case Message.Relation:
          return readRelation(bytes, at);
      }
    }
    if (!this.#open) this.#reach(stream.keepaliveLsn);
    return undefined;
  }

  get #read(): Buffer {
    return this.stream.bytes.subarray(0, this.stream.end);
  }

  #begin(transaction: Transaction): void {
    this.history?.transaction(transaction);
    this.#open = transaction;
    this.#commitMs = msOf(transaction.time);
    this.#lagMs = msOf(this.stream.sentAt) - this.#commitMs;
    if (this.#arrivedMs === Infinity) this.#arrivedMs = this.machine.clock.nowMs() - Math.max(0, this.#lagMs);
  }

  #reach(lsn: Lsn): void {
    if (lsn <= this.#reachedLsn) return;
    this.history?.reached(lsn);
    this.#reachedLsn = lsn;
  }

  async #describe(relation: Relation): Promise<void> {
    if (this.#router.mayBeNewPartition(relation.oid)) {
      await using connection = await Connection.open(this.settings.address, this.machine);
      this.#router.addPartition(relation.oid, await ancestorsOf(connection, relation.oid));
    }
    this.#router.describe(relation, this.#read);
  }
}
