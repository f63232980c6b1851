/**
 * A backup in an object store, which can be kept current:
 *
 *   files/<name>   the segments and checkpoints, whose names are unique and whose bytes never change
 *   log/<number>   the entries, from the latest base on. Each comes after the files that it names
 *
 * An entry is created only if its number is free, so of two servers one gets each number, and the other learns of it.
 */
import { basename } from "node:path";
import { UserError } from "../../../core/errors.ts";
import { type ObjectStore, PARALLEL_REQUESTS, UNFINISHED_SUFFIX } from "../../connectors/stores/object-store.ts";
import { joinPath, unwritable } from "../../connectors/stores/paths.ts";
import { withStore } from "../../connectors/stores/registry.ts";
import { looksLikeStoredFile } from "../../storage/directory/own-files.ts";
import { loadWhileThere, type StoredBytes } from "../../storage/directory/stored-bytes.ts";
import { syncFolders } from "../../system/disk.ts";
import type { Machine } from "../../system/machine.ts";
import { inParallel } from "../../system/parallel.ts";
import { type Changes, decodeEntry, decodeHeader, encodeEntry, HEADER_BYTES, type Header } from "./entry.ts";

const [FILES_FOLDER, LOG_FOLDER] = ["files", "log"];
const OWN_NAMES = [FILES_FOLDER, LOG_FOLDER, "lost+found"];
const ENTRY_NAME = /^\d{16}$/;
/** What a crash leaves of an entry that was being created. */
const UNFINISHED_ENTRY = /^\.[0-9a-f]{32}(?:\.new)?$/;
/** A file is held whole while it travels, so fewer go at once if they would hold more than this. */
const TRAVELLING_BYTES = 128 << 20;
const PARALLEL_REMOVALS = 8;

export interface Shipment {
  readonly header: Header;
  readonly changes: Changes;
  /** Those that the entry needs and the target lacks. */
  readonly files: readonly StoredBytes[];
}

export interface Shipped {
  readonly bytes: number;
  /** The files that the server has removed meanwhile. If there are any, the others were shipped and the entry was not. */
  readonly gone: readonly string[];
}

/** What a target holds, or what it no longer needs. */
export interface Holdings {
  /** The oldest first. */
  readonly entries: readonly number[];
  /** As `nameInTarget` gives them. */
  readonly files: readonly string[];
}

export function nameInTarget(file: string): string {
  return basename(file);
}

export function placeInTarget(file: string): string {
  return `${FILES_FOLDER}/${nameInTarget(file)}`;
}

/** How many of these files may travel at once, even if they are the largest. */
export function atOnce(files: readonly StoredBytes[]): number {
  const largest = files.map(({ bytes }) => bytes).sort((a, b) => b - a);
  let heldBytes = 0;
  const fitting = largest.slice(0, PARALLEL_REQUESTS).filter((bytes) => {
    heldBytes += bytes;
    return heldBytes <= TRAVELLING_BYTES;
  });
  return Math.max(1, fitting.length);
}

export class BackupTarget {
  readonly root: string;
  readonly #store: ObjectStore;

  /** Whoever starts the process names the path, so it may lead anywhere. */
  constructor(
    private readonly machine: Machine,
    path: string,
  ) {
    this.#store = withStore(machine, {}, path).store;
    this.root = this.#store.resolve(path, "unchecked");
  }

