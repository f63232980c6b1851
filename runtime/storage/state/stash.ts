/** Batches that are put aside in temporary files. A file goes when all its batches have been dropped. */
import { join } from "node:path";
import type { Batch } from "../../../core/batch/batch.ts";
import { decodeFrames, encodeFrame } from "../../../core/batch/frame.ts";
import type { Stashed } from "../../../core/kernel/stored-state.ts";
import type { Disk } from "../../system/disk.ts";
import { removeOrLeave } from "../directory/own-files.ts";

const FILE_BYTES = 16 << 20;

interface StashFile {
  readonly path: string;
  bytes: number;
  batches: number;
}

export class Stash implements Disposable {
  /** It is private to this user, which the folder above it may not be. */
  #folder: string | undefined;
  #newest: StashFile | undefined;
  #files = 0;

  constructor(private readonly machine: { readonly disk: Disk; readonly newSpillPath: () => string }) {}

  add(batch: Batch): Stashed {
    const { disk } = this.machine;
    const file = this.#fileWithRoom();
    const frame = encodeFrame({ label: null, batch });
    const [position, length, checksum] = [file.bytes, frame.length, Bun.hash.crc32(frame)];
    file.bytes = disk.append(file.path, [frame]);
    file.batches++;
    return {
      read() {
        using handle = disk.open(file.path);
        const bytes = new Uint8Array(length);
        handle.read(bytes, position);
        if (Bun.hash.crc32(bytes) !== checksum) throw new Error(`The temporary file '${file.path}' is damaged`);
        const [stashed] = decodeFrames(bytes);
        return stashed.batch;
      },
      drop: () => {
        if (--file.batches === 0) removeOrLeave(this.machine, file.path);
      },
    };
  }

  [Symbol.dispose](): void {
    if (this.#folder) removeOrLeave(this.machine, this.#folder);
  }

  #fileWithRoom(): StashFile {
    if (this.#newest && this.#newest.batches > 0 && this.#newest.bytes < FILE_BYTES) return this.#newest;
    this.#folder ??= this.machine.newSpillPath();
    this.machine.disk.makeDirectory(this.#folder);
    this.#newest = { path: join(this.#folder, String(this.#files++)), bytes: 0, batches: 0 };
    return this.#newest;
  }
}
