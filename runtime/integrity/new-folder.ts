import { chmodSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { messageOf, UserError } from "../../core/errors.ts";
import { systemDisk as disk, syncFolders } from "../system/disk.ts";

/** What a new file system has in it. */
const IGNORED = "lost+found";

/** A folder that is filled whole, or else left empty. Its last file, which comes in one step, says that it is whole. */
export class NewFolder implements Disposable {
  readonly path: string;
  readonly #written = new Set<string>();
  #isFinished = false;

  constructor(folder: string) {
    this.path = resolve(folder);
    const found = disk.stat(this.path);
    if (found && (!found.isDirectory || this.#names().length > 0)) {
      throw new UserError(
        `${this.path} is not an empty folder, and nothing in it will be written over. Name a new one.`,
      );
    }
  }

  /** An absolute `file` lies outside. */
  write(file: string, bytes: Uint8Array): void {
    const path = resolve(this.path, file);
    try {
      disk.makeDirectory(dirname(path));
      // It will hold passwords.
      if (this.#written.size === 0 && disk.stat(this.path)) chmodSync(this.path, 0o700);
      if (disk.stat(path)) throw new Error("it is already there");
      this.#written.add(path);
      disk.write(path, [bytes]);
    } catch (error) {
      throw error instanceof UserError ? error : new UserError(`Cannot write to ${path}: ${messageOf(error)}`);
    }
  }

  remove(file: string): void {
    disk.remove(resolve(this.path, file));
  }

  finishWith(name: string, bytes: Uint8Array): void {
    this.write(`.${name}`, bytes);
    syncFolders(disk, this.#written.values().map(dirname));
    disk.rename(join(this.path, `.${name}`), join(this.path, name));
    disk.syncDirectory(this.path);
    this.#isFinished = true;
  }

  [Symbol.dispose](): void {
    if (this.#isFinished) return;
    for (const path of this.#written) disk.remove(path);
    for (const path of this.#written) {
      for (let folder = dirname(path); folder.startsWith(join(this.path, "/")); folder = dirname(folder))
        disk.removeIfEmpty(folder);
    }
  }

  #names(): string[] {
    return disk.list(this.path).filter((name) => name !== IGNORED);
  }
}
