/**
 * Where a connector's files lie: a local folder, or a bucket. The interface asks for no more than a bucket can give, so
 * nothing that readers can see is appended to or renamed. A file is written as a `StagedObject`, and then published whole.
 *
 * A path is whole, with its scheme if it has one, and `joinPath` extends it. A change to a name is durable only after
 * `sync`. A store that is out of reach throws an UnreachableError, and never answers as if the objects had gone.
 */
import { UnreachableError } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";

export interface ObjectStore {
  /**
   * A bucket's objects come whole, its folders exist only while they hold something, and other machines reach it too.
   * Every call is a request, so a read that names a `version` checks that itself, and throws a FileChangedError.
   */
  readonly isBucket: boolean;
  /**
   * The one spelling of a path, with its links resolved. It throws a UserError if a user may not reach the path, unless
   * it is `unchecked`. The path need not exist. This asks no server, so a catalog transaction may compare paths.
   */
  resolve(path: string, rules?: "unchecked"): string;
  /** Follows links. Undefined if nothing is there. */
  stat(path: string): Promise<ObjectInfo | undefined>;
  /** The objects and folders directly in a folder, in name order. A folder that is missing has none. */
  list(folder: string): Promise<Entry[]>;
  /** The objects in a folder and below it, in the order of `list` at each level. It follows links. */
  walk(folder: string, filter: WalkFilter): Promise<FoundObject[]>;
  /** For reading in order. Undefined if the object is known to have gone. If it goes later, it may give no more bytes. */
  open(path: string, version?: Stamp): Promise<OpenObject | undefined>;
  /** One range, as far as the object goes. It does not block, so that a columnar reader can ask for several at once. */
  read(path: string, start: number, end: number, version?: Stamp): Promise<Uint8Array>;
  /** All of a small object, or undefined if it is missing. */
  get(path: string): Promise<Uint8Array | undefined>;
  /** Creates or replaces an object in one step. A crash may leave a second one, named with `UNFINISHED_SUFFIX`. */
  put(path: string, bytes: Uint8Array): Promise<void>;
  /**
   * Creates an object in one step, only if its path is free, and returns whether it was. Of all who try, in any process,
   * one succeeds. If it throws, the object may or may not be there. A crash may leave a hidden one beside it.
   */
  create(path: string, bytes: Uint8Array): Promise<boolean>;
  /** The staged object at this path, which its first `append` creates. Its folder lists it, and `remove` discards it. */
  staged(path: string): StagedObject;
  /** Removes an object, or a folder with all that it holds, if it is there. */
  remove(path: string): Promise<void>;
  /** With its parents. It comes before anything is put or staged there. */
  createFolder(path: string): Promise<void>;
  /** Returns whether the folder is gone. */
  removeIfEmpty(folder: string): Promise<boolean>;
  /** Makes the names in these folders durable, and those in the folders above them, up to `top`. */
  sync(folders: readonly string[], top: string): Promise<void>;
}

/** It contacts nothing until the store is used. */
export type OpenStore = (machine: Machine) => ObjectStore;

/** A machine, with the store of the path in hand. */
export interface WithStore extends Machine {
  readonly store: ObjectStore;
}

export const UNFINISHED_SUFFIX = ".new";

/** A bucket fetches an object of up to this size whole, at the first read that names its version. */
export const SMALL_OBJECT_BYTES = 256 << 10;
/** So many requests of one piece of work are under way at once. */
export const PARALLEL_REQUESTS = 16;

/** While all of this stays the same, so do an object's bytes. */
export type Stamp = {
  readonly size: number;
  readonly modifiedMs: number;
  /** When its bytes or its name last changed, by the store's clock. Unlike `modifiedMs`, no program can set it. */
  readonly changedMs: number;
  /** It tells an object from another that had its path: an inode's number, or an ETag. */
  readonly fileId: number | string;
};

export function stampOf({ size, modifiedMs, changedMs, fileId }: Stamp): Stamp {
  return { size, modifiedMs, changedMs, fileId };
}

export interface ObjectInfo extends Stamp {
  /** A store that keeps no times for its folders gives the present one. */
  readonly isFolder: boolean;
  /** It tells a file from an earlier one that had its `fileId`. It is 0 or missing if the store does not record it. */
  readonly createdMs?: number;
  readonly isLink?: boolean;
}

export interface Entry {
  readonly name: string;
  /** A bucket's listing already has the answer. A local folder must ask for each entry, so it does so only on demand. */
  stat(): Promise<ObjectInfo | undefined>;
}

export interface WalkFilter {
  /** By the last part of its name, whether an object or a folder counts at all. */
  sees(name: string): boolean;
  /** By its path under the walk's, whether a folder is wanted. */
  enters(folder: string): boolean;
}

export interface FoundObject extends Stamp {
  /** Its path under the walk's, with `/`. */
  readonly name: string;
  /** It may be a link, or have become one: resolve it before opening it. */
  readonly path: string;
  /** Unless it was a link, it lay where a user may reach it. */
  readonly isLink?: boolean;
}

/** The file is no longer as it was listed. */
export class FileChangedError extends UnreachableError {
  constructor(path: string) {
    super(`The file '${path}' was changed while it was read. Try again.`);
  }
}

export interface OpenObject extends Disposable {
  /**
   * Gets a range ready, as far as the object goes. The bytes are copied in a second, synchronous step, because their
   * target is often the kernel's memory, which may move during a wait. A local file is then read straight into it.
   */
  fetch(start: number, end: number): Promise<CopyRange>;
}

/** Copies as much of a range as fits, from its start, and returns how many bytes that was. */
export type CopyRange = (target: Uint8Array) => number;

export function copyInto(target: Uint8Array, bytes: Uint8Array): number {
  const fitting = bytes.subarray(0, target.length);
  target.set(fitting);
  return fitting.length;
}

/** An object that one writer grows over many commits, and that can be taken up again after a crash. */
export interface StagedObject {
  /** Undefined if it has not been begun, or has been published or removed. */
  size(): Promise<number | undefined>;
  /** Returns the new size. The bytes are durable only after `sync`. */
  append(parts: readonly Uint8Array[]): Promise<number>;
  sync(): Promise<void>;
  /** Cuts it back to a size that `append` has returned. */
  truncate(size: number): Promise<void>;
  read(): Promise<Uint8Array>;
  /** Makes it the object at this path in one step, in place of any other. It does nothing if that has been done. */
  publish(path: string): Promise<void>;
}
