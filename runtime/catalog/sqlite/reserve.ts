import type { Disk } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";

/** A file that only takes up room, for the two things that must work on a full disk: a start, and freeing space. */
export class Reserve {
  constructor(
    private readonly disk: Disk,
    private readonly path: string,
  ) {}

  /** Gives the room up until disposed. */
  release(): Disposable {
    this.disk.remove(this.path);
    return { [Symbol.dispose]: () => this.fill() };
  }

  /** Takes the room back, as far as the disk has any. */
  fill(): void {
    try {
      const missing = LIMITS.reserveBytes - (this.disk.stat(this.path)?.size ?? 0);
      if (missing > 0) this.disk.append(this.path, [new Uint8Array(missing)]);
    } catch {
      // Nothing depends on it yet, and the next start tries again.
    }
  }
}
