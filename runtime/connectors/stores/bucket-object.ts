/**
 * Reads the objects of a bucket. A request costs as much as a great many bytes do, so a small object is fetched whole,
 * and is kept for a moment, as is the footer of a large one. A reader that goes through a large one in order is given
 * ever larger blocks, each fetched while it reads the one before. Any other range, such as a column, is fetched as it is.
 */
import { Lru } from "../../system/lru.ts";
import type { BucketClient, Range } from "./bucket-client.ts";
import {
  type CopyRange,
  copyInto,
  FileChangedError,
  type OpenObject,
  SMALL_OBJECT_BYTES,
  type Stamp,
} from "./object-store.ts";

const KEPT_BYTES = 8 << 20;
const KEPT_MS = 2000;
const MOST_BLOCK_BYTES = 8 << 20;

export type RangeReader = (path: string, range: Range) => Promise<Uint8Array>;

export function rangeReader(client: BucketClient): RangeReader {
  let kept: Lru<string, { readonly size: number; readonly bytes: Promise<Uint8Array> }> | undefined;
  const forget = (): void => {
    kept = undefined;
  };
  let idleTimer: ReturnType<typeof setTimeout> | undefined;
  const fetch: RangeReader = async (path, range) => {
    const bytes = range.start < range.end ? await client.get(path, range) : new Uint8Array();
    if (!bytes && range.version) throw new FileChangedError(path);
    return bytes ?? new Uint8Array();
  };
  return async (path, range) => {
    const { start, end, version } = range;
    if (!version) return fetch(path, range);
    const { size, fileId } = version;
    const from = size <= SMALL_OBJECT_BYTES ? 0 : start;
    const isKept = size <= SMALL_OBJECT_BYTES || (end === size && size - start <= SMALL_OBJECT_BYTES);
    if (!isKept) return fetch(path, range);
    clearTimeout(idleTimer);
    idleTimer = setTimeout(forget, KEPT_MS).unref();
    kept ??= new Lru(KEPT_BYTES, (ending) => ending.size);
    const key = `${from} ${size} ${fileId} ${path}`;
    const { bytes } =
      kept.get(key) ?? kept.set(key, { size: size - from, bytes: fetch(path, { start: from, end: size, version }) });
    bytes.catch(forget);
    return new Uint8Array((await bytes).subarray(start - from, end - from));
  };
}

interface Block {
  readonly start: number;
  readonly end: number;
  readonly bytes: Promise<Uint8Array>;
}

export class BucketObject implements OpenObject {
  /** In order, with no gap between them. */
  #blocks: Block[] = [];
  /** Where the reader last began to go in order. */
  #runStart = 0;
  #fetching = 0;

  constructor(
    private readonly read: RangeReader,
    private readonly path: string,
    private readonly version: Stamp | undefined,
  ) {}

  async fetch(start: number, wantedEnd: number): Promise<CopyRange> {
    const end = Math.min(wantedEnd, this.version?.size ?? Infinity);
    const blocks = start < end ? this.#blocksFor(start, end) : [];
    this.#fetching++;
    try {
      const parts = await Promise.all(
        blocks.map(async (block) => (await block.bytes).subarray(Math.max(0, start - block.start), end - block.start)),
      );
      return (target) => parts.reduce((done, part) => done + copyInto(target.subarray(done), part), 0);
    } catch (error) {
      this.#blocks = [];
      throw error;
    } finally {
      this.#fetching--;
    }
  }

  [Symbol.dispose](): void {
    this.#blocks = [];
  }

  #blocksFor(start: number, end: number): Block[] {
    const [first, last] = [this.#blocks[0], this.#blocks.at(-1)];
    const isHeld = last !== undefined && start >= first.start && end <= last.end;
    // Ranges that are asked for together are columns, even if one follows another.
    const isInOrder = this.#fetching === 0 && last !== undefined && start >= first.start && start <= last.end;
    if (!isHeld && !isInOrder) {
      if (this.#fetching > 0) return [this.#block(start, end)];
      [this.#blocks, this.#runStart] = [[this.#block(start, end)], start];
    } else if (isInOrder) {
      // A block stays for a while after it has been passed, as text readers look back a little.
      this.#blocks = this.#blocks.filter((block) => block.end + SMALL_OBJECT_BYTES > start);
      const aheadBytes = Math.min(start - this.#runStart, MOST_BLOCK_BYTES);
      const stop = Math.min(Math.max(end, last.end + aheadBytes), this.version?.size ?? Infinity);
      if (last.end < stop && last.end < end + aheadBytes / 2) this.#blocks.push(this.#block(last.end, stop));
    }
    return this.#blocks.filter((block) => block.start < end && block.end > start);
  }

  #block(start: number, end: number): Block {
    const bytes = this.read(this.path, { start, end, version: this.version });
    // It may have been fetched ahead, for a reader that never comes to it.
    bytes.catch(() => {});
    return { start, end, bytes };
  }
}
