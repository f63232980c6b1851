/** A reader's knowledge of its table's files. Each look compares it with the store, and says what there is to do. */

import { basename } from "node:path";
import { isExpired, type SourceRequest } from "../../connector/source.ts";
import {
  type FilePosition,
  type FilePositions,
  isStarted,
  isUnchanged,
  unreadPosition,
} from "../table/file-position.ts";
import { foldersAbove, type ListedFile, type Listing, listTable } from "../table/listing.ts";
import { type Patience, QUIET_MS } from "../table/patience.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { Comparer } from "./comparison.ts";
import { Copies } from "./copies.ts";
import { type Found, identify } from "./identity.ts";
import { outdatedByMoves } from "./moves.ts";
import { doubledByCompression, type Look, mayReplace, retractions, withoutReplacements } from "./removals.ts";
import { setAside, standsAlone, type View } from "./resting.ts";

/**
 * A larger file that has grown is not compared from its start at every look, but so seldom that this many bytes a
 * millisecond are read for it. A FLUSH always compares.
 */
const ALWAYS_CHECKED_BYTES = 8 << 20;
const CHECKED_BYTES_PER_MS = 32 << 10;
/** So many files that have gone are remembered, in case they come back. */
const MOST_GONE_FILES = 10_000;
/** File times move in ticks, so a file that changes again within one keeps its stamp. It is read only after that. */
const TICK_MS = 10;

export interface Unread extends Found {
  readonly split: string;
}

export interface Changes {
  /** By split, why its rows no longer hold. */
  readonly retracted: ReadonlyMap<string, string>;
  /** By split, the positions that change without a reading. Null forgets one. */
  readonly moved: ReadonlyMap<string, FilePosition | null>;
  /** The files that can be read now, in the order to read them. Some that hold nothing new may be left out. */
  readonly files: readonly Unread[];
  /** If the poll should wait for a file that was left out, and look again: for how long. */
  readonly waitMs: number | undefined;
  readonly listing: Listing;
}

export class FolderWatch {
  readonly positions: Map<string, FilePosition>;
  readonly #copies: Copies;
  /** By split, when a large file is next compared from its start. */
  readonly #checksDueMs = new Map<string, number>();
  /** When the last listing began whose losses have been judged. */
  #seenMs: number | undefined;

  constructor(
    private readonly settings: FileSettings,
    private readonly request: SourceRequest,
    private readonly context: FileContext,
    private readonly patience: Patience,
    private readonly enters: (folder: string) => boolean,
  ) {
    this.positions = new Map(request.positions as FilePositions);
    this.#copies = new Copies(new Comparer(settings, context), patience);
  }

