/**
 * The messages of a slot, as they arrive. It reads them in place, and makes no object for any.
 *
 *   frame:      kind:u8 | bytes:i32, with these four | body. All numbers are big-endian.
 *   'd' 'w':    start:u64 | end:u64 | sent at:i64 | a message of pgoutput
 *   'd' 'k':    how far the server has read:u64 | sent at:i64 | whether it wants a reply:u8
 *   'd' 'r':    written:u64 | flushed:u64 | applied:u64 | sent at:i64 | whether we want a reply:u8
 */

import type { Socket } from "node:net";
import { UnreachableError } from "../../../core/errors.ts";
import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { Machine } from "../../system/machine.ts";
import { serverName } from "../database/address.ts";
import { StatementError } from "../database/connection.ts";
import { postgresName } from "../database/quoting.ts";
import { ReplicationConnection, SILENCE_MS } from "./replication-connection.ts";
import type { SlotSettings } from "./settings.ts";
import { onceFree } from "./slot.ts";

const [COPY_DATA, COPY_BOTH, COPY_DONE, COMMAND_COMPLETE, ERROR, WAL_DATA] = Buffer.from("dWcCEw");
const HEADER_BYTES = 5;
const SENT_AT = 22;
const MESSAGE = 30;
const KEEPALIVE_LSN = 6;
const KEEPALIVE_WANTS_REPLY = 22;
const STATUS_BYTES = 39;
const STATUS_FLUSHED = 14;

/** The socket is not read while so much waits, which holds the server back. */
const BUFFERED_BYTES = 4 << 20;
const STATUS_EVERY_MS = SILENCE_MS / 6;

export class WalStream {
  /** The messages that `next` has passed stay in place until `refill`. */
  bytes: Buffer = Buffer.alloc(0);
  /** Where the message that `next` found begins, and where its frame ends. */
  start = 0;
  end = 0;
  /** All that committed before this came before the last keepalive. */
  keepaliveLsn: Lsn = 0n;
  /** Set while the server waits for all that it has sent to be acknowledged, as when it shuts down. */
  isReplyWanted = false;
  readonly #socket: Socket;
  readonly #timer: Timer;
  #arrived: Buffer[] = [];
  #arrivedBytes = 0;
  #hasStarted = false;
  #acknowledged: Lsn = 0n;
  #unansweredStatuses = 0;
  #failure: Error | undefined;
  #wake: (() => void) | undefined;

