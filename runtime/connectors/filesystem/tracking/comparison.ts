/** Compares the contents of files with the digests of positions, and with each other. */
import { basename } from "node:path";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { ByteSource } from "../../reading/text-stream.ts";
import {
  bytesOf,
  type Contents,
  contentsOf,
  digesterAt,
  digestsAt,
  leniently,
  openFile,
  sourceOf,
  storedBytes,
} from "../table/contents.ts";
import { type Digest, HEAD_BYTES, hashOf, isSameDigest, NO_DIGEST } from "../table/digest.ts";
import { type FilePosition, isIntact, looksRenamed } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { FileSettings } from "../table/settings.ts";
import { stemOf } from "./rotation.ts";
import { sampledDigest } from "./sampled-digest.ts";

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
    private readonly settings: FileSettings,
    private readonly context: ConnectorContext,
  ) {}

  async beginningLike(file: ListedFile, index: HeadIndex): Promise<Known[]> {
    if (index.size === 0) return [];
    const head = await this.head(file);
    return [...index].flatMap(([length, all]) => all.get(length > 0 ? hashOf(head.subarray(0, length)) : "") ?? []);
  }

  async head(file: ListedFile): Promise<Uint8Array> {
    using handle = openFile(file, this.context);
    return handle ? await bytesOf(this.#contents(sourceOf(file, handle)), 0, HEAD_BYTES) : new Uint8Array();
  }

  /** Those of which the file holds all that was read, in their order. */
  async heldBy(file: ListedFile, candidates: readonly Known[]): Promise<Known[]> {
    // A columnar file cannot grow.
    const possible = candidates.filter(([, { length }]) => this.settings.format.kind === "row" || length === file.size);
    using handle = possible.length > 0 ? openFile(file, this.context) : undefined;
    if (!handle) return [];
    const source = sourceOf(file, handle);
    const held = new Map<string, FilePosition>();
    for (const [charset, group] of Map.groupBy(possible, ([, position]) => position.charset)) {
      const contents = this.#contents(source, charset);
      const lengths = group.flatMap(([, { head, length }]) => (head === "" ? [] : length));
      const digests = await digestsAt(contents, lengths);
      for (const [split, position] of group) {
        const digest = digests.get(position.length);
        if (position.sampledDigest !== undefined) {
          if (!(await this.#hasSamples(file, source, position))) continue;
          held.set(split, {
            ...position,
            ...(await digesterAt(contents, position.length)).digest,
            sampledDigest: undefined,
          });
        } else if (position.head === "" ? looksRenamed(file, position) : digest && isSameDigest(digest, position)) {
          held.set(split, position);
        }
      }
    }
    return possible.flatMap(([split]): Known[] => (held.has(split) ? [[split, held.get(split) as FilePosition]] : []));
  }

  /** The digest of the contents, up to `most` bytes, and whether they end before their packing does. */
  async extentOf(file: ListedFile, most: number): Promise<{ digest: Digest; isCutShort: boolean }> {
    let isCutShort = false;
    using handle = openFile(file, this.context);
    if (!handle) return { digest: NO_DIGEST, isCutShort };
    const contents = leniently(contentsOf(sourceOf(file, handle), this.settings.format), () => {
      isCutShort = true;
    });
    const { digest } = await digesterAt(contents, most);
    return { digest, isCutShort };
  }

  /** Also true if the file has gone or been cut since its listing, so that there is no telling. */
  async mayBeginWith(file: ListedFile, digest: Digest): Promise<boolean> {
    if (isSameDigest(digest, (await this.extentOf(file, digest.length)).digest)) return true;
    return !isIntact(this.context.disk.stat(file.path), file);
  }

  #contents(source: ByteSource, charset?: string): Contents {
    return leniently(contentsOf(source, this.settings.format, charset));
  }

  /** The samples were of the stored bytes, which are the contents if the file has been compressed since. */
  async #hasSamples(file: ListedFile, source: ByteSource, position: FilePosition): Promise<boolean> {
    const matches = async (contents: Contents): Promise<boolean> =>
      (await sampledDigest(contents, position.size)) === position.sampledDigest;
    if (file.size >= position.size && (await matches(storedBytes(source)))) return true;
    const isRotated = file.name !== position.name && stemOf(basename(file.path)) === stemOf(basename(position.name));
    return isRotated && matches(this.#contents(source));
  }
}
