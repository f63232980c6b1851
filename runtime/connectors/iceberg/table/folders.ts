/** The two folders in which a table's files lie. Partitions have none of their own, as readers know them from the manifests. */
import { inParallel } from "../../../system/parallel.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import type { Metadata } from "../metadata/json.ts";

const FOLDERS = ["data", "metadata"] as const;

export class TableFolders {
  readonly #location: string;

  constructor(
    private readonly store: ObjectStore,
    { location }: Pick<Metadata, "location">,
  ) {
    this.#location = location.replace(/\/+$/, "");
  }

  /** In the spelling of the table's location, as its metadata is to have it. */
  pathOf(folder: (typeof FOLDERS)[number], name: string): string {
    return `${this.#location}/${folder}/${name}`;
  }

  /** By path. They are durable after `sync`. */
  async write(files: ReadonlyMap<string, Uint8Array>): Promise<void> {
    const { store } = this;
    if (!store.isBucket) for (const folder of this.#resolved) await store.createFolder(folder);
    await inParallel(files, PARALLEL_REQUESTS, ([path, bytes]) => store.put(store.resolve(path), bytes));
  }

  sync(): Promise<void> {
    return this.store.sync(this.#resolved, this.store.resolve(this.#location));
  }

  async remove(paths: Iterable<string>): Promise<void> {
    await inParallel(paths, PARALLEL_REQUESTS, (path) => this.store.remove(this.store.resolve(path)));
  }

  /** Removes the files in both folders that the test accepts, by name and by the time of their last change. */
  async removeWhere(isDoomed: (name: string, modifiedMs: number) => boolean): Promise<void> {
    for (const folder of this.#resolved) {
      const found = await this.store.walk(folder, { sees: () => true, enters: () => false });
      await this.remove(found.filter(({ name, modifiedMs }) => isDoomed(name, modifiedMs)).map(({ path }) => path));
    }
  }

  async removeIfEmpty(): Promise<void> {
    for (const folder of [...this.#resolved, this.store.resolve(this.#location)])
      await this.store.removeIfEmpty(folder);
  }

  get #resolved(): string[] {
    return FOLDERS.map((folder) => this.store.resolve(`${this.#location}/${folder}`));
  }
}
