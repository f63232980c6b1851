/** How long a file must have been left alone before a reader believes that its writer has finished. */

import type { SourceRequest } from "../../connector/source.ts";
import type { Stamp } from "../../stores/object-store.ts";
import { type FilePosition, isUnchanged } from "./file-position.ts";
import type { ListedFile } from "./listing.ts";
import type { FileContext, FileSettings } from "./settings.ts";

export const QUIET_MS = {
  /** Where a rebuild would put a wrong belief right. Every poll waits for this. */
  short: 500,
  /** Where nothing would. A FLUSH waits for this, and another poll leaves the file for later. */
  long: 5000,
  /** For a writer that is known to pause, such as that of a log. No poll waits for this. */
  log: 60_000,
} as const;

export class Patience {
  /** Whether anyone waits for the present poll, and whether the reader's table could be built again. */
  isAwaited = false;
  canRebuild = true;
  isLoading: boolean;
  /** When the present look began. */
  listedMs = 0;
  /** Whether a later poll will come. */
  readonly follows: boolean;

  constructor(
    private readonly settings: FileSettings,
    request: Partial<Pick<SourceRequest, "snapshot" | "follows">>,
    private readonly context: Pick<FileContext, "clock" | "store">,
  ) {
    this.follows = !request.snapshot && (settings.pollIntervalMs !== null || request.follows !== undefined);
    this.isLoading = request.follows !== "changes";
  }

  /**
   * Until when a file that ends inside a record is taken to be on its way, rather than damaged. Undefined if it is not.
   * Only a watched table waits for ever. An object in a bucket comes whole.
   */
  unfinishedUntilMs({ modifiedMs }: Stamp): number | undefined {
    if (this.context.store.isBucket) return undefined;
    if (this.settings.pollIntervalMs !== null) return Infinity;
    const leftMs = this.follows && !this.isLoading ? this.leftMs(modifiedMs, QUIET_MS.log) : 0;
    return leftMs > 0 ? this.context.clock.nowMs() + leftMs : undefined;
  }

  /** Whether to read a last line that has no line end. */
  async isFinished(file: ListedFile, position: FilePosition): Promise<boolean> {
    if (this.context.store.isBucket) return true;
    const isLog = position.hasGrown && (this.follows || this.settings.pollIntervalMs !== null);
    const quietMs = isLog ? QUIET_MS.log : this.follows && !this.canRebuild ? QUIET_MS.long : QUIET_MS.short;
    const leftMs = this.leftMs(file.modifiedMs, quietMs);
    if (leftMs > 0 && !this.waitsFor(quietMs)) return false;
    await this.sleep(leftMs);
    return isUnchanged(await this.context.store.stat(file.path), file);
  }

  /** Of a quiet time that began at `sinceMs`. A time well ahead of our clock comes from another, and says nothing. */
  leftMs(sinceMs: number, quietMs: number): number {
    return Math.max(0, quietMs - Math.abs(this.context.clock.nowMs() - sinceMs));
  }

  /** Whether it had changed within this time when it was listed. */
  isFresh({ changedMs }: Stamp, quietMs: number): boolean {
    return Math.abs(this.listedMs - changedMs) < quietMs;
  }

  waitsFor(quietMs: number): boolean {
    return quietMs <= (this.isAwaited ? QUIET_MS.long : QUIET_MS.short);
  }

  async sleep(delayMs: number): Promise<void> {
    if (delayMs > 0) await new Promise<void>((resolve) => this.context.clock.after(delayMs, resolve));
  }
}