  /** Whether a look would find anything, from the stamps alone. */
  async probe(): Promise<boolean> {
    const listedMs = this.context.clock.nowMs();
    const listed = await this.#list(this.enters);
    const { positions, listing } = this.#setAside(this.#inView(), listed);
    const files = new Map(listing.files.map((file) => [file.name, file]));
    for (const [split, position] of positions) {
      const { name, rotatedTo, goneMs, isUnchecked } = position;
      if (goneMs !== undefined) continue;
      const file = rotatedTo === undefined ? files.get(name) : await this.context.store.stat(rotatedTo);
      if (!isUnchanged(file, position) || !this.isDone(position)) return true;
      if (isUnchecked && !this.#trusts(split, position)) return true;
      if (rotatedTo === undefined) files.delete(name);
    }
    this.#seenMs = listedMs;
    return files.size > 0;
  }

  isDone({ isDone, doneUntilMs = Infinity }: FilePosition): boolean {
    return isDone && this.context.clock.nowMs() < doneUntilMs;
  }

  /**
   * `attempt` counts the looks of one poll, from 1. The first two give nothing if files came or went meanwhile, as one
   * which seems to have gone may then only have been missed.
   */
  async look(attempt: number, isWanted: (folder: string) => boolean): Promise<Changes | undefined> {
    const { settings, context, patience } = this;
    const enters = (folder: string): boolean => isWanted(folder) && this.enters(folder);
    patience.listedMs = context.clock.nowMs();
    const whole = { positions: this.#inView(), listing: await this.#list(enters) };
    const left = this.#setAside(whole.positions, whole.listing);
    const { positions, listing } = standsAlone(left) ? left : whole;
    if (listing.files.some(({ changedMs }) => patience.leftMs(changedMs, TICK_MS) > 0)) await patience.sleep(TICK_MS);
    const isThorough = attempt > 1 || patience.isAwaited || !patience.follows;
    const trusts = (split: string, known: FilePosition): boolean => !isThorough && this.#trusts(split, known);
    const identified = await identify(positions, listing, settings, context, trusts);
    const hasLosses = identified.vanished.size + identified.replaced.size > 0;
    if (
      hasLosses &&
      attempt <= 2 &&
      !isSameListing(whole.listing, await this.#list(enters), new Set(identified.others))
    )
      return undefined;

    const findings = await this.#copies.withTruncated(positions, identified);
    const look = { positions, listing, findings, seenMs: this.#seenMs };
    const retracted = await this.#retractions(look);
    this.#seenMs = patience.listedMs;
    const delays = await this.#delays({ ...whole, findings });
    for (const [split, file] of findings.replaced) if (delays.has(file)) retracted.delete(split);
    const awaited = [...delays].filter(([, quietMs]) => patience.waitsFor(quietMs));
    const waits = awaited.map(([{ changedMs }, quietMs]) => patience.leftMs(changedMs, quietMs));
    const settled = patience.isAwaited ? { ...look, findings: withoutReplacements(findings, patience.listedMs) } : look;
    const files = this.#files(settled, retracted).filter(({ file }) => !delays.has(file));
    const waitMs = waits.length > 0 ? waits.reduce((a, b) => Math.max(a, b)) : undefined;
    return { retracted, moved: this.#moves(settled, retracted), files, waitMs, listing: whole.listing };
  }

  #setAside(positions: FilePositions, listing: Listing): View {
    const nowMs = this.context.clock.nowMs();
    const rests = (known: FilePosition): boolean =>
      known.isDone && known.doneUntilMs === undefined && !known.isUnchecked && !mayReplace(known, nowMs);
    return setAside(positions, listing, rests);
  }

  /** A watched folder that is missing is a mistake. A log may be between two files, and other input may have been cleared away. */
  #list(enters: (folder: string) => boolean): Promise<Listing> {
    const { path, pollIntervalMs, retractsRemoved } = this.settings;
    const isRetracting = retractsRemoved && this.request.follows === "changes";
    const mayBeMissing =
      isRetracting || this.positions.values().some(({ name }) => pollIntervalMs === null || name === basename(path));
    return listTable(this.settings, this.context.store, enters, mayBeMissing ? "may be missing" : undefined);
  }

  /** A position may have been taken under another filter, in a folder that is not listed today. */
  #inView(): FilePositions {
    if (this.request.read.hints.length === 0) return this.positions;
    const entered = new Map<string, boolean>();
    const isEntered = (folder: string): boolean => entered.getOrInsertComputed(folder, this.enters);
    return new Map([...this.positions].filter(([, { name }]) => foldersAbove(name).every(isEntered)));
  }

  #trusts(split: string, { length }: FilePosition): boolean {
    return length > ALWAYS_CHECKED_BYTES && this.context.clock.nowMs() < (this.#checksDueMs.get(split) ?? 0);
  }

  /** By split, why its rows no longer hold. It also tells the patience whether a rebuild is still possible. */
  async #retractions(look: Look): Promise<Map<string, string>> {
    const { settings, context, patience, request } = this;
    const { positions, findings } = look;
    const retracted = await retractions(look, settings, context);
    const doubled = doubledByCompression(look);
    const hasHistory = positions.entries().some(([split, known]) => {
      const position = findings.found.get(split)?.position;
      return isStarted(known) && (!position || isExpired(position)) && !retracted.has(split) && !doubled.has(split);
    });
    const canRebuild = request.retracts === true || (!request.cannotRebuild && !hasHistory);
    patience.canRebuild = canRebuild;
    const moved = await outdatedByMoves(look, request.read, canRebuild, settings, context);
    // A survey has forgotten some of what a file gave before it went, and so reads it again when it is back.
    const returned = [...(request.retracts ? findings.found : [])].flatMap(([split, { position }]) =>
      isExpired(positions.get(split) ?? {}) && !isExpired(position) ? [[split, "It has come back."] as const] : [],
    );
    return new Map([...retracted, ...(canRebuild ? doubled : []), ...moved, ...returned]);
  }

  /** The files that are not to be judged yet, with the time for which each must have been quiet. */
  async #delays(look: Look): Promise<Map<ListedFile, number>> {
    const { patience } = this;
    const { positions, findings } = look;
    if (!patience.follows || positions.size === 0) return new Map();
    const delays = await this.#copies.delays(look);
    // The same contents may be on their way over the file, and giving up on it would fail the table.
    for (const [split, file] of patience.canRebuild ? [] : findings.replaced) {
      const isShorter = file.size < (positions.get(split) as FilePosition).size;
      if (isShorter && patience.isFresh(file, QUIET_MS.long)) delays.set(file, QUIET_MS.long);
    }
    return delays;
  }

