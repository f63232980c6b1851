/** One client's socket, as messages in both directions. Neither side can make it hold more than a message and a little. */
import type { Socket } from "node:net";
import { type SecureContext, TLSSocket } from "node:tls";
import { limit, messageOf, occupy, pastLimit } from "../../../runtime/engine.ts";
import { LIMITS } from "../../http/limits.ts";
import { reportMessage } from "./backend.ts";
import { FatalError, reportOf } from "./errors.ts";
import { type Frame, type FrameHeader, FrameReader } from "./frames.ts";
import { checkTag } from "./frontend.ts";

/** Until it has signed in, a client may send only so much at once. */
const OPENING_BYTES = 10_000;
/** So much is read ahead of a busy statement. Some must be, to notice that the client has left. */
const READ_AHEAD_BYTES = 1 << 20;
const UNSENT_BYTES = 16 << 10;

/** The client has gone. */
export class ClosedError extends Error {}

export class Channel {
  #socket: Socket;
  readonly #frames = new FrameReader();
  readonly #returned: Frame[] = [];
  readonly #closed = new AbortController();
  #wake: (() => void) | undefined;
  #unsent: Uint8Array[] = [];
  #unsentBytes = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#listen();
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  get isSecure(): boolean {
    return this.#socket instanceof TLSSocket;
  }

  /** Of a client that has not signed in. Its first messages have no tag. */
  async opening(isTagged: boolean): Promise<Frame> {
    const header = await this.#when(() => this.#frames.header(isTagged));
    if (header.bodyBytes > OPENING_BYTES) {
      throw new FatalError("protocolViolation", "This port speaks Postgres's protocol, and that is no message of it.");
    }
    if (isTagged) checkTag(header.tag);
    return this.#when(() => this.#frames.take(header));
  }

  /** The next message, if it is there already. */
  poll(): Frame | undefined {
    if (this.#returned.length > 0) return this.#returned.shift();
    const header = this.#header();
    return header && this.#frames.take(header);
  }

  /** They are polled again. */
  putBack(frames: readonly Frame[]): void {
    this.#returned.unshift(...frames);
  }

  /** For when `poll` has found none. */
  async read(): Promise<Frame> {
    const header = await this.#when(() => this.#header());
    const frame = this.#frames.take(header);
    if (frame) return frame;
    using _room = header.bodyBytes > LIMITS.smallBodyBytes ? fatally(() => roomFor(header.bodyBytes)) : undefined;
    return await this.#when(() => this.#frames.take(header));
  }

  /** It is sent at the next `flush`. */
  write(bytes: Uint8Array): void {
    this.#unsent.push(bytes);
    this.#unsentBytes += bytes.length;
  }

  /** Sends what waits if that is much. A promise resolves when the client has caught up. */
  keepUp(signal?: AbortSignal): Promise<unknown> | undefined {
    if (this.#unsentBytes >= UNSENT_BYTES) this.flush();
    if (!this.#socket.writableNeedDrain) return undefined;
    const wake = (): void => this.#wake?.();
    signal?.addEventListener("abort", wake);
    const hasDrained = (): true | undefined => {
      signal?.throwIfAborted();
      return this.#socket.writableNeedDrain ? undefined : true;
    };
    return this.#when(hasDrained, false).finally(() => signal?.removeEventListener("abort", wake));
  }

  flush(): void {
    const parts = this.#unsent;
    if (parts.length === 0) return;
    if (!this.closed.aborted)
      this.#socket.write(parts.length === 1 ? parts[0] : Buffer.concat(parts, this.#unsentBytes));
    [this.#unsent, this.#unsentBytes] = [[], 0];
  }

  startTls(secureContext: SecureContext): void {
    // Anyone on the way could have added these bytes, which would pass for encrypted ones.
    if (this.#frames.bufferedBytes > 0) throw new FatalError("protocolViolation", "Data came before TLS had started.");
    this.#socket.removeAllListeners("data");
    this.#socket.write("S");
    this.#socket = new TLSSocket(this.#socket, { isServer: true, secureContext });
    this.#listen();
  }

  /** What has been written is still sent, if the client takes it soon. */
  close(): void {
    this.flush();
    this.#end();
    // Closing with bytes unread would reset the connection, and the client would lose our last message.
    this.#socket.resume().end();
    setTimeout(() => this.#socket.destroy(), LIMITS.excessBodyMs).unref();
  }

  /** Closes it, and tells the client why. */
  dismiss(reason: unknown): void {
    this.write(reportMessage({ ...reportOf(reason), severity: "FATAL" }));
    this.close();
  }

  #listen(): void {
    const socket = this.#socket;
    socket.on("data", (bytes: Buffer) => {
      if (this.closed.aborted) return;
      this.#frames.push(bytes);
      if (this.#frames.bufferedBytes > READ_AHEAD_BYTES) socket.pause();
      this.#wake?.();
    });
    socket.on("drain", () => this.#wake?.());
    for (const event of ["close", "error"]) socket.on(event, () => this.#end());
  }

  #end(): void {
    this.#closed.abort(new ClosedError("The client has left"));
    this.#wake?.();
  }

  #header(): FrameHeader | undefined {
    const header = this.#frames.header();
    if (!header) return undefined;
    checkTag(header.tag);
    if (header.bodyBytes > limit("body-size")) throw fatal(pastLimit("body-size", "The message is too large"));
    return header;
  }

  async #when<T>(probe: () => T | undefined, needsInput = true): Promise<T> {
    for (;;) {
      const found = probe();
      if (found !== undefined) return found;
      this.closed.throwIfAborted();
      if (needsInput && this.#socket.isPaused()) this.#socket.resume();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}

export function roomFor(bytes: number): Disposable {
  return occupy("pending-bodies", bytes, "Too many bytes of other requests are waiting");
}

function fatal(error: unknown): FatalError {
  return new FatalError({ code: reportOf(error).sqlState }, messageOf(error));
}

function fatally<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw fatal(error);
  }
}
