/** A warehouse that is only folders: `database/table/`, with `metadata/` and `data/` in each. */
import { dirname } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import { inParallel } from "../../../system/parallel.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import type { Warehouse } from "../../lake/contract/format.ts";
import type { LakeTable } from "../../lake/contract/table.ts";
import type { WithStore } from "../../stores/object-store.ts";
import { PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import { joinPath } from "../../stores/paths.ts";
import { newMetadata } from "../metadata/evolution.ts";
import { TableFolders } from "../table/folders.ts";
import { icebergTable } from "../table/table.ts";
import { VersionFiles } from "./hadoop-versions.ts";

export class HadoopWarehouse implements Warehouse {
  readonly #root: string;

  constructor(
    private readonly machine: WithStore,
    path: string,
  ) {
    this.#root = machine.store.resolve(path);
  }

  databases(): Promise<string[]> {
    return this.#foldersIn(this.#root, async (folder) => !(await this.#filesOf(folder).exist()));
  }

  async createDatabase(name: string): Promise<void> {
    const [{ store }, folder] = [this.machine, this.#folderOf(name)];
    await store.createFolder(folder);
    await store.sync([this.#root], dirname(this.#root));
  }

  async dropDatabase(name: string): Promise<void> {
    const [{ store }, folder] = [this.machine, this.#folderOf(name)];
    if ((await store.stat(folder)) && !(await store.removeIfEmpty(folder))) {
      throw new UserError(
        `The database '${name}' remains, as its folder '${folder}' holds files that mtbin did not write.`,
      );
    }
  }

  tables(database: string): Promise<string[]> {
    return this.#foldersIn(this.#folderOf(database), (folder) => this.#filesOf(folder).exist());
  }

  async load(database: string, name: string): Promise<LakeTable | undefined> {
    const version = await this.#filesOf(this.#folderOf(database, name)).newest();
    return version && icebergTable(version, this.machine.clock);
  }

  async create(database: string, shape: ConnectorTable): Promise<LakeTable | undefined> {
    const { store, clock } = this.machine;
    const folder = this.#folderOf(database, shape.name);
    const files = this.#filesOf(folder);
    if (await files.exist()) return undefined;
    const metadata = newMetadata(shape, store.isBucket ? folder : `file://${folder}`, clock.nowMs());
    if (!store.isBucket) await store.createFolder(files.folder);
    const version = await files.add(1, metadata);
    await store.sync([folder], this.#root);
    return version && icebergTable(version, clock);
  }

  async drop(database: string, name: string, isOurs: (path: string) => boolean): Promise<void> {
    const folder = this.#folderOf(database, name);
    await this.#filesOf(folder).removeAll();
    const folders = new TableFolders(this.machine.store, { location: folder });
    await folders.removeWhere(isOurs);
    await folders.removeIfEmpty();
  }

  #filesOf(folder: string): VersionFiles {
    return new VersionFiles(this.machine.store, joinPath(folder, "metadata"), this.machine.clock);
  }

  #folderOf(...names: string[]): string {
    const odd = names.find((name) => /^\.{0,2}$|[/\\\0]/.test(name));
    if (odd !== undefined) throw new UserError(`In this catalog a name is a folder's, which '${odd}' cannot be.`);
    return this.machine.store.resolve(joinPath(this.#root, ...names));
  }

  async #foldersIn(parent: string, isWanted: (folder: string) => Promise<boolean>): Promise<string[]> {
    const names = await inParallel(await this.machine.store.list(parent), PARALLEL_REQUESTS, async ({ name, stat }) =>
      !name.startsWith(".") && (await stat())?.isFolder && (await isWanted(joinPath(parent, name))) ? [name] : [],
    );
    return names.flat();
  }
}
