/**
 * Finds out which of the files that are there now are those that were read. A file is the one of a position if it begins
 * with all that was read of it, whatever it is called and however it is packed. If it holds more than that, its file id
 * or its name must also show where it came from. Each file is given to one position at most, so two equal files are two.
 */

import { dirname } from "node:path";
import { stampOf } from "../../stores/object-store.ts";
import { hashOf } from "../table/digest.ts";
import {
  type FilePosition,
  type FilePositions,
  isStarted,
  isUnchanged,
  looksAppendedTo,
  looksRenamed,
} from "../table/file-position.ts";
import type { ListedFile, Listing } from "../table/listing.ts";
import { isPartitionFolder } from "../table/partitions.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { Comparer, indexByHead, type Known } from "./comparison.ts";
import { hasSuffixOver, isPacked, mayBeRotationOf, type Rotations, rotationsIn } from "./rotation.ts";

export interface Found {
  readonly file: ListedFile;
  /** Where to go on in the file as it is now. It is the same object as before if nothing has changed. */
  readonly position: FilePosition;
}

/** By split. Files that had gone before, and still have, are in none of these. */
export interface Findings {
  readonly found: ReadonlyMap<string, Found>;
  /** What was read is nowhere, and this other file has its name. */
  readonly replaced: ReadonlyMap<string, ListedFile>;
  readonly vanished: FilePositions;
  /** The files of no position, those that replace one included. */
  readonly others: readonly ListedFile[];
}

/** Whether a file that has grown may be taken at its word for now, rather than compared from its start. */
export type Trust = (split: string, position: FilePosition) => boolean;

export function identify(
  positions: FilePositions,
  listing: Listing,
  settings: FileSettings,
  context: FileContext,
  trusts: Trust = () => false,
): Promise<Findings> {
  return new Matching(positions, listing, new Comparer(settings, context), context).run(trusts);
}

export class Matching {
  readonly #found = new Map<string, Found>();
  /** By split and by path, those that are not matched yet. */
  readonly #open: Map<string, FilePosition>;
  readonly #free: Map<string, ListedFile>;
  readonly #listed: ReadonlySet<string>;
  readonly #taken = new Set<string>();
  /** The pairs of a split and a path that have been compared. */
  readonly #tried = new Set<string>();

  constructor(
    positions: FilePositions,
    private readonly listing: Listing,
    private readonly comparer: Comparer,
    private readonly context: FileContext,
  ) {
    this.#open = new Map(positions);
    this.#free = new Map(listing.files.map((file) => [file.path, file]));
    this.#listed = new Set(this.#free.keys());
  }

