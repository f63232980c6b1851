/** Immutable, checksummed bytes that a commit records: a file, or a blob inside the transaction. */

import { dirname, resolve } from "node:path";
import { messageOf, UserError } from "../../../core/errors.ts";
import type { ByteSource } from "../../../core/formats/format/byte-source.ts";
import { hasCode, type OpenFile, syncFolders } from "../../system/disk.ts";
import { DamagedError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import { CATALOG_FILE, STATE_FOLDER } from "./names.ts";
import { newOwnFile } from "./own-files.ts";

export interface StoredBytes {
  /** Relative to the data directory if it is inside, so that the directory can be moved. */
  readonly file: string | null;
  readonly blob: Uint8Array | null;
  readonly bytes: number;
  /** CRC-32. */
  readonly checksum: number;
  /** One for each block of a segment, so that a part can be trusted alone. Without them, all of it is one block. */
  readonly blockChecksums?: readonly number[];
  /** Set if the blob is under Zstandard. The checksum is then of what is stored, and the size of what is loaded. */
  readonly isCompressed?: true;
}

export const BLOCK_BYTES = 64 << 10;
/** A smaller blob takes one page of the catalog either way. */
const LEAST_COMPRESSED_BYTES = 4096;
const FILES_OPENED_AHEAD = 200;

export function pathOf({ paths }: Machine, file: string): string {
  return resolve(paths.dataDirectory, file);
}

export function asBlob(blob: Uint8Array): StoredBytes {
  return { file: null, blob, bytes: blob.length, checksum: Bun.hash.crc32(blob) };
}

/** SQLite writes a blob twice, to its log and to its file, so that a fast compression costs less than it saves. */
export function asCompressedBlob(bytes: Uint8Array): StoredBytes {
  if (bytes.length < LEAST_COMPRESSED_BYTES) return asBlob(bytes);
  return { ...asBlob(Bun.zstdCompressSync(bytes, { level: 1 })), bytes: bytes.length, isCompressed: true };
}

export function loadBytes(machine: Machine, stored: StoredBytes): Uint8Array {
  let bytes: Uint8Array;
  try {
    bytes = stored.blob ?? machine.disk.read(pathOf(machine, stored.file as string));
  } catch (error) {
    throw explainMissing(machine, stored, error);
  }
  if (Bun.hash.crc32(bytes) === stored.checksum) return stored.isCompressed ? Bun.zstdDecompressSync(bytes) : bytes;
  throw damaged(machine, stored, "its checksum is wrong");
}

/** The files that are still there, checked. One that is open can be read after its removal, so many are opened ahead. */
export function* loadWhileThere(machine: Machine, files: readonly StoredBytes[]): Generator<[string, Uint8Array]> {
  for (let start = 0; start < files.length; start += FILES_OPENED_AHEAD) {
    using stack = new DisposableStack();
    const opened = files.slice(start, start + FILES_OPENED_AHEAD).flatMap((stored) => {
      const handle = stack.use(openIfThere(machine, stored.file as string));
      return handle ? [{ stored, handle }] : [];
    });
    for (const { stored, handle } of opened) {
      const bytes = Buffer.allocUnsafe(stored.bytes);
      yield [stored.file as string, loadBytes(machine, { ...stored, blob: bytes.subarray(0, handle.read(bytes, 0)) })];
    }
  }
}

function openIfThere(machine: Machine, file: string): OpenFile | undefined {
  try {
    return machine.disk.open(pathOf(machine, file));
  } catch (error) {
    if (hasCode(error, "ENOENT")) return undefined;
    throw new UserError(`Cannot read '${pathOf(machine, file)}': ${messageOf(error)}`);
  }
}

/** A file to read by ranges. It gives no byte that it has not checked. */
export function checkedRanges(machine: Machine, stored: StoredBytes): ByteSource {
  const { file, bytes: size, checksum, blockChecksums } = stored;
  const [blockBytes, checksums] = blockChecksums ? [BLOCK_BYTES, blockChecksums] : [size, [checksum]];
  // A block may hold several chunks, which a scan asks for in turn. Reading into new memory would cost more than the copy.
  let buffer: Uint8Array | undefined;
  let heldBlock: number | undefined;
  const copy = (start: number, end: number, target: Uint8Array): number => {
    buffer ??= Buffer.allocUnsafe(Math.min(size, blockBytes));
    for (let block = Math.floor(start / blockBytes); block * blockBytes < end; block++) {
      const from = block * blockBytes;
      const bytes = buffer.subarray(0, size - from);
      if (block !== heldBlock) {
        heldBlock = undefined;
        const handle = openForTurn(machine, stored);
        const isIntact = handle.read(bytes, from) === bytes.length && Bun.hash.crc32(bytes) === checksums[block];
        if (!isIntact) throw damaged(machine, stored, "its checksum is wrong");
        heldBlock = block;
      }
      target.set(bytes.subarray(Math.max(0, start - from), end - from), Math.max(0, from - start));
    }
    return end - start;
  };
  return {
    name: `file '${pathOf(machine, file as string)}'`,
    size,
    fetch: async (start, end) => (target) => copy(start, end, target),
    async read(start, end) {
      const bytes = Buffer.allocUnsafe(Math.min(end, size) - start);
      copy(start, start + bytes.length, bytes);
      return bytes;
    },
  };
}

/** A scan reads many row groups of one file in a turn, so the latest file stays open until that ends. */
let latest: { readonly stored: StoredBytes; readonly handle: OpenFile } | undefined;

function openForTurn(machine: Machine, stored: StoredBytes): OpenFile {
  if (latest?.stored === stored) return latest.handle;
  if (latest) closeLatest();
  else setImmediate(closeLatest);
  latest = { stored, handle: openStored(machine, stored) };
  return latest.handle;
}

function closeLatest(): void {
  const handle = latest?.handle;
  latest = undefined;
  handle?.[Symbol.dispose]();
}

function openStored(machine: Machine, stored: StoredBytes): OpenFile {
  try {
    return machine.disk.open(pathOf(machine, stored.file as string));
  } catch (error) {
    throw explainMissing(machine, stored, error);
  }
}

export function checksumsOf(blocks: Uint8Array, blockBytes = BLOCK_BYTES): number[] {
  return Array.from({ length: Math.ceil(blocks.length / blockBytes) }, (_, block) =>
    Bun.hash.crc32(blocks.subarray(block * blockBytes, (block + 1) * blockBytes)),
  );
}

export function explainMissing(machine: Machine, stored: StoredBytes, error: unknown): unknown {
  return (error as NodeJS.ErrnoException).code === "ENOENT" ? damaged(machine, stored, "it is missing") : error;
}

export function damaged(machine: Machine, { file, checksum }: StoredBytes, sign: string): DamagedError {
  const subject = file ? `The file '${pathOf(machine, file)}'` : `A record in '${pathOf(machine, CATALOG_FILE)}'`;
  return Object.assign(new DamagedError(`${subject} is damaged: ${sign}.`), { damage: { file, checksum } });
}

/**
 * The files of one coming commit. They stay hidden from other readers of their folders until
 * `publish`, and are removed on disposal if that never came.
 */
export class FileSet implements Disposable {
  /** From each file's name to the hidden one that it has for now. */
  readonly #pending = new Map<string, string>();
  readonly #scratch = new DisposableStack();
  #isDisposed = false;

  constructor(private readonly machine: Machine) {}

  /** The thread is free while the disk takes the file. That must have ended before `publish`. */
  async writeSegment(folder: string, bytes: Uint8Array, bucket?: number): Promise<StoredBytes> {
    const blockChecksums = bytes.length > BLOCK_BYTES ? checksumsOf(bytes) : undefined;
    return { ...(await this.#addInBackground(folder, "parquet", bucket, bytes)), blockChecksums };
  }

  /** As `writeState`, in the way of `writeSegment`. A blob is a copy. */
  async writeStateInBackground(bytes: Uint8Array): Promise<StoredBytes> {
    if (bytes.length <= LIMITS.inlineBytes) return this.writeState([bytes]);
    return await this.#addInBackground(STATE_FOLDER, "state", undefined, bytes);
  }

  /** Little becomes a blob. More goes to the disk as it lies, as joining the pieces would copy the whole state. */
  writeState(pieces: readonly Uint8Array[]): StoredBytes {
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, 0);
    if (bytes <= LIMITS.inlineBytes) return asCompressedBlob(Buffer.concat(pieces));
    const file = this.#add(STATE_FOLDER, "state", undefined, (path) => this.machine.disk.write(path, pieces));
    return { file, blob: null, bytes, checksum: pieces.reduce((sum, piece) => Bun.hash.crc32(piece, sum), 0) };
  }

  /** A second name for a segment's file. */
  link(folder: string, file: string, bucket?: number): string {
    return this.#add(folder, "parquet", bucket, (path) => this.machine.disk.link(pathOf(this.machine, file), path));
  }

  /** For temporary files that the commit needs. They go on disposal, whatever became of it. */
  use<Scratch extends Disposable>(scratch: Scratch): Scratch {
    return this.#scratch.use(scratch);
  }

  discard(file: string): void {
    const hidden = this.#pending.get(file);
    if (hidden) this.machine.disk.remove(hidden);
    this.#pending.delete(file);
  }

  /** Gives the files their names, durably. If that fails, none keeps its name. */
  publish(): void {
    const { disk, paths } = this.machine;
    for (const [file, hidden] of this.#pending) {
      const path = pathOf(this.machine, file);
      disk.rename(hidden, path);
      this.#pending.set(file, path);
    }
    syncFolders(disk, this.#pending.values().map(dirname), paths.dataDirectory);
    this.#pending.clear();
  }

  [Symbol.dispose](): void {
    this.#isDisposed = true;
    try {
      for (const file of [...this.#pending.keys()]) this.discard(file);
      this.#scratch.dispose();
    } catch {
      // The error that brought us here says more, and the next start removes what is left.
    }
  }

  async #addInBackground(
    folder: string,
    extension: string,
    bucket: number | undefined,
    bytes: Uint8Array,
  ): Promise<StoredBytes> {
    let writing: Promise<void> | undefined;
    const file = this.#add(folder, extension, bucket, (path) => {
      writing = this.machine.disk.writeInBackground(path, bytes, folder === STATE_FOLDER ? "cold" : undefined);
    });
    const stored = { file, blob: null, bytes: bytes.length, checksum: Bun.hash.crc32(bytes) };
    await writing;
    return stored;
  }

  #add(folder: string, extension: string, bucket: number | undefined, create: (path: string) => void): string {
    // Another thread may still have been encoding a file when the work failed.
    if (this.#isDisposed) throw new Error("The commit has been given up");
    const suffix = bucket === undefined ? "" : `_${String(bucket).padStart(5, "0")}`;
    const file = newOwnFile(this.machine, folder, "part-", `${suffix}.${extension}`);
    const hidden = pathOf(this.machine, newOwnFile(this.machine, folder, ".part-", ".pending"));
    this.#pending.set(file, hidden);
    createWithFolder(this.machine, hidden, create);
    return file;
  }
}

/** The clean-up may remove the folder while it is still empty. */
export function createWithFolder({ disk }: Machine, path: string, create: (path: string) => void): void {
  for (let attempt = 1; ; attempt++) {
    try {
      disk.makeDirectory(dirname(path));
      create(path);
      return;
    } catch (error) {
      if (attempt === 3 || (error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
    }
  }
}
