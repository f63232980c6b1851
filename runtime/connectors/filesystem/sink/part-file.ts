/**
 * A file that is being written, hidden in the writer's staging folder. A row format's records are appended to it.
 * A columnar file cannot grow, so its rows are spooled as frames, and the file is made from them when it rolls.
 */

import type { Batch } from "../../../../core/batch/batch.ts";
import { decodeFrames, encodeFrame } from "../../../../core/batch/frame.ts";
import { sliceBatch } from "../../../../core/batch/reshape.ts";
import { UserError } from "../../../../core/errors.ts";
import type { Records } from "../../../../core/formats/format/encoder.ts";
import type { Format } from "../../../../core/formats/format/format.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { LIMITS } from "../../../system/limits.ts";
import { type ObjectStore, PARALLEL_REQUESTS, type StagedObject } from "../../stores/object-store.ts";

export interface PartState {
  readonly name: string;
  /** Where it will be published, under the table's path. */
  readonly folder: string;
  readonly bytes: number;
  readonly openedMs: number;
  readonly writtenMs: number;
  /** Whether it will be a columnar file. */
  readonly isSpooled: boolean;
}

/** Encodes a batch, and then gives any run of its rows. */
export type RecordEncoder = (batch: Batch) => (start: number, end: number) => Records;

export function recordEncoder(format: Format, kernel: Kernel): RecordEncoder {
  if (format.kind === "columnar") {
    return (batch) => (start, end) => {
      const bytes = encodeFrame({ label: null, batch: sliceBatch(batch, start, end) });
      return { bytes, offsets: Int32Array.of(0, bytes.length) };
    };
  }
  const encode = format.encoder("file");
  return (batch) => {
    const { values, offsets } = encode(batch, kernel);
    return (start, end) => {
      const records = { bytes: values, offsets: (offsets as Int32Array).subarray(start, end + 1) };
      return format.fileBlocks?.(records) ?? records;
    };
  };
}

/** The staged file that grows. */
export function growingName(name: string, isSpooled: boolean): string {
  return isSpooled ? `${name}.rows` : name;
}

/** How many files of these sizes to finish side by side. Only a bucket makes them wait, and each is then held in memory. */
export function filesAtOnce(store: ObjectStore, sizes: readonly (number | undefined)[]): number {
  const largest = sizes.reduce((most: number, size = 0) => Math.max(most, size), 1);
  const fitting = Math.floor(LIMITS.writeBufferBytes / largest);
  return store.isBucket ? Math.max(1, Math.min(PARALLEL_REQUESTS, fitting)) : 1;
}

export class PartFile {
  readonly #growingPath: string;
  readonly #growing: StagedObject;
  #pending: Uint8Array[] = [];
  #syncedBytes: number;

  /** `path` is that of the file's final form, in the staging folder. */
  constructor(
    private readonly store: ObjectStore,
    private readonly path: string,
    public state: PartState,
  ) {
    this.#growingPath = growingName(path, state.isSpooled);
    this.#growing = store.staged(this.#growingPath);
    this.#syncedBytes = state.bytes;
  }

  /** Drops what was appended after the state was recorded. */
  async restore(): Promise<void> {
    const size = (await this.#growing.size()) ?? 0;
    if (size < this.state.bytes) throw lostFile(this.#growingPath);
    if (size > this.state.bytes) await this.#growing.truncate(this.state.bytes);
  }

  add(bytes: Uint8Array, nowMs: number): void {
    this.#pending.push(bytes);
    this.state = { ...this.state, bytes: this.state.bytes + bytes.length, writtenMs: nowMs };
  }

  /** Frees the memory of what was added. */
  async spill(): Promise<void> {
    if (this.#pending.length === 0) return;
    if ((await this.#growing.append(this.#pending)) !== this.state.bytes) throw lostFile(this.#growingPath);
    this.#pending = [];
  }

  async sync(): Promise<void> {
    if (this.#syncedBytes === this.state.bytes) return;
    await this.spill();
    await this.#growing.sync();
    this.#syncedBytes = this.state.bytes;
  }

  /** Leaves the final form durable. The spool stays, since the last recorded state may need it. */
  async seal(encodeFile: ((batches: Batch[]) => Promise<Uint8Array>) | null): Promise<void> {
    if (encodeFile === null) await this.sync();
    // No recorded state has the rows that are still in memory, so they need not pass through the spool.
    const spooledBytes = this.#pending.reduce((bytes, { length }) => bytes - length, this.state.bytes);
    if (spooledBytes > 0 && (await this.#growing.size()) !== spooledBytes) throw lostFile(this.#growingPath);
    if (encodeFile === null) return;
    const frames = [...(spooledBytes > 0 ? [await this.#growing.read()] : []), ...this.#pending];
    const batches = frames.flatMap((part) => Array.from(decodeFrames(part), ({ batch }) => batch));
    const bytes = await encodeFile(batches);
    const file = this.store.staged(this.path);
    if ((await file.append([bytes])) !== bytes.length) throw lostFile(this.path);
    await file.sync();
  }
}

export function lostFile(path: string): UserError {
  return new UserError(`The unfinished file '${path}' has been deleted or changed, so its rows are lost.`);
}
