/** The files of sorted runs, as a run kernel reads and writes them. */
import type { KeyGroupRange } from "../../../core/kernel/key-groups.ts";
import type { FileSource, FileSummary, OpenRunFile, RunKernel } from "../../../core/kernel/runs/run-kernel.ts";
import type { OpenFile } from "../../system/disk.ts";
import type { Machine } from "../../system/machine.ts";
import { damaged, explainMissing, loadBytes, pathOf, type StoredBytes } from "../directory/stored-bytes.ts";

export interface RunFile {
  readonly stored: StoredBytes;
  readonly summary: FileSummary;
  readonly keyGroups: KeyGroupRange;
}

/** A large state has more files than a process may have open. */
const MOST_DESCRIPTORS = 1000;

/** A file's descriptor is opened when it is read, and kept until `release`. */
export class RunFileReader implements Disposable {
  readonly #descriptors = new Map<StoredBytes, OpenFile>();
  readonly #blobs = new WeakMap<StoredBytes, Uint8Array>();
  #newest: StoredBytes | undefined;

  constructor(
    private readonly machine: Machine,
    private readonly kernel: RunKernel,
  ) {}

  open({ stored, summary, keyGroups }: RunFile): OpenRunFile {
    const source: FileSource = {
      read: (target, position) => this.#read(stored, target, position),
      damaged: () => damaged(this.machine, stored, "its checksum is wrong"),
    };
    return this.kernel.open(source, summary, keyGroups);
  }

  release(): void {
    for (const descriptor of this.#descriptors.values()) descriptor[Symbol.dispose]();
    this.#descriptors.clear();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  #closeNewest(): void {
    if (!this.#newest) return;
    this.#descriptors.get(this.#newest)?.[Symbol.dispose]();
    this.#descriptors.delete(this.#newest);
  }

  #read(stored: StoredBytes, target: Uint8Array, position: number): void {
    const { machine } = this;
    if (stored.blob) {
      const bytes = this.#blobs.getOrInsertComputed(stored, () => loadBytes(machine, stored));
      target.set(bytes.subarray(position, position + target.length));
      return;
    }
    // Reads pass over the files in turn, so the one that was opened last is needed again latest.
    if (this.#descriptors.size >= MOST_DESCRIPTORS && !this.#descriptors.has(stored)) this.#closeNewest();
    try {
      const open = (): OpenFile => {
        this.#newest = stored;
        return machine.disk.open(pathOf(machine, stored.file as string));
      };
      if (this.#descriptors.getOrInsertComputed(stored, open).read(target, position) === target.length) return;
    } catch (error) {
      throw explainMissing(machine, stored, error);
    }
    throw damaged(machine, stored, "it is cut short");
  }
}
