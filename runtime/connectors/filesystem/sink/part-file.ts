/**
 * A file that is being written, hidden in the writer's staging folder. A row format's records are appended to it.
 * A columnar file cannot grow, so its rows are spooled as frames, and the file is made from them when it rolls.
 */

import type { Batch } from "../../../../core/batch/batch.ts";
import { decodeFrames, encodeFrame } from "../../../../core/batch/frame.ts";
import { sliceBatch } from "../../../../core/batch/reshape.ts";
import { UserError } from "../../../../core/errors.ts";
import type { ColumnarFormat } from "../../../../core/formats/format/columnar.ts";
import type { Format } from "../../../../core/formats/format/format.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Disk } from "../../../system/disk.ts";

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

/** A file may end at any of the offsets. */
export interface Records {
  readonly bytes: Uint8Array;
  readonly offsets: Int32Array;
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
    return (start, end) => ({ bytes: values, offsets: (offsets as Int32Array).subarray(start, end + 1) });
  };
}

/** The staged file that grows. */
export function growingName(name: string, isSpooled: boolean): string {
  return isSpooled ? `${name}.rows` : name;
}

export class PartFile {
  readonly #growing: string;
  #pending: Uint8Array[] = [];
  #syncedBytes: number;

  /** `path` is that of the file's final form, in the staging folder. */
  constructor(
    private readonly disk: Disk,
    private readonly path: string,
    public state: PartState,
  ) {
    this.#growing = growingName(path, state.isSpooled);
    this.#syncedBytes = state.bytes;
  }

  /** Drops what was appended after the state was recorded. */
  restore(): void {
    const size = this.disk.stat(this.#growing)?.size ?? 0;
    if (size < this.state.bytes) throw lostFile(this.#growing);
    if (size > this.state.bytes) this.disk.truncate(this.#growing, this.state.bytes);
  }

  add(bytes: Uint8Array, nowMs: number): void {
    this.#pending.push(bytes);
    this.state = { ...this.state, bytes: this.state.bytes + bytes.length, writtenMs: nowMs };
  }

  /** Frees the memory of what was added. */
  spill(): void {
    if (this.#pending.length === 0) return;
    if (this.disk.append(this.#growing, this.#pending) !== this.state.bytes) throw lostFile(this.#growing);
    this.#pending = [];
  }

  sync(): void {
    if (this.#syncedBytes === this.state.bytes) return;
    this.spill();
    this.disk.syncFile(this.#growing);
    this.#syncedBytes = this.state.bytes;
  }

  /** Leaves the final form durable. The spool stays, since the last recorded state may need it. */
  async seal(columnar: ColumnarFormat | null): Promise<void> {
    this.spill();
    if (this.disk.stat(this.#growing)?.size !== this.state.bytes) throw lostFile(this.#growing);
    if (columnar === null) return this.sync();
    const batches = Array.from(decodeFrames(this.disk.read(this.#growing)), ({ batch }) => batch);
    this.disk.write(this.path, [await columnar.encodeFile(batches)]);
  }
}

export function lostFile(path: string): UserError {
  return new UserError(`The unfinished file '${path}' has been deleted or changed, so its rows are lost.`);
}
