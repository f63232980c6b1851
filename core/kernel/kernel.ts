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

/** Of a kernel's whole memory. */
interface Views {
  readonly buffer: ArrayBuffer;
  readonly bytes: Uint8Array;
  readonly ints: Int32Array;
}

export class Kernel {
  /** The raw exports: an `i64` is a bigint, and a `bool` is 0 or 1 whatever its declaration says. */
  readonly wasm: typeof Exports;
  /** How a kernel that holds sorted runs reaches their files. */
  readBlocks?: (file: Address, firstBlock: number, endBlock: number, target: Address) => void;
  #views: Views;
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
    this.#views = viewsOf(memory);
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
    return new Uint8Array(this.#whole().buffer, address >>> 0, length);
  }

  /** A view that holds until the kernel next allocates. */
  intsAt(address: Address, count: number): Int32Array {
    return new Int32Array(this.#whole().buffer, address >>> 0, count);
  }

  /** Copies a buffer into the arena. Null becomes address 0. */
  put(data: ArrayBufferView | null): Address {
    if (data === null) return 0;
    const address = this.wasm.scratch(data.byteLength);
    const { bytes, ints } = this.#whole();
    // Asking a typed array for its buffer makes one, which the collector then counts a second time.
    if (data instanceof Uint8Array) bytes.set(data, address >>> 0);
    else if (data instanceof Int32Array) ints.set(data, address >>> 2);
    else bytes.set(new Uint8Array(data.buffer, data.byteOffset, data.byteLength), address >>> 0);
    return address;
  }

  /** Copies columns into the arena, and returns their descriptors side by side. */
  putColumns(columns: readonly Column[]): Address {
    const descriptors = this.wasm.scratch(columns.length * COLUMN_BYTES);
    for (let index = 0; index < columns.length; index++) {
      const { type, validity, values, offsets } = columns[index];
      const descriptor = descriptors + index * COLUMN_BYTES;
      this.wasm.describe(descriptor, physicalOf(type), this.put(validity), this.put(values), this.put(offsets));
    }
    return descriptors;
  }

  /** A view that holds until the kernel next allocates. */
  viewColumn(descriptor: Address, type: SqlType, length: number): Column {
    return this.#columnAt(descriptor, type, length, "subarray");
  }

  getColumn(descriptor: Address, type: SqlType, length: number): Column {
    return this.#columnAt(descriptor, type, length, "slice");
  }

  getColumns(descriptors: Address, types: readonly SqlType[], length: number): Column[] {
    return types.map((type, index) => this.getColumn(descriptors + index * COLUMN_BYTES, type, length));
  }

  #columnAt(descriptor: Address, type: SqlType, length: number, take: "subarray" | "slice"): Column {
    const { bytes, ints } = this.#whole();
    const first = descriptor >>> 2;
    const validity = ints[first + 1] >>> 0;
    const values = ints[first + 2] >>> 0;
    const offsets = ints[first + 3] >>> 2;
    return {
      type,
      length,
      validity: validity === 0 ? null : bytes[take](validity, validity + ((length + 7) >> 3)),
      values: bytes[take](values, values + (offsets === 0 ? length * widthOf(type) : ints[offsets + length])),
      offsets: offsets === 0 ? null : ints[take](offsets, offsets + length + 1),
    };
  }

  /** Making a view costs more than most copies do, so these are kept until growth has emptied them. */
  #whole(): Views {
    if (this.#views.bytes.length === 0) this.#views = viewsOf(this.wasm.memory);
    return this.#views;
  }
}

function viewsOf({ buffer }: WebAssembly.Memory): Views {
  return { buffer, bytes: new Uint8Array(buffer), ints: new Int32Array(buffer) };
}