  /** The header of the last entry, if there is one. */
  async head(): Promise<Header | undefined> {
    const number = (await this.#entries()).at(-1);
    if (number === undefined) return undefined;
    const path = this.#entryPath(number);
    const bytes = await this.#store.read(path, 0, HEADER_BYTES);
    // A new base may have taken its place since the listing.
    return bytes.length === 0 && !(await this.#store.stat(path)) ? this.head() : decodeHeader(path, bytes);
  }

  /** Undefined if it is missing. */
  async entry(number: number): Promise<Changes | undefined> {
    const bytes = await this.#store.get(this.#entryPath(number));
    return bytes && decodeEntry(this.#entryPath(number), bytes);
  }

  file(file: string): Promise<Uint8Array | undefined> {
    return this.#store.get(joinPath(this.root, placeInTarget(file)));
  }

  /** Adds an entry that changes nothing, after which no other server's next entry can be added. */
  async claim(header: Header): Promise<Holdings> {
    const store = this.#store;
    try {
      if (header.number === 1) await this.#provideFolders();
      await this.#append(header, { writes: [] });
      const log = this.#folder(LOG_FOLDER);
      for (const { name } of await store.list(log)) {
        if (UNFINISHED_ENTRY.test(name)) await store.remove(joinPath(log, name));
      }
      const names = (await store.list(this.#folder(FILES_FOLDER))).map(({ name }) => name);
      const files = names.filter((name) => looksLikeStoredFile(name.replace(UNFINISHED_SUFFIX, "")));
      return { entries: await this.#entries(), files };
    } catch (error) {
      throw unwritable(this.root, error);
    }
  }

  async ship({ header, changes, files }: Shipment): Promise<Shipped> {
    const { bytes, gone } = await this.shipFiles(files);
    return { bytes: bytes + (gone.length === 0 ? await this.#append(header, changes) : 0), gone };
  }

  async shipFiles(files: readonly StoredBytes[]): Promise<Shipped> {
    const gone = new Set(files.map(({ file }) => file as string));
    let bytes = 0;
    await inParallel(loadWhileThere(this.machine, files), atOnce(files), async ([file, contents]) => {
      await this.#store.put(joinPath(this.root, placeInTarget(file)), contents);
      gone.delete(file);
      bytes += contents.length;
    });
    if (files.length > 0) await this.#sync(FILES_FOLDER);
    return { bytes, gone: [...gone] };
  }

  /** Entries go one by one, the oldest first, which `#append` relies on. */
  async sweep({ entries, files }: Holdings): Promise<void> {
    const store = this.#store;
    await inParallel(files, PARALLEL_REMOVALS, (name) => store.remove(joinPath(this.root, placeInTarget(name))));
    for (const number of entries) await store.remove(this.#entryPath(number));
  }

  /** Returns the entry's size. */
  async #append(header: Header, changes: Changes): Promise<number> {
    const { number } = header;
    const [path, bytes] = [this.#entryPath(number), encodeEntry(header, changes)];
    if (await this.#store.create(path, bytes)) {
      await this.#sync(LOG_FOLDER);
      // The number is free too if another server has used it and swept it away, but then the one before has gone.
      if (number === 1 || (await this.#store.stat(this.#entryPath(number - 1)))) return bytes.length;
      await this.#store.remove(path);
    }
    throw new UserError(`The backup at ${this.root} has been written to by another server, or has been removed.`);
  }

  async #provideFolders(): Promise<void> {
    const stranger = (await this.#store.list(this.root)).find(({ name }) => !OWN_NAMES.includes(name));
    if (stranger || (await this.#store.stat(this.root))?.isFolder === false) {
      throw new UserError(
        `${this.root} is not an empty folder, and nothing in it will be written over. Name a new one.`,
      );
    }
    if (this.#store.isBucket) return;
    // They will hold passwords, so they are private to this user.
    const folders = [FILES_FOLDER, LOG_FOLDER].map((name) => this.#folder(name));
    for (const folder of folders) this.machine.disk.makeDirectory(folder);
    syncFolders(this.machine.disk, folders);
  }

  async #entries(): Promise<number[]> {
    const names = (await this.#store.list(this.#folder(LOG_FOLDER))).map(({ name }) => name);
    return names.filter((name) => ENTRY_NAME.test(name)).map(Number);
  }

  #entryPath(number: number): string {
    return joinPath(this.root, LOG_FOLDER, String(number).padStart(16, "0"));
  }

  #folder(name: string): string {
    return joinPath(this.root, name);
  }

  #sync(name: string): Promise<void> {
    return this.#store.sync([this.#folder(name)], this.#folder(name));
  }
}
