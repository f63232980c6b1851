/**
 * One instance of the WASM kernel, with its own memory. A job owns one, and dropping it frees all
 * the job's state. Columns are copied in for a call and out after it, so no view of the memory
 * outlives a call: growing the memory would detach it.
 */

import type { Column } from "../batch/batch.ts";
import { LimitError, limit, pastLimit } from "../limits.ts";
import { physicalOf, widthOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import { printByteSize } from "../units.ts";
import type * as Exports from "./build/kernel.js";

/** A place in the kernel's memory. Those above 2 GB arrive negative; the methods here take either sign. */
export type Address = number;

/** The size of a column's descriptor, whose layout is in `assembly/columns/column.ts`. */
export const COLUMN_BYTES = 16;

/** Enough for the kernel's constants. */
const INITIAL_PAGES = 16;

/** What 32 bits can address, less room for the arena. */
export const KERNEL_BYTES = 4000 * 2 ** 20;

/** The most state that one kernel may hold. */
export function kernelStateLimit(): number {
  return Math.min(limit("state-size"), KERNEL_BYTES);
}

export class KernelMemoryError extends LimitError {
  constructor() {
    super(
      limit("state-size") <= KERNEL_BYTES
        ? pastLimit("state-size", "The work needs more memory than the kernel may have").message
        : `The work needs more than ${printByteSize(KERNEL_BYTES)} in memory at once, which is all that a kernel can address.`,
    );
  }
}

/** A call needs more than `limitArena` allowed it. */
export class ArenaLimitError extends Error {}

export class Kernel {
  /** The raw exports: an `i64` is a bigint, and a `bool` is 0 or 1 whatever its declaration says. */
  readonly wasm: typeof Exports;
  /** How a kernel that holds sorted runs reaches their files. */
  readBlocks?: (file: Address, firstBlock: number, endBlock: number, target: Address) => void;
  #depth = 0;
  #stateLimit = kernelStateLimit();

  /** It takes over the memory of `spent`, which must never be used again. */
  constructor(
    private readonly module: WebAssembly.Module,
    spent?: Kernel,
  ) {
    const outOfMemory = (): never => {
      throw new KernelMemoryError();
    };
    const pastArenaLimit = (): never => {
      throw new ArenaLimitError();
    };
    const abort = (_message: Address, _file: Address, line: number): never => {
      throw new Error(`The kernel aborted at line ${line}`);
    };
    const memory = spent?.wasm.memory ?? new WebAssembly.Memory({ initial: INITIAL_PAGES });
    const instance = new WebAssembly.Instance(module, {
      env: { abort, memory },
      memory: { outOfMemory, pastArenaLimit },
      cursor: { readBlocks: (...blocks: [Address, number, number, Address]) => this.readBlocks?.(...blocks) },
    });
    this.wasm = instance.exports as unknown as typeof Exports;
    this.wasm.limitAllocation(this.#stateLimit);
  }

  /** A new instance, with a memory of its own. */
  another(): Kernel {
    return new Kernel(this.module);
  }

  /** For a kernel that only reads and writes tables, and keeps no query's state. */
  withoutStateLimit(): this {
    return this.withStateLimit(KERNEL_BYTES);
  }

  withStateLimit(bytes: number): this {
    this.#stateLimit = bytes;
    this.wasm.limitAllocation(bytes);
    return this;
  }

  /** For work that gives back most of what it allocates before it returns. */
  pastStateLimit<T>(work: () => T): T {
    this.wasm.limitAllocation(KERNEL_BYTES);
    try {
      return work();
    } finally {
      this.wasm.limitAllocation(this.#stateLimit);
    }
  }

  /** How much of the state that it may hold is taken, from 0 to 1. */
  get fullness(): number {
    return this.wasm.allocatedBytes() / this.#stateLimit;
  }

  /** What it has taken of the machine, and will not give back. */
  get residentBytes(): number {
    return this.wasm.residentBytes();
  }

  get memoryBytes(): number {
    return this.wasm.memory.buffer.byteLength;
  }

  /** Runs `work`, and resets the arena when the outermost call returns. `work` must not yield or await. */
  call<T>(work: () => T): T {
    this.#depth++;
    try {
      return work();
    } catch (error) {
      // The allocator's only way to say that the memory cannot grow is to trap.
      const isFull = error instanceof WebAssembly.RuntimeError && this.memoryBytes > 2 ** 31;
      throw isFull && /unreachable/i.test(error.message) ? new KernelMemoryError() : error;
    } finally {
      if (--this.#depth === 0) this.wasm.resetArena();
    }
  }

  /** A view that holds until the kernel next allocates. */
  bytesAt(address: Address, length: number): Uint8Array {
    return new Uint8Array(this.wasm.memory.buffer, address >>> 0, length);
  }

  /** A view that holds until the kernel next allocates. */
  intsAt(address: Address, count: number): Int32Array {
    return new Int32Array(this.wasm.memory.buffer, address >>> 0, count);
  }

  /** Copies a buffer into the arena. Null becomes address 0. */
  put(data: ArrayBufferView | null): Address {
    if (data === null) return 0;
    const address = this.wasm.scratch(data.byteLength);
    // Asking a typed array for its buffer makes one, which the collector then counts a second time.
    if (data instanceof Uint8Array) this.bytesAt(address, data.length).set(data);
    else if (data instanceof Int32Array) this.intsAt(address, data.length).set(data);
    else this.bytesAt(address, data.byteLength).set(new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
    return address;
  }

  /** Copies columns into the arena, and returns their descriptors side by side. */
  putColumns(columns: readonly Column[]): Address {
    const descriptors = columns.flatMap(({ type, validity, values, offsets }) => [
      physicalOf(type),
      this.put(validity),
      this.put(values),
      this.put(offsets),
    ]);
    return this.put(new Int32Array(descriptors));
  }

  /** A view that holds until the kernel next allocates. */
  viewColumn(descriptor: Address, type: SqlType, length: number): Column {
    const [, validity, values, offsetsAddress] = this.intsAt(descriptor, COLUMN_BYTES / 4);
    const offsets = offsetsAddress === 0 ? null : this.intsAt(offsetsAddress, length + 1);
    return {
      type,
      length,
      validity: validity === 0 ? null : this.bytesAt(validity, (length + 7) >> 3),
      values: this.bytesAt(values, offsets ? offsets[length] : length * widthOf(type)),
      offsets,
    };
  }

  getColumn(descriptor: Address, type: SqlType, length: number): Column {
    const { validity, values, offsets } = this.viewColumn(descriptor, type, length);
    return {
      type,
      length,
      validity: validity?.slice() ?? null,
      values: values.slice(),
      offsets: offsets?.slice() ?? null,
    };
  }

  getColumns(descriptors: Address, types: readonly SqlType[], length: number): Column[] {
    return types.map((type, index) => this.getColumn(descriptors + index * COLUMN_BYTES, type, length));
  }
}
