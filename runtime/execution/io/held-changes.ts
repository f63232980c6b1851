/** Changes that wait for the last one, which may yet cancel any of them: in memory, or past a size on disk. */
import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { Disk } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";
import { SpilledRows } from "./spilled-rows.ts";

interface Setting {
  readonly kernel: Kernel;
  readonly disk: Disk;
  readonly newSpillPath: () => string;
}

export class HeldChanges implements Disposable {
  readonly #mostBytes = bufferBytes(LIMITS.heldChangesBytes);
  readonly #held: Batch[] = [];
  #bytes = 0;
  #spilled: SpilledRows | undefined;

  /** Changes affect each other only if they agree in the key. With no key they all stay in memory. */
  constructor(
    private readonly setting: Setting,
    private readonly key: readonly number[],
  ) {}

  add(batch: Batch): void {
    this.#held.push(batch);
    this.#bytes += byteSize(batch);
    if (this.#bytes <= this.#mostBytes || this.key.length === 0) return;
    const { disk, newSpillPath, kernel } = this.setting;
    this.#spilled ??= new SpilledRows(disk, newSpillPath(), kernel, this.key);
    for (const held of this.#held.splice(0)) this.#spilled.add(held);
  }

  /** Once, after the last change. Each part has all the changes of its keys, in their order. */
  *takeParts(): Generator<Batch[]> {
    using spilled = this.#spilled;
    this.#spilled = undefined;
    if (!spilled) return yield this.#held.splice(0);
    spilled.flush();
    for (const buckets of SpilledRows.partitions([spilled], this.#mostBytes)) yield [...spilled.read(buckets)];
  }

  [Symbol.dispose](): void {
    this.#spilled?.[Symbol.dispose]();
  }
}
