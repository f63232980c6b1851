/** What has been worked out from a table's data files, kept within the memory budget for as long as they are live. */
import { MemoryAccount } from "../../../../core/memory.ts";
import type { DataFile } from "../contract/files.ts";

export class FileCache<Item> implements Disposable {
  /** By path and part. */
  readonly #entries = new Map<string, { readonly path: string; readonly item: Item; readonly bytes: number }>();
  readonly #account = new MemoryAccount("elastic");
  #bytes = 0;

  constructor(private readonly bytesOf: (item: Item) => number) {}

  /** `part` tells apart the items of one file. */
  async get(path: string, part: string, make: () => Promise<Item>): Promise<Item> {
    const key = `${part}\0${path}`;
    const known = this.#entries.get(key);
    if (known) return known.item;
    const item = await make();
    this.#forget(key);
    this.#entries.set(key, { path, item, bytes: this.bytesOf(item) });
    this.#bytes += this.bytesOf(item);
    this.#trim();
    return item;
  }

  /** Forgets every other file. */
  retain(files: readonly DataFile[]): void {
    if (this.#entries.size === 0) return;
    const live = new Set(files.map(({ path }) => path));
    for (const [key, { path }] of this.#entries) if (!live.has(path)) this.#forget(key);
    this.#trim();
  }

  [Symbol.dispose](): void {
    this.#entries.clear();
    this.#account[Symbol.dispose]();
  }

  /** The files are always met in the same order, so forgetting the oldest would keep none of them for the next time. */
  #trim(): void {
    this.#account.hold(this.#bytes);
    const { allowedBytes } = this.#account;
    if (this.#bytes <= allowedBytes) return;
    for (const key of [...this.#entries.keys()].reverse()) if (this.#bytes > allowedBytes) this.#forget(key);
    this.#account.hold(this.#bytes);
  }

  #forget(key: string): void {
    this.#bytes -= this.#entries.get(key)?.bytes ?? 0;
    this.#entries.delete(key);
  }
}
