/**
 * Sorted runs, in a kernel that holds nothing else: the indexes and filters of the open files, and the changes that wait
 * to be sorted. `assembly/runs` has the layouts. After an error it is spent.
 */
import { BATCH_ROWS, type Batch } from "../../batch/batch.ts";
import type { Address, Kernel } from "../kernel.ts";
import type { KeyGroupRange } from "../key-groups.ts";
import { type Keys, NO_KEY } from "../slots.ts";
import { putKeysOfBytes } from "../sort.ts";
import type { RowCodec } from "./row-codec.ts";

/** The i32 of a row of the index. */
const [OFFSET, CHECKSUM, INDEX_ROW_INTS] = [0, 1, 3];
const SLACK_BYTES = 32;
const BATCH_BYTES = 1 << 20;
/** A merge can pause after so many entries. */
const MERGED_ENTRIES = 16_384;

/** What is needed to open a file, besides its bytes. */
export interface FileSummary {
  readonly entries: number;
  readonly blocks: number;
  readonly index: Section;
  readonly filter: Section;
}

interface Section {
  readonly offset: number;
  readonly bytes: number;
  readonly checksum: number;
}

/** Its bytes lie in the kernel, and must be stored before anything else is asked of that. */
export interface WrittenFile {
  readonly bytes: Uint8Array;
  readonly summary: FileSummary;
}

export interface FileSource {
  /** Fills the target, or throws. */
  read(target: Uint8Array, position: number): void;
  /** The error for bytes that are not those which were written. */
  damaged(): Error;
}

export interface OpenRunFile {
  readonly address: Address;
  readonly source: FileSource;
  readonly summary: FileSummary;
  readonly index: Address;
  hasFilter: boolean;
}

/** Newest first. Each is its files, in the order of their keys. */
export type OpenRuns = readonly (readonly OpenRunFile[])[];

export type Wanted =
  | { readonly kind: "keys"; readonly keys: Keys }
  | { readonly kind: "groups"; readonly keys: Keys; readonly limit: number }
  | { readonly kind: "all" };

export interface WriteOptions {
  readonly fileBytes: number;
  readonly blockBytes: number;
  /** A removal is needed only while an older run may have its key. */
  readonly keepsRemovals: boolean;
}

export class RunKernel {
  readonly #files = new Map<Address, OpenRunFile>();

  constructor(readonly kernel: Kernel) {
    kernel.withoutStateLimit().readBlocks = (file, first, end, target) =>
      this.#readBlocks(this.#files.get(file) as OpenRunFile, first, end, target);
  }

  open(source: FileSource, summary: FileSummary, { from, to }: KeyGroupRange): OpenRunFile {
    const index = this.#load(source, summary.index);
    const address = this.kernel.wasm.openRunFile(index, summary.blocks, from, to);
    const file = { address, source, summary, index, hasFilter: false };
    this.#files.set(address, file);
    return file;
  }