  private constructor(
    private readonly connection: ReplicationConnection,
    { slot, publication }: SlotSettings,
  ) {
    const names = postgresName(publication).replaceAll("'", "''");
    this.#socket = connection.stream(
      `START_REPLICATION SLOT ${postgresName(slot)} LOGICAL 0/0 (proto_version '1', publication_names '${names}')`,
    );
    this.#socket.on("data", (chunk: Buffer) => this.#receive(chunk));
    this.#socket.on("close", () => this.#fail("it was closed."));
    this.#timer = setInterval(() => this.#checkIn(), STATUS_EVERY_MS);
  }

  /** It starts where the slot was last acknowledged. */
  static open(settings: SlotSettings, machine: Machine, signal: AbortSignal): Promise<WalStream> {
    return onceFree(() => WalStream.#start(settings, machine, signal));
  }

  static async #start(settings: SlotSettings, machine: Machine, signal: AbortSignal): Promise<WalStream> {
    const stream = new WalStream(await ReplicationConnection.open(settings.address, machine), settings);
    try {
      while (!stream.#hasStarted) {
        await stream.arrival(signal);
        stream.refill();
        stream.hasMessage();
      }
      return stream;
    } catch (error) {
      await stream.close();
      throw error;
    }
  }

  /** By the server's clock, in microseconds since 2000. */
  get sentAt(): bigint {
    return this.bytes.readBigInt64BE(this.start - MESSAGE + SENT_AT);
  }

  /** Moves on to the next message of pgoutput, if all of it is in `bytes`. */
  next(): boolean {
    if (!this.hasMessage()) return false;
    this.start = this.end + MESSAGE;
    this.end += 1 + this.bytes.readInt32BE(this.end + 1);
    return true;
  }

  /** Passes over all other frames before the next message of pgoutput. */
  hasMessage(): boolean {
    const { bytes } = this;
    for (let size = this.#nextFrameBytes(); this.end + size <= bytes.length; size = this.#nextFrameBytes()) {
      const kind = bytes[this.end];
      if (kind === COPY_DATA && bytes[this.end + HEADER_BYTES] === WAL_DATA) return true;
      this.#handle(kind, bytes.subarray(this.end, this.end + size));
      this.end += size;
    }
    return false;
  }

  /** Drops what has been passed, and takes in what has arrived. */
  refill(): void {
    if (this.#isFrameComplete()) {
      this.bytes = Buffer.concat([this.bytes.subarray(this.end), ...this.#arrived]);
      [this.#arrived, this.#arrivedBytes, this.end] = [[], 0, 0];
    }
    this.#socket.resume();
  }

  /** Waits until `refill` would give another frame, and returns false if that takes too long. */
  async arrival(signal: AbortSignal, timeoutMs = Infinity): Promise<boolean> {
    if (!this.#isFrameComplete() && !this.#failure && !signal.aborted) {
      const { promise, resolve } = Promise.withResolvers<void>();
      const wake = (): void => resolve();
      this.#wake = wake;
      const timer = timeoutMs === Infinity ? undefined : setTimeout(wake, timeoutMs);
      signal.addEventListener("abort", wake);
      this.#socket.resume();
      await promise;
      signal.removeEventListener("abort", wake);
      clearTimeout(timer);
    }
    signal.throwIfAborted();
    if (this.#isFrameComplete()) return true;
    if (this.#failure) throw this.#failure;
    return false;
  }

  /** Lets the server forget all that came before. */
  acknowledge(lsn: Lsn): void {
    if (lsn <= this.#acknowledged) return;
    this.#acknowledged = lsn;
    this.isReplyWanted = false;
    this.sendStatus(false);
  }

  sendStatus(wantsKeepalive: boolean): void {
    const status = Buffer.alloc(STATUS_BYTES);
    status.write("d\0\0\0\0r", "latin1");
    status.writeInt32BE(STATUS_BYTES - 1, 1);
    for (const offset of [-8, 0, 8]) status.writeBigUInt64BE(this.#acknowledged, STATUS_FLUSHED + offset);
    status[STATUS_BYTES - 1] = Number(wantsKeepalive);
    if (this.#hasStarted && !this.#failure) this.#socket.write(status);
  }

  close(): Promise<void> {
    clearInterval(this.#timer);
    return this.connection.close();
  }

  /** It is only the header's size until that is there. */
  #nextFrameBytes(): number {
    return this.end + HEADER_BYTES <= this.bytes.length ? 1 + this.bytes.readInt32BE(this.end + 1) : HEADER_BYTES;
  }

  #isFrameComplete(): boolean {
    return this.bytes.length - this.end + this.#arrivedBytes >= this.#nextFrameBytes();
  }

  #handle(kind: number, frame: Buffer): void {
    if (kind === COPY_DATA) {
      this.keepaliveLsn = frame.readBigUInt64BE(KEEPALIVE_LSN);
      this.isReplyWanted ||= frame[KEEPALIVE_WANTS_REPLY] === 1;
    } else if (kind === COPY_BOTH) {
      this.#hasStarted = true;
    } else if (kind === COPY_DONE || kind === COMMAND_COMPLETE) {
      this.#fail("the server has ended the stream.");
    } else if (kind === ERROR) {
      const fields = new Map(
        frame
          .toString("utf8", HEADER_BYTES)
          .split("\0")
          .map((field) => [field[0], field.slice(1)]),
      );
      this.#failure = new StatementError(
        `${serverName(this.connection.address)} says: ${fields.get("M")}.`,
        fields.get("C") ?? "",
      );
    }
  }

  #receive(chunk: Buffer): void {
    this.#arrived.push(chunk);
    this.#arrivedBytes += chunk.length;
    this.#unansweredStatuses = 0;
    if (!this.#isFrameComplete()) return;
    if (this.#arrivedBytes >= BUFFERED_BYTES) this.#socket.pause();
    this.#wake?.();
  }

  /** A server that is decoding a large transaction of other tables may be silent for long, but not for ever. */
  #checkIn(): void {
    if (!this.#socket.isPaused() && ++this.#unansweredStatuses * STATUS_EVERY_MS > 2 * SILENCE_MS)
      this.#fail("the server is silent.");
    else this.sendStatus(true);
  }

  #fail(reason: string): void {
    this.#failure ??= new UnreachableError(
      `The replication connection to ${serverName(this.connection.address)} was lost: ${reason}`,
    );
    this.#wake?.();
  }
}
