/** A bucket as an object store. An empty folder is an empty object whose key ends in a slash, as in Hadoop and in Amazon's console. */

import { UserError } from "../../../core/errors.ts";
import type { Clock } from "../../system/clock.ts";
import { inParallel } from "../../system/parallel.ts";
import { type BucketClient, objectsIn, type PageQuery, pagesIn, prefixOf, wholeContents } from "./bucket-client.ts";
import { BucketObject, rangeReader } from "./bucket-object.ts";
import { stagedPieces } from "./bucket-staging.ts";
import {
  type Entry,
  type FoundObject,
  type ObjectInfo,
  type ObjectStore,
  PARALLEL_REQUESTS,
  type WalkFilter,
} from "./object-store.ts";

/** What S3's own tools and Hadoop's older ones put in place of a folder. */
const FOLDER_MARKER = /(?:^|\/|_\$folder\$)$/;
/** A bucket takes any key, but a URL would lose or change these parts of one. */
const UNREACHABLE_KEY = /(?:^|\/)\.{0,2}(?:\/|$)|\\/;
/** It sorts after every character of a key. */
const LAST_CHARACTER = "\u{10ffff}";

export function bucketStore(client: BucketClient, clock: Clock): ObjectStore {
  const read = rangeReader(client);
  const folderInfo = (): ObjectInfo => {
    const nowMs = clock.nowMs();
    return { isFolder: true, size: 0, modifiedMs: nowMs, changedMs: nowMs, fileId: "" };
  };
  /** The names of two of the objects at any depth, or of all if there are fewer. Its marker's is empty. */
  const firstIn = async (folder: string): Promise<string[]> => {
    const names: string[] = [];
    for await (const { objects } of pagesIn(client, folder, { most: 2 })) {
      if (names.push(...objects.map(({ name }) => name)) >= 2) break;
    }
    return names;
  };
  return {
    isBucket: true,
    resolve: bucketPath,
    async stat(path) {
      const stamp = isRoot(path) ? undefined : await client.head(path);
      if (stamp) return { ...stamp, isFolder: false };
      return (await firstIn(path)).length > 0 || isRoot(path) ? folderInfo() : undefined;
    },
    async list(folder) {
      const entries = new Map<string, Entry>();
      for await (const { objects, folders } of pagesIn(client, folder, { isShallow: true })) {
        for (const { name, ...stamp } of objects)
          entries.set(name, { name, stat: async () => ({ ...stamp, isFolder: false }) });
        for (const name of folders) entries.getOrInsert(name, { name, stat: async () => folderInfo() });
      }
      return [...entries.keys()].sort().flatMap((name) => (FOLDER_MARKER.test(name) ? [] : (entries.get(name) ?? [])));
    },
    walk: (folder, filter) => walk(client, folder, filter),
    open: async (path, version) => new BucketObject(read, path, version),
    read: (path, start, end, version) => read(path, { start, end, version }),
    get: (path) => client.get(path),
    put: (path, bytes) => client.put(path, wholeContents(bytes)),
    create: (path, bytes) => client.putIfAbsent(path, bytes),
    staged: (path) => stagedPieces(client, path),
    async remove(path) {
      // Other keys may begin with an object's and a slash, and they are no part of it.
      if (!isRoot(path) && (await client.head(path))) return client.delete(path);
      // The first goes first, as it stands for all the pieces of a staged object.
      const [first, ...rest] = (await objectsIn(client, path)).map(({ name }) => prefixOf(path) + name);
      if (first !== undefined) await client.delete(first);
      await inParallel(rest, PARALLEL_REQUESTS, (object) => client.delete(object));
    },
    async createFolder(path) {
      if (!isRoot(path)) await client.put(prefixOf(path), wholeContents(new Uint8Array()));
    },
    async removeIfEmpty(folder) {
      const names = await firstIn(folder);
      if (isRoot(folder) || names.some((name) => name !== "")) return false;
      if (names.length === 0) return !(await client.head(folder));
      await client.delete(prefixOf(folder));
      return true;
    },
    sync: async () => {},
  };
}

function isRoot(path: string): boolean {
  return /^[^/]+\/\/[^/]+\/?$/.test(path);
}

export function bucketPath(path: string): string {
  const [, scheme, rest] = /^([^/]+)\/\/(.*?)\/*$/s.exec(path) ?? [];
  if (rest && !UNREACHABLE_KEY.test(rest)) return `${scheme.toLowerCase()}//${rest}`;
  throw new UserError(
    `Cannot reach '${path}': each part of a path in a bucket must be a name, other than '.' and '..', with no backslash.`,
  );
}

/**
 * One listing goes through all the folders, so it costs a request for each thousand objects, however many folders they
 * are in. If a page ends in a folder that is not wanted, the next begins after that folder.
 */
async function walk(client: BucketClient, root: string, { sees, enters }: WalkFilter): Promise<FoundObject[]> {
  const prefix = prefixOf(root);
  const verdicts = new Map<string, boolean>();
  const closedFolderAbove = (name: string): string | undefined => {
    for (let start = 0, end = name.indexOf("/"); end >= 0; start = end + 1, end = name.indexOf("/", start)) {
      const isOpen = (folder: string): boolean => sees(folder.slice(start)) && enters(folder);
      if (!verdicts.getOrInsertComputed(name.slice(0, end), isOpen)) return name.slice(0, end);
    }
    return undefined;
  };
  const found: FoundObject[] = [];
  for (let query: PageQuery | undefined = {}; query; ) {
    const { objects, next } = await client.list(prefix, query);
    let closed: string | undefined;
    for (const object of objects) {
      const { name } = object;
      closed = closedFolderAbove(name);
      if (closed !== undefined || FOLDER_MARKER.test(name) || !sees(name.slice(name.lastIndexOf("/") + 1))) continue;
      found.push({ ...object, path: prefix + name });
    }
    if (next === undefined) query = undefined;
    else query = closed === undefined ? { token: next } : { after: `${closed}/${LAST_CHARACTER}` };
  }
  // A folder's objects come where its own name does, as in a walk of real folders.
  const keyed = found.map((object) => ({ object, key: object.name.replaceAll("/", "\0") }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ object }) => object);
}
