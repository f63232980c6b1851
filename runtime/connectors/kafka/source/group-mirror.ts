import type { Cluster } from "../client/cluster.ts";
import { commitGroupOffsets, type Offsets } from "../client/offsets.ts";

/** How long a closing reader waits for its last offsets to arrive. */
const SETTLE_MS = 2000;

/** Copies committed offsets to a consumer group, for lag tools. Nothing depends on them, so a failure is let pass. */
export class GroupMirror {
  #mirrored: Offsets = new Map();
  #wanted: Offsets = this.#mirrored;
  #sending: Promise<void> | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly groupId: string,
  ) {}

  follow(offsets: Offsets): void {
    this.#wanted = offsets;
    if (!this.#isCurrent) this.#sending ??= this.#send();
  }

  async settle(): Promise<void> {
    if (!this.#sending) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, SETTLE_MS);
    await Promise.race([this.#sending, promise]);
    clearTimeout(timer);
  }

  get #isCurrent(): boolean {
    return Bun.deepEquals(this.#wanted, this.#mirrored);
  }

  async #send(): Promise<void> {
    try {
      while (!this.#isCurrent) {
        const offsets = this.#wanted;
        await commitGroupOffsets(this.cluster, this.groupId, offsets);
        this.#mirrored = offsets;
      }
    } catch {
      // The next commit tries again.
    }
    this.#sending = undefined;
  }
}
