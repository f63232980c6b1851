import type { Address, Kernel } from "../../kernel/kernel.ts";
import { type DecoderInput, type Ending, SLACK_BYTES } from "../format/decoder.ts";

/** Input on its way to a decoder. It lies in the kernel's memory, so a file can be read straight into it. */
export class InputBuffer implements Disposable {
  private address: Address;
  private start = 0;
  private end = 0;

  constructor(
    private readonly kernel: Kernel,
    private capacity: number,
  ) {
    this.address = this.allocate();
  }

  get length(): number {
    return this.end - this.start;
  }

  /** The bytes not yet dropped, as a view that holds until the kernel next allocates. */
  get bytes(): Uint8Array {
    return this.kernel.bytesAt(this.address + this.start, this.length);
  }

  /** Lets `read` add bytes, and returns how many it says it added. The buffer grows if it is half full. */
  fill(read: (target: Uint8Array) => number): number {
    const { address: previous, start, length } = this;
    if (length * 2 > this.capacity) {
      this.capacity *= 2;
      this.address = this.allocate();
    }
    if (this.address !== previous + start) {
      this.kernel.bytesAt(this.address, length).set(this.kernel.bytesAt(previous + start, length));
    }
    if (this.address !== previous) this.kernel.wasm.release(previous);
    const added = read(this.kernel.bytesAt(this.address + length, this.capacity - length));
    this.start = 0;
    this.end = length + added;
    return added;
  }

  drop(bytes: number): void {
    this.start += bytes;
  }

  truncate(length: number): void {
    this.end = Math.min(this.end, this.start + length);
  }

  input(ending: Ending): DecoderInput {
    this.kernel.bytesAt(this.address + this.end, 1)[0] = 0;
    return { kernel: this.kernel, address: this.address + this.start, length: this.length, ending };
  }

  [Symbol.dispose](): void {
    this.kernel.wasm.release(this.address);
  }

  private allocate(): Address {
    return this.kernel.call(() => this.kernel.wasm.allocate(this.capacity + SLACK_BYTES)) >>> 0;
  }
}