  loadFilter(file: OpenRunFile): void {
    if (file.hasFilter) return;
    const { filter } = file.summary;
    this.kernel.wasm.giveRunFilter(file.address, this.#load(file.source, filter), filter.bytes);
    file.hasFilter = true;
  }

  /** Without its filter, a file is read for every key within its bounds. */
  dropFilter(file: OpenRunFile): void {
    this.kernel.wasm.giveRunFilter(file.address, 0, 0);
    file.hasFilter = false;
  }

  endsBefore(file: OpenRunFile, next: OpenRunFile): boolean {
    return Boolean(this.kernel.wasm.runFileEndsBefore(file.address, next.address));
  }

  close({ address }: OpenRunFile): void {
    this.#files.delete(address);
    this.kernel.wasm.closeRunFile(address);
  }

  /** Rows come in the order of their keys. The files must stay open until the last. */
  *read(runs: OpenRuns, codec: RowCodec, wanted: Wanted): Generator<Batch> {
    const { kernel } = this;
    using reader = this.#openReader(runs, wanted, codec);
    for (;;) {
      const batch = kernel.call(() => {
        const list = kernel.wasm.readRunRows(reader.address, BATCH_ROWS, BATCH_BYTES);
        const [length] = kernel.intsAt(list, 1);
        return length > 0 && codec.getRows(kernel, list, length);
      });
      if (!batch) return;
      yield batch;
    }
  }

  /** Takes changes of one table for `sort`, and returns how many bytes are waiting. */
  add(codec: RowCodec, changes: Batch, keyGroups: Int32Array | null): number {
    const { kernel } = this;
    return kernel.call(() => {
      const columns = codec.putRows(kernel, changes);
      return kernel.wasm.addUnsorted(...columns, kernel.put(changes.weights), kernel.put(keyGroups), changes.length);
    });
  }

  /** Makes a run of the changes that are waiting, of which the last for each key counts. */
  sort<Stored>({ fileBytes, blockBytes, keepsRemovals }: WriteOptions, store: (file: WrittenFile) => Stored): Stored[] {
    const { kernel } = this;
    return kernel.call(() => {
      const files: Stored[] = [];
      kernel.wasm.sortUnsorted();
      for (let hasMore = true; hasMore; ) {
        kernel.wasm.beginRunFile(blockBytes);
        hasMore = Boolean(kernel.wasm.writeSorted(fileBytes, keepsRemovals));
        if (kernel.wasm.runFileBytes() > 0) files.push(store(this.#finishFile()));
      }
      return files;
    });
  }

  /** Makes one run of several. Each step is short, and gives a file or nothing yet. Nothing may be sorted meanwhile. */
  *merge(runs: OpenRuns, { fileBytes, blockBytes, keepsRemovals }: WriteOptions): Generator<WrittenFile | undefined> {
    const { wasm } = this.kernel;
    using reader = this.#openReader(runs, { kind: "all" });
    for (let hasMore = true; hasMore; ) {
      wasm.beginRunFile(blockBytes);
      while (hasMore && wasm.runFileBytes() < fileBytes) {
        hasMore = Boolean(wasm.copyRunEntries(reader.address, MERGED_ENTRIES, fileBytes, keepsRemovals));
        yield;
      }
      if (wasm.runFileBytes() > 0) yield this.kernel.call(() => this.#finishFile());
    }
  }

  #openReader(runs: OpenRuns, wanted: Wanted, codec?: RowCodec): Disposable & { readonly address: Address } {
    const { kernel } = this;
    const list = Int32Array.from(runs.flatMap((files) => [files.length, ...files.map(({ address }) => address)]));
    const keys = wanted.kind === "all" ? NO_KEY : wanted.keys;
    const limit = wanted.kind === "groups" ? wanted.limit : Infinity;
    const address = kernel.call(() => {
      const prefixes =
        wanted.kind === "all" || !codec
          ? putKeysOfBytes(kernel, [], [], 1)
          : codec[wanted.kind === "keys" ? "putKeys" : "putGroups"](kernel, keys);
      const wantsKeys = wanted.kind === "keys";
      return kernel.wasm.openRunReader(kernel.put(list), list.byteLength, prefixes, keys.length, wantsKeys, limit);
    });
    return { address, [Symbol.dispose]: () => kernel.wasm.closeRunReader(address) };
  }

  #finishFile(): WrittenFile {
    const { kernel } = this;
    const [address, length, entries, blocks, indexOffset, filterOffset] = kernel.intsAt(kernel.wasm.finishRunFile(), 6);
    const bytes = kernel.bytesAt(address, length);
    const index = new DataView(bytes.buffer, bytes.byteOffset + indexOffset);
    const offsetOf = (block: number): number => index.getUint32((block * INDEX_ROW_INTS + OFFSET) * 4, true);
    for (let block = 0; block < blocks; block++) {
      const checksum = Bun.hash.crc32(bytes.subarray(offsetOf(block), offsetOf(block + 1)));
      index.setUint32((block * INDEX_ROW_INTS + CHECKSUM) * 4, checksum, true);
    }
    const section = (offset: number, end: number): Section => ({
      offset,
      bytes: end - offset,
      checksum: Bun.hash.crc32(bytes.subarray(offset, end)),
    });
    const summary = {
      entries,
      blocks,
      index: section(indexOffset, filterOffset),
      filter: section(filterOffset, length),
    };
    return { bytes, summary };
  }

  #load(source: FileSource, { offset, bytes, checksum }: Section): Address {
    const address = this.kernel.wasm.allocate(bytes + SLACK_BYTES);
    const target = this.kernel.bytesAt(address, bytes);
    source.read(target, offset);
    if (Bun.hash.crc32(target) !== checksum) throw source.damaged();
    return address;
  }

  #readBlocks({ source, index }: OpenRunFile, first: number, end: number, target: Address): void {
    const { kernel } = this;
    const rows = kernel.intsAt(index + first * INDEX_ROW_INTS * 4, (end - first + 1) * INDEX_ROW_INTS);
    const start = rows[OFFSET];
    const bytes = kernel.bytesAt(target, rows[rows.length - INDEX_ROW_INTS + OFFSET] - start);
    source.read(bytes, start);
    for (let row = 0; row < rows.length - INDEX_ROW_INTS; row += INDEX_ROW_INTS) {
      const block = bytes.subarray(rows[row + OFFSET] - start, rows[row + INDEX_ROW_INTS + OFFSET] - start);
      if ((Bun.hash.crc32(block) | 0) !== rows[row + CHECKSUM]) throw source.damaged();
    }
  }
}
