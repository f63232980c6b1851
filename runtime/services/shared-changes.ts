/**
 * Decodes a commit once for all the subscribers of its table.
 *
 * A commit's pages are kept until each subscriber has taken them, within a bound for all tables, past which the oldest
 * go. Nobody waits for another subscriber: one that has fallen behind what is kept decodes for itself, as does each for
 * a commit that is too large to hold whole.
 */
import { type Batch, byteSize } from "../../core/batch/batch.ts";
import type { TableCommit } from "../storage/tables/table-reader.ts";
import { LIMITS } from "../system/limits.ts";

/** What keeping a commit costs besides its rows. */
const ENTRY_BYTES = 1024;

/** Those that read one table in one shape. */
interface Audience {
  size: number;
  /** By a commit's number, and the segments that it added and removed. */
  readonly commits: Map<string, SharedCommit>;
}

interface SharedCommit {
  readonly audience: Audience;
  readonly key: string;
  /** Undefined if they turned out too large, or could not be read. */
  readonly pages: Promise<Batch[] | undefined>;
  readersLeft: number;
  bytes: number;
}

export interface Membership extends Disposable {
  /** Undefined if the subscriber has to decode for itself. `decode` must go on even if this subscriber leaves. */
  pagesOf(commit: TableCommit, decode: () => AsyncIterable<Batch>): Promise<Batch[] | undefined>;
}

export class SharedChanges {
  readonly #audiences = new Map<string, Audience>();
  /** Oldest first. */
  readonly #kept = new Set<SharedCommit>();
  #keptBytes = 0;

  /** Subscribers that give the same name get the same batches. */
  join(name: string): Membership {
    const audience = this.#audiences.getOrInsertComputed(name, () => ({ size: 0, commits: new Map() }));
    audience.size++;
    return {
      pagesOf: (commit, decode) => this.#take(audience, commit, decode),
      [Symbol.dispose]: () => {
        if (--audience.size > 0) return;
        this.#audiences.delete(name);
        for (const shared of audience.commits.values()) this.#drop(shared);
      },
    };
  }

  async #take(
    audience: Audience,
    commit: TableCommit,
    decode: () => AsyncIterable<Batch>,
  ): Promise<Batch[] | undefined> {
    const { number, added, removed } = commit;
    const key = [number, ...[added, removed].map((segments) => segments.map(({ id }) => id))].join("/");
    let shared = audience.commits.get(key);
    if (!shared) {
      const bytes = [...added, ...removed].reduce((sum, { rowBytes }) => sum + rowBytes, 0);
      if (audience.size < 2 || bytes > LIMITS.sharedCommitBytes) return undefined;
      shared = { audience, key, pages: wholeIfSmall(decode()), readersLeft: audience.size, bytes: 0 };
      audience.commits.set(key, shared);
      this.#kept.add(shared);
    }
    if (--shared.readersLeft === 0) this.#drop(shared);
    const pages = await shared.pages;
    if (shared.bytes === 0 && this.#kept.has(shared)) this.#count(shared, pages ?? []);
    return pages;
  }

  #count(shared: SharedCommit, pages: readonly Batch[]): void {
    shared.bytes = pages.reduce((sum, page) => sum + byteSize(page), ENTRY_BYTES);
    this.#keptBytes += shared.bytes;
    for (const oldest of this.#kept) {
      if (this.#keptBytes <= LIMITS.sharedChangesBytes) break;
      this.#drop(oldest);
    }
  }

  #drop(shared: SharedCommit): void {
    this.#kept.delete(shared);
    this.#keptBytes -= shared.bytes;
    shared.audience.commits.delete(shared.key);
  }
}

/** A row of a great weight becomes as many rows, so the segments' size is no bound. */
async function wholeIfSmall(pages: AsyncIterable<Batch>): Promise<Batch[] | undefined> {
  const whole: Batch[] = [];
  let bytes = 0;
  try {
    for await (const page of pages) {
      whole.push(page);
      bytes += byteSize(page);
      if (bytes > 2 * LIMITS.sharedCommitBytes) return undefined;
    }
    return whole;
  } catch {
    // Each subscriber then meets the error itself, if it lasts.
    return undefined;
  }
}