  #moves({ positions, findings }: Look, retracted: Changes["retracted"]): Map<string, FilePosition | null> {
    const nowMs = this.context.clock.nowMs();
    const moves = new Map<string, FilePosition | null>();
    for (const [split, { position }] of findings.found) {
      if (position === positions.get(split) || retracted.has(split)) continue;
      moves.set(split, position);
      if (position.length > ALWAYS_CHECKED_BYTES && !position.isUnchecked) {
        this.#checksDueMs.set(split, nowMs + position.length / CHECKED_BYTES_PER_MS);
      }
    }
    for (const [split, position] of findings.vanished) {
      if (!retracted.has(split)) moves.set(split, { ...position, goneMs: nowMs, isExpired: isStarted(position) });
    }
    if (findings.vanished.size === 0) return moves;
    const gone = [...positions].filter(([split, { goneMs }]) => goneMs !== undefined && !findings.found.has(split));
    const excess = gone.length + findings.vanished.size - MOST_GONE_FILES;
    if (excess <= 0) return moves;
    for (const [split] of gone.sort((a, b) => Number(a[1].goneMs) - Number(b[1].goneMs)).slice(0, excess)) {
      if (!retracted.has(split)) moves.set(split, null);
      this.#checksDueMs.delete(split);
    }
    return moves;
  }

  /** In name order, but the rest of a log that has been rotated comes before its successor. */
  #files({ positions, listing, findings }: Look, retracted: Changes["retracted"]): Unread[] {
    const rotated: Unread[] = [];
    const inPlace = new Map<ListedFile, Unread>();
    for (const [split, { file, position }] of findings.found) {
      const hasMoved = position.rotatedTo !== undefined || position.name !== positions.get(split)?.name;
      if (retracted.has(split) && isExpired(position)) continue;
      const unread = { split, file, position: retracted.has(split) ? unreadPosition(file) : position };
      if (hasMoved) rotated.push(unread);
      else inPlace.set(file, unread);
    }
    const { follows, isAwaited, listedMs } = this.patience;
    const found = follows && !isAwaited && this.positions.size > 0 ? { foundMs: listedMs } : {};
    const taken = new Set<string>();
    for (const file of findings.others) {
      let split = file.name;
      for (let number = this.positions.size; this.positions.has(split) || taken.has(split); number++) {
        split = `${file.name}//${number}`;
      }
      taken.add(split);
      inPlace.set(file, { split, file, position: { ...unreadPosition(file), ...found } });
    }
    return [...rotated, ...listing.files.flatMap((file) => inPlace.get(file) ?? [])];
  }
}

/** A known file may have grown. One of the `others` that has may have become the copy that it was going to be. */
function isSameListing({ files }: Listing, { files: later }: Listing, others: ReadonlySet<ListedFile>): boolean {
  const isSame = (file: ListedFile, at: number): boolean =>
    file.name === later[at].name &&
    file.fileId === later[at].fileId &&
    (!others.has(file) || file.size === later[at].size);
  return files.length === later.length && files.every(isSame);
}
