/** Compares the contents of files with the digests of positions, and with each other. */

import type { RawBytes } from "../../reading/text-stream.ts";
import {
  bytesIn,
  bytesOf,
  type Contents,
  contentsOf,
  digesterAt,
  digestsAt,
  leniently,
  openFile,
} from "../table/contents.ts";
import { type Digest, HEAD_BYTES, hashOf, isSameDigest, NO_DIGEST } from "../table/digest.ts";
import { type FilePosition, isIntact, looksRenamed } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";

export type Known = readonly [split: string, position: FilePosition];

/** Positions by the length of their head, and then by its hash. */
export type HeadIndex = ReadonlyMap<number, ReadonlyMap<string, readonly Known[]>>;

/** Those with no head to go by are under the length 0, and so begin like any file. */
export function indexByHead(positions: Iterable<Known>): HeadIndex {
  const isIndexed = ([, { head, charset }]: Known): boolean => head !== "" && charset === undefined;
  const byLength = Map.groupBy(positions, (known) => (isIndexed(known) ? Math.min(known[1].length, HEAD_BYTES) : 0));
  const byHead = (length: number, all: Known[]) => Map.groupBy(all, ([, { head }]) => (length > 0 ? head : ""));
  return new Map([...byLength].map(([length, all]) => [length, byHead(length, all)]));
}

export class Comparer {
  constructor(
    protected readonly settings: FileSettings,
    protected readonly context: FileContext,
  ) {}

  async beginningLike(file: ListedFile, index: HeadIndex): Promise<Known[]> {
    if (index.size === 0) return [];
    const head = await this.head(file);
    return [...index].flatMap(([length, all]) => all.get(length > 0 ? hashOf(head.subarray(0, length)) : "") ?? []);
  }

  async head(file: ListedFile): Promise<Uint8Array> {
    using handle = await openFile(file, this.context.store);
    return handle ? await bytesOf(this.#contents(bytesIn(file, handle)), 0, HEAD_BYTES) : new Uint8Array();
  }

  /** Those of which the file holds all that was read, in their order. */
  async heldBy(file: ListedFile, candidates: readonly Known[]): Promise<Known[]> {
    // A columnar file cannot grow.
    const possible = candidates.filter(([, { length }]) => this.settings.format.kind === "row" || length === file.size);
    using handle = possible.length > 0 ? await openFile(file, this.context.store) : undefined;
    if (!handle) return [];
    const source = bytesIn(file, handle);
    // A position with no digest can only go by the stamp.
    const held = new Map(possible.filter(([, position]) => position.head === "" && looksRenamed(file, position)));
    for (const [charset, group] of Map.groupBy(possible, ([, position]) => position.charset)) {
      const compared = group.filter(([, position]) => position.head !== "" || looksCopied(file, position));
      const lengths = compared.map(([, { length }]) => length);
      const digests = await digestsAt(this.#contents(source, charset), lengths);
      for (const [split, position] of compared) {
        const digest = digests.get(position.length);
        if (digest && (position.head === "" || isSameDigest(digest, position)))
          held.set(split, { ...position, ...digest });
      }
    }
    return possible.flatMap(([split]): Known[] => (held.has(split) ? [[split, held.get(split) as FilePosition]] : []));
  }

  /** The digest of the contents, up to `most` bytes, and whether they end before their packing does. */
  async extentOf(file: ListedFile, most: number): Promise<{ digest: Digest; isCutShort: boolean }> {
    let isCutShort = false;
    using handle = await openFile(file, this.context.store);
    if (!handle) return { digest: NO_DIGEST, isCutShort };
    const contents = leniently(contentsOf(bytesIn(file, handle), this.settings.format), () => {
      isCutShort = true;
    });
    const { digest } = await digesterAt(contents, most);
    return { digest, isCutShort };
  }

  /** Also true if the file has gone or been cut since its listing, so that there is no telling. */
  async mayBeginWith(file: ListedFile, digest: Digest): Promise<boolean> {
    if (isSameDigest(digest, (await this.extentOf(file, digest.length)).digest)) return true;
    return !isIntact(await this.context.store.stat(file.path), file);
  }

  #contents(source: RawBytes, charset?: string): Contents {
    return leniently(contentsOf(source, this.settings.format, charset));
  }
}

/** A position that has no digest yet takes that of a file which differs in nothing but its file id. */
function looksCopied(file: ListedFile, position: FilePosition): boolean {
  return (
    file.name === position.name &&
    file.fileId !== position.fileId &&
    looksRenamed({ ...file, fileId: position.fileId }, position)
  );
}
