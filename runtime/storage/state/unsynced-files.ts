/** State files that can be read at once, and are synced while the job goes on. A commit waits for them. */
import { syncFolders } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import { STATE_FOLDER } from "../directory/names.ts";
import { newOwnFile, removeOrLeave } from "../directory/own-files.ts";
import { asCompressedBlob, createWithFolder, pathOf, type StoredBytes } from "../directory/stored-bytes.ts";

export class UnsyncedFiles {
  readonly #waiting = new Set<string>();
  /** One sync at a time, as each takes a thread from the pool that all writes in the background share. */
  #syncing = Promise.resolve();
  #hasNewNames = false;

  constructor(private readonly machine: Machine) {}

  write(bytes: Uint8Array): StoredBytes {
    // The bytes may be a view of a kernel.
    if (bytes.length <= LIMITS.inlineBytes) return asCompressedBlob(bytes.slice());
    const { machine } = this;
    const file = newOwnFile(machine, STATE_FOLDER, "part-", ".state");
    const path = pathOf(machine, file);
    try {
      createWithFolder(machine, path, () => machine.disk.append(path, [bytes]));
    } catch (error) {
      removeOrLeave(machine, path);
      throw error;
    }
    this.#waiting.add(file);
    this.#hasNewNames = true;
    this.#syncing = this.#syncing.then(() =>
      this.#waiting.delete(file) ? machine.disk.syncInBackground(path) : undefined,
    );
    // A failure waits for `synced`, and stays.
    this.#syncing.catch(() => {});
    return { file, blob: null, bytes: bytes.length, checksum: Bun.hash.crc32(bytes) };
  }

  /** For a file that is about to be removed, which then may never reach the disk. */
  forget(file: string): void {
    this.#waiting.delete(file);
  }

  /** Resolves when all that were written before are durable, with their names. */
  async synced(): Promise<void> {
    if (!this.#hasNewNames) return;
    await this.#syncing;
    syncFolders(this.machine.disk, [pathOf(this.machine, STATE_FOLDER)], this.machine.paths.dataDirectory);
    this.#hasNewNames = false;
  }
}
