/** The files of sorted runs, as a run kernel reads and writes them. */
import type { KeyGroupRange } from "../../../core/kernel/key-groups.ts";
import type {
  FileSource,
  FileSummary,
  OpenRunFile,
  RunKernel,
  WrittenFile,
} from "../../../core/kernel/runs/run-kernel.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { OpenFile } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Machine } from "../../system/machine.ts";
import {
  damaged,
  explainMissing,
  type FileSet,
  loadBytes,
  pathOf,
  type StoredBytes,
} from "../directory/stored-bytes.ts";

export interface RunFile {
  readonly stored: StoredBytes;
  readonly summary: FileSummary;
  readonly keyGroups: KeyGroupRange;
}

/** A large state has more files than a process may have open. */
const MOST_DESCRIPTORS = 1000;

export function runFileBytes(): number {
  return bufferBytes(LIMITS.runFileBytes);
}

export function storeRunFile(files: FileSet, { bytes, summary }: WrittenFile, keyGroups: KeyGroupRange): RunFile {
  return { stored: files.writeState([bytes]), summary, keyGroups };
}

/** A file's descriptor is opened when it is read, and kept until `release`. */
export class RunFileReader implements Disposable {
  readonly #descriptors = new Map<StoredBytes, OpenFile>();
  readonly #blobs = new WeakMap<StoredBytes, Uint8Array>();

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

  #read(stored: StoredBytes, target: Uint8Array, position: number): void {
    const { machine } = this;
    if (stored.blob) {
      const bytes = this.#blobs.getOrInsertComputed(stored, () => loadBytes(machine, stored));
      target.set(bytes.subarray(position, position + target.length));
      return;
    }
    if (this.#descriptors.size > MOST_DESCRIPTORS) this.release();
    try {
      const open = (): OpenFile => machine.disk.open(pathOf(machine, stored.file as string));
      if (this.#descriptors.getOrInsertComputed(stored, open).read(target, position) === target.length) return;
    } catch (error) {
      throw explainMissing(machine, stored, error);
    }
    throw damaged(machine, stored, "it is cut short");
  }
}