  /** The likeliest pairs go first, which spares readings and tells equal files apart. */
  async run(trusts: Trust): Promise<Findings> {
    for (const { name, rotatedTo: path, goneMs } of this.#open.values()) {
      if (path === undefined || goneMs !== undefined || this.#listed.has(path)) continue;
      const info = await this.context.store.stat(path);
      if (info?.isFolder === false) this.#free.set(path, { ...stampOf(info), name, path });
    }
    for (const [split, position] of this.#started()) {
      const file = this.#free.get(this.#pathOf(position));
      const isSame = isUnchanged(file, position);
      const isDoubted = isSame ? position.isUnchecked : looksAppendedTo(file, position);
      if (file && (isDoubted ? trusts(split, position) : isSame)) this.#match(split, position, file, isDoubted);
    }
    const byFileId = Map.groupBy(this.#started(), ([, { fileId }]) => fileId);
    for (const file of this.#free.values()) {
      const sharing = byFileId.get(file.fileId);
      if (sharing) await this.#try(file, await filter(sharing, ([, position]) => this.#hasIdOf(file, position)));
    }
    const rotationsOf = rotationsIn(this.context.store);
    await this.#matchRenamedOrPacked(rotationsOf);
    const byPath = Map.groupBy(this.#started(), ([, position]) => this.#pathOf(position));
    for (const file of this.#free.values()) await this.#try(file, byPath.get(file.path) ?? []);
    await this.#matchByHead();
    for (const known of this.#mayBeRotated()) await this.#matchRotated(known, rotationsOf);

    const [replaced, vanished] = [new Map<string, ListedFile>(), new Map<string, FilePosition>()];
    for (const [split, position] of this.#expected()) {
      const file = position.rotatedTo === undefined ? this.#free.get(this.#pathOf(position)) : undefined;
      if (!file) vanished.set(split, position);
      else if (isStarted(position)) replaced.set(split, file);
      else this.#match(split, position, file);
    }
    const others = [...this.#free.values()].filter(({ path }) => this.#listed.has(path));
    return { found: this.#found, replaced, vanished, others };
  }

  #expected(): Known[] {
    return [...this.#open].filter(([, { goneMs }]) => goneMs === undefined);
  }

  #started(): Known[] {
    return this.#expected().filter(([, position]) => isStarted(position));
  }

  /** Those that may have gone to a name which the table does not list, the latest first. */
  #mayBeRotated(): Known[] {
    return this.listing.isSelective ? this.#started().sort(([, a], [, b]) => b.modifiedMs - a.modifiedMs) : [];
  }

  #pathOf({ name, rotatedTo }: FilePosition): string {
    return rotatedTo ?? this.listing.pathOf(name);
  }

  async #matchByHead(): Promise<void> {
    if (this.#free.size === 0) return;
    const index = indexByHead([...this.#open].filter(([, position]) => isStarted(position)));
    for (const file of this.#free.values()) {
      const candidates: Known[] = [];
      const seen = new Set<string>();
      for (const known of await this.comparer.beginningLike(file, index)) {
        if (!this.#open.has(known[0])) continue;
        // Of many equal files, one is as good as another.
        const { length, blocks, tail, goneMs, head } = known[1];
        const key = `${length} ${blocks} ${tail} ${goneMs === undefined} ${head || known[0]}`;
        if (seen.has(key) || !mayReturnAs(file, known[1]) || !(await this.#mayBe(file, known[1]))) continue;
        seen.add(key);
        candidates.push(known);
      }
      const goneFirst = ([, { goneMs }]: Known): number => Number(goneMs !== undefined);
      await this.#try(
        file,
        candidates.sort((a, b) => goneFirst(a) - goneFirst(b) || b[1].length - a[1].length),
      );
    }
  }

  /** A new file may by chance begin with the lines of one that went, above all in a log whose lines repeat. */
  async #mayBe(file: ListedFile, position: FilePosition): Promise<boolean> {
    const { length, size, isDone, goneMs, head } = position;
    const path = this.#pathOf(position);
    if (path === file.path || !isDone || head === "" || (await this.#hasIdOf(file, position))) return true;
    if (goneMs === undefined ? mayBeRotationOf(file.path, path) : hasSuffixOver(file.path, path)) return true;
    // The size is beyond the length if the last line was unfinished.
    const { digest } = await this.comparer.extentOf(file, Math.max(length, size) + 1);
    return digest.length === length || digest.length === size;
  }

  /** An inode's number is given out again at once. If no time of creation is recorded, it counts only until the file goes. */
  async #hasIdOf(file: ListedFile | undefined, { fileId, changedMs, goneMs }: FilePosition): Promise<boolean> {
    if (file?.fileId !== fileId) return false;
    const createdMs = (await this.context.store.stat(file.path))?.createdMs;
    return createdMs ? createdMs <= changedMs : goneMs === undefined;
  }

  /** A log's successor may repeat its lines, so the log is sought under these names before its own is tried. */
  async #matchRenamedOrPacked(rotationsOf: Rotations): Promise<void> {
    for (const known of this.#mayBeRotated()) {
      const [, position] = known;
      const rotations = await rotationsOf(this.#pathOf(position), position);
      await this.#matchUnlisted(known, await filter(rotations, (file) => this.#hasIdOf(file, position)));
    }
    for (const known of this.#mayBeRotated()) {
      const [, position] = known;
      const path = this.#pathOf(position);
      if (isPacked(path) || (await this.#hasIdOf(this.#free.get(path), position))) continue;
      const packed = (await rotationsOf(path, position)).filter((file) => isPacked(file.path));
      await this.#matchUnlisted(known, packed);
    }
  }

  async #matchRotated(known: Known, rotationsOf: Rotations): Promise<void> {
    const [, position] = known;
    const path = this.#pathOf(position);
    const successor = this.#free.get(path);
    // A file that begins as before has been edited, and a copy beside it is a backup.
    if (successor && hashOf(await this.comparer.head(successor)) === position.head) return;
    await this.#matchUnlisted(known, await rotationsOf(path, position));
  }

  async #matchUnlisted(known: Known, files: readonly ListedFile[]): Promise<void> {
    for (const file of files) {
      if (!this.#taken.has(file.path) && !this.#listed.has(file.path)) await this.#try(file, [known]);
    }
  }

  async #try(file: ListedFile, candidates: readonly Known[]): Promise<void> {
    const untried = candidates.filter(([split]) => this.#open.has(split) && !this.#tried.has(`${split}\0${file.path}`));
    if (untried.length === 0) return;
    for (const [split] of untried) this.#tried.add(`${split}\0${file.path}`);
    const [held] = await this.comparer.heldBy(file, untried);
    if (held) this.#match(...held, file);
  }

  #match(split: string, known: FilePosition, file: ListedFile, isUnchecked = false): void {
    this.#open.delete(split);
    this.#free.delete(file.path);
    this.#taken.add(file.path);
    const isListed = this.#listed.has(file.path);
    const position = positionIn(file, known, { isListed, isUnchecked, hasMoved: file.path !== this.#pathOf(known) });
    this.#found.set(split, { file: isListed ? file : { ...file, name: known.name }, position });
  }
}

async function filter<T>(items: readonly T[], test: (item: T) => Promise<boolean>): Promise<T[]> {
  const passes = await Promise.all(items.map(test));
  return items.filter((_, index) => passes[index]);
}

/** A new file may equal one that went earlier from another partition. */
function mayReturnAs(file: ListedFile, { name, head, goneMs, modifiedMs }: FilePosition): boolean {
  if (goneMs === undefined || name === file.name) return true;
  // With no head to go by, it would have to be compared with every file that ever comes.
  if (head === "") return false;
  const partitionsOf = (path: string): string => dirname(path).split("/").filter(isPartitionFolder).join("/");
  return partitionsOf(name) === partitionsOf(file.name) || modifiedMs === file.modifiedMs;
}

function positionIn(
  file: ListedFile,
  known: FilePosition,
  { isListed, isUnchecked, hasMoved }: { isListed: boolean; isUnchecked: boolean; hasMoved: boolean },
): FilePosition {
  const isSame = !hasMoved && known.goneMs === undefined && isUnchanged(file, known);
  if (isSame && isUnchecked === Boolean(known.isUnchecked) && isListed === (known.rotatedTo === undefined))
    return known;
  const { rotatedTo: _path, goneMs: _time, isExpired: _expired, isUnchecked: _unchecked, ...kept } = known;
  return {
    ...kept,
    ...stampOf(file),
    ...(isListed ? { name: file.name } : { rotatedTo: file.path, isExpired: true }),
    ...(isUnchecked && { isUnchecked }),
    // A writer renames a file when it has finished it.
    hasGrown: !hasMoved && (known.hasGrown || (known.size > 0 && file.size > known.size)),
    isDone: known.isDone && (isSame || (isStarted(known) && looksRenamed(file, known))),
  };
}
