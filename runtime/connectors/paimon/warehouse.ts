/** Paimon's file system catalog: a folder `name.db` for each database, and in it a folder for each table. */
import { basename } from "node:path";
import { UserError } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";
import { inParallel } from "../../system/parallel.ts";
import type { ConnectorTable, Options } from "../connector/connector.ts";
import type { Warehouse } from "../lake/contract/format.ts";
import type { LakeTable } from "../lake/contract/table.ts";
import { type ObjectStore, PARALLEL_REQUESTS } from "../stores/object-store.ts";
import { joinPath } from "../stores/paths.ts";
import { withStore } from "../stores/registry.ts";
import { TableFolder } from "./metadata/folder.ts";
import { schemaFor } from "./metadata/shape.ts";
import { metadataOfOurJobs, namedSnapshots } from "./table/expiry.ts";
import { SnapshotChain } from "./table/snapshots.ts";
import { loadTable } from "./table/table.ts";

const DATABASE_SUFFIX = ".db";
/** Flink makes it whenever it opens a warehouse. */
const DEFAULT_DATABASE = "default";
const NUMBERED_FILE = /^(?:(?:snapshot|schema)-\d+|LATEST|EARLIEST)$/;

export class PaimonWarehouse implements Warehouse {
  readonly #store: ObjectStore;
  readonly #root: string;

  constructor(
    options: Options,
    private readonly machine: Machine,
  ) {
    this.#store = withStore(machine, options, options.warehouse).store;
    this.#root = this.#store.resolve(options.warehouse);
  }

  async databases(): Promise<string[]> {
    const names = (await this.#store.list(this.#root))
      .map(({ name }) => name)
      .filter((name) => name.endsWith(DATABASE_SUFFIX));
    return [...new Set([DEFAULT_DATABASE, ...names.map((name) => name.slice(0, -DATABASE_SUFFIX.length))])].sort();
  }

  async createDatabase(name: string): Promise<void> {
    await this.#store.createFolder(this.#pathOf(name));
  }

  async dropDatabase(name: string): Promise<void> {
    if (await this.#store.removeIfEmpty(this.#pathOf(name))) return;
    throw new UserError(
      `The folder '${this.#pathOf(name)}' holds files that mtbin has not written, so its database stays.`,
    );
  }

  async tables(database: string): Promise<string[]> {
    const names = (await this.#store.list(this.#pathOf(database))).map(({ name }) => name).filter(isName);
    const schemas = await inParallel(names, PARALLEL_REQUESTS, (name) =>
      this.#folderOf(database, name).numbers("schema"),
    );
    return names.filter((_, index) => schemas[index].length > 0);
  }

  async load(database: string, name: string): Promise<LakeTable | undefined> {
    if (!isName(database) || !isName(name)) return undefined;
    const folder = this.#folderOf(database, name);
    return loadTable(this.#store, folder.root, folder.name, this.machine);
  }

  async create(database: string, shape: ConnectorTable): Promise<LakeTable | undefined> {
    const folder = this.#folderOf(database, shape.name);
    const { json } = schemaFor(shape, Math.floor(this.machine.clock.nowMs()));
    // A table's schema comes before its snapshots, so this order tells a new table of another's from an old one's remains.
    const hasSnapshots = (await folder.numbers("snapshot")).length + (await namedSnapshots(folder)).length > 0;
    if ((await folder.numbers("schema")).length > 0) return undefined;
    if (hasSnapshots) {
      throw new UserError(
        `The folder '${folder.root}' still has snapshots, tags or branches of an earlier table, which would count as ` +
          "the new one's. Remove the folder, or give another name.",
      );
    }
    if (!(await folder.create("schema", json))) return undefined;
    await this.#store.sync([folder.root], this.#root);
    return this.load(database, shape.name);
  }

  /** The snapshots go first and the schemas last, so a drop that is cut short leaves a table that can be dropped again. */
  async drop(database: string, name: string, isOurs: (path: string) => boolean): Promise<void> {
    const folder = this.#folderOf(database, name);
    const isNumbered = (path: string): boolean => NUMBERED_FILE.test(basename(path));
    const history = await new SnapshotChain(folder).read(await folder.numbers("snapshot"));
    const adopted = await metadataOfOurJobs(folder, history, isOurs);
    await folder.removeWhere(folder.path("snapshot"), isNumbered, true);
    await folder.removeWhere(folder.root, (path) => isOurs(path) || adopted.has(path), true);
    await folder.removeWhere(folder.path("schema"), isNumbered, true);
    await this.#store.removeIfEmpty(folder.root);
  }

  #folderOf(database: string, name: string): TableFolder {
    return new TableFolder(
      this.#store,
      this.#store.resolve(joinPath(this.#pathOf(database), checked(name))),
      `${database}.${name}`,
    );
  }

  #pathOf(database: string): string {
    return this.#store.resolve(joinPath(this.#root, checked(database) + DATABASE_SUFFIX));
  }
}

/** To Paimon, a `$` begins the name of a branch or of a system table. */
function isName(name: string): boolean {
  return !/^\.*$|[/\\$\p{Cc}]/u.test(name);
}

function checked(name: string): string {
  if (isName(name)) return name;
  throw new UserError(
    `${JSON.stringify(name)} cannot be a name in a Paimon catalog, since it would be that of a folder.`,
  );
}
