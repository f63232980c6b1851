/**
 * Waits for new records with fetches that the brokers hold back until they have some. A connection answers in order,
 * so these have connections of their own.
 */
import type { Cluster } from "../client/cluster.ts";
import type { Offsets } from "../client/offsets.ts";
import type { Link } from "../protocol/link.ts";
import { partitionOf } from "../protocol/protocol.ts";
import type { KafkaSettings } from "../settings/settings.ts";
import { holdFetch } from "./fetch.ts";

/** New topics and partitions do not announce themselves. */
const LONGEST_WAIT_MS = 5000;
/** While waiting does not work, the reader polls at this pace. */
const PAUSE_MS = 250;

export class LongPoll {
  #cluster: Cluster | undefined;
  /** A fetch goes on after another broker's has ended the wait, and serves the next one. */
  readonly #held = new Map<Link, Promise<void>>();

  constructor(
    private readonly settings: KafkaSettings,
    private readonly connect: () => Cluster,
  ) {}

  /** Resolves when there may be records from these offsets on. */
  async wait(offsets: Offsets, signal: AbortSignal): Promise<void> {
    const waitMs = Math.min(LONGEST_WAIT_MS, Math.ceil(this.settings.client.requestTimeoutMs / 2));
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    signal.addEventListener("abort", () => resolve());
    const timer = setTimeout(resolve, waitMs + PAUSE_MS);
    try {
      this.#cluster ??= this.connect();
      const wanted = Array.from(offsets, ([split, fetchOffset]) => ({ ...partitionOf(split), fetchOffset }));
      const sent = this.#cluster.toLeaders(wanted, async (link, share) => {
        const hold = (): Promise<void> =>
          holdFetch(link, this.settings.scan, share, waitMs).finally(() => this.#held.delete(link));
        this.#held.getOrInsertComputed(link, hold).then(resolve, reject);
        return [];
      });
      sent.catch(reject);
      await promise;
    } catch {
      // The poll that follows finds out what is wrong.
      this.close();
      await Bun.sleep(PAUSE_MS);
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.#cluster?.close();
    this.#cluster = undefined;
  }
}
