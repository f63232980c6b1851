/**
 * Parts of a source's input that are yet to be read, in order. Each may be offered to a side worker. While the one that
 * the reader needs is not ready, it claims the next itself, so the work divides by what the plan leaves time for.
 */
import { bufferBytes } from "../../../core/memory.ts";
import { LIMITS } from "../../system/limits.ts";
import { type Collected, newClaim, type Piece, tryClaim } from "./decoding-ahead.ts";
import { LONGEST_PRECOMPUTING_MS } from "./precomputing.ts";

type Outcome<OwnPiece extends Piece> = Collected<OwnPiece> | undefined;

export interface Decoders<Item, Worker, OwnPiece extends Piece> {
  /** The reader has the claim. */
  here(item: Item, claim: Int32Array): Promise<Outcome<OwnPiece>>;
  on(worker: Worker, item: Item, claim: Int32Array, signal: AbortSignal): Promise<Outcome<OwnPiece> | "taken">;
}

interface Entry<Item, OwnPiece extends Piece> {
  readonly item: Item;
  /** Set if it has been offered. */
  readonly offer?: { readonly claim: Int32Array; readonly outcome: PromiseWithResolvers<Outcome<OwnPiece>> };
  isSettled?: boolean;
}

/** For each thread. It is enough to keep them busy while this one waits for a fetch or makes a commit. */
const AHEAD_EACH = 6;

export class AheadQueue<Item, Worker, OwnPiece extends Piece> {
  /** The most that a part has come to. */
  largestBytes = 0;
  readonly #entries: Entry<Item, OwnPiece>[] = [];
  #leaving = new AbortController();
  #offers = 0;
  /** How many of the side workers it uses. Each costs a thread, so it takes on another only when it has to. */
  #helpers = 1;

  constructor(
    private readonly sideWorkers: readonly Worker[],
    private readonly decoders: Decoders<Item, Worker, OwnPiece>,
  ) {}

  get items(): Item[] {
    return this.#entries.map(({ item }) => item);
  }

  /** Whether the first should be read before more is added, if they all take about so much memory. */
  isFull(bytes: number): boolean {
    return (
      this.#entries.some(({ offer }) => !offer) ||
      this.#entries.length > AHEAD_EACH * (this.#helpers + 1) ||
      bytes > this.#helpers * bufferBytes(LIMITS.decodedAheadBytes)
    );
  }

  add(item: Item, isOffered: boolean): void {
    if (!isOffered || this.sideWorkers.length === 0) {
      this.#entries.push({ item });
      return;
    }
    const entry = { item, offer: { claim: newClaim(), outcome: Promise.withResolvers<Outcome<OwnPiece>>() } };
    this.#entries.push(entry);
    const worker = this.sideWorkers[this.#offers++ % this.#helpers];
    this.decoders.on(worker, item, entry.offer.claim, this.#leaving.signal).then(
      (decoded) => decoded !== "taken" && this.#settle(entry, decoded),
      // The thread may have died with the claim.
      () => this.#settle(entry, undefined),
    );
  }

  /** The first, with the pieces that have been made of it. They may stop short of its end, or be none. */
  async take(): Promise<{ readonly item: Item; readonly pieces: readonly OwnPiece[] }> {
    const [needed] = this.#entries;
    for (const entry of needed.offer ? this.#entries : []) {
      // What another thread has finished arrives only between turns.
      if (!needed.isSettled) await new Promise(setImmediate);
      if (needed.isSettled) break;
      if (!entry.offer || !tryClaim(entry.offer.claim)) continue;
      this.#helpers = Math.min(this.#helpers + Number(entry !== needed), this.sideWorkers.length);
      // Rows that are wanted at once gain nothing by going through the fragments apart.
      this.#settle(entry, entry === needed ? undefined : await this.decoders.here(entry.item, entry.offer.claim));
    }
    // A thread that is stuck on one row is not waited for. The reader meets that row itself, where it can be stopped.
    const patience = needed.offer && setTimeout(() => this.#settle(needed, undefined), 2 * LONGEST_PRECOMPUTING_MS);
    const decoded = await needed.offer?.outcome.promise;
    clearTimeout(patience);
    this.#entries.shift();
    // Its promises have lived long enough to count as old, and would hold the rows until the next full collection.
    return { item: needed.item, pieces: decoded?.pieces.splice(0) ?? [] };
  }

  clear(): void {
    for (const { offer } of this.#entries.splice(0)) if (offer) tryClaim(offer.claim);
    this.#leaving.abort();
    this.#leaving = new AbortController();
  }

  #settle(entry: Entry<Item, OwnPiece>, decoded: Outcome<OwnPiece>): void {
    entry.isSettled = true;
    this.largestBytes = Math.max(this.largestBytes, decoded?.bytes ?? 0);
    entry.offer?.outcome.resolve(decoded);
  }
}
