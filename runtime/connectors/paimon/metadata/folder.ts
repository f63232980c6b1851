/** A table's folder, and what has been read of it. Manifests have names that are never used again, so they can be kept. */
import { dirname } from "node:path";
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import { Lru } from "../../../system/lru.ts";
import { inParallel } from "../../../system/parallel.ts";
import { decodeRecords } from "../../lake/files/avro-records.ts";
import { MissingFileError } from "../../lake/files/open-file.ts";
import { type ObjectInfo, type ObjectStore, PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import { joinPath } from "../../stores/paths.ts";
import {
  ADD,
  type IndexEntry,
  type ManifestEntry,
  type ManifestMeta,
  netEntries,
  type SnapshotJson,
} from "./manifests.ts";
import { PaimonSchema, type SchemaJson } from "./schema.ts";

type Numbered = "snapshot" | "schema";

const KEPT_MANIFESTS = 512;
/** Each commit lists all index files again, so those lists are kept by their length. */
const KEPT_INDEX_ENTRIES = 50_000;
const KEPT_FOLDERS = 1024;

export class TableFolder {
  readonly #records = new Lru<string, readonly unknown[]>(KEPT_MANIFESTS);
  readonly #indexes = new Lru<string, readonly unknown[]>(KEPT_INDEX_ENTRIES, ({ length }) => length + 100);
  readonly #folders = new Lru<string, true>(KEPT_FOLDERS);
  readonly #schemas = new Map<number, PaimonSchema>();

  constructor(
    readonly store: ObjectStore,
    readonly root: string,
    /** With its database, for errors. */
    readonly name: string,
  ) {}

  path(...names: string[]): string {
    return joinPath(this.root, ...names);
  }

  numberedPath(kind: Numbered, number: number): string {
    return this.path(kind, `${kind}-${number}`);
  }

  /** Ascending. */
  async numbers(kind: Numbered): Promise<number[]> {
    const names = (await this.store.list(this.path(kind))).map(({ name }) => name);
    return names
      .flatMap((name) => new RegExp(`^${kind}-(\\d+)$`).exec(name)?.[1] ?? [])
      .map(Number)
      .sort((a, b) => a - b);
  }

  /** Undefined if it is missing. */
  async json<Json>(path: string): Promise<Json | undefined> {
    const bytes = await this.store.get(this.store.resolve(path));
    try {
      return bytes && JSON.parse(new TextDecoder().decode(bytes));
    } catch (error) {
      throw new UserError(`The file '${path}' is damaged: it is not JSON.`, undefined, { cause: error });
    }
  }

  async snapshot(number: number): Promise<SnapshotJson | undefined> {
    const path = this.numberedPath("snapshot", number);
    const json = await this.json<SnapshotJson>(path);
    if (json === undefined || (json?.id === number && json.baseManifestList && json.deltaManifestList)) return json;
    throw new UserError(`The file '${path}' is no snapshot.`);
  }

  /** The file `LATEST` is only a hint, and may lag. */
  async latestSnapshot(): Promise<SnapshotJson | undefined> {
    const hint = Number(new TextDecoder().decode(await this.store.get(this.path("snapshot", "LATEST"))));
    const hinted = hint > 0 && !(await this.snapshot(hint + 1)) ? await this.snapshot(hint) : undefined;
    if (hinted) return hinted;
    const last = (await this.numbers("snapshot")).at(-1);
    const listed = last === undefined ? undefined : await this.snapshot(last);
    if (listed || last === undefined) return listed;
    throw new UnreachableError(
      `The snapshots of the Paimon table '${this.name}' changed while they were read. Try again.`,
    );
  }

  async schema(id: number): Promise<PaimonSchema> {
    const known = this.#schemas.get(id);
    if (known) return known;
    const path = this.numberedPath("schema", id);
    const json = await this.json<SchemaJson>(path);
    if (!json) throw new MissingFileError(path);
    if (![json.fields, json.primaryKeys, json.partitionKeys].every(Array.isArray))
      throw new UserError(`The file '${path}' is no schema.`);
    return this.#schemas.getOrInsert(id, new PaimonSchema(json, this.name));
  }

  /** The base's manifests, and then the delta's. */
  async manifestsOf({ baseManifestList, deltaManifestList }: SnapshotJson): Promise<ManifestMeta[]> {
    return (
      await Promise.all([baseManifestList, deltaManifestList].map((name) => this.records<ManifestMeta>(name)))
    ).flat();
  }

  async entriesIn(manifests: readonly ManifestMeta[]): Promise<ManifestEntry[]> {
    return (
      await inParallel(manifests, PARALLEL_REQUESTS, ({ _FILE_NAME }) => this.records<ManifestEntry>(_FILE_NAME))
    ).flat();
  }

  async deltaOf({ deltaManifestList }: SnapshotJson): Promise<ManifestEntry[]> {
    return this.entriesIn(await this.records(deltaManifestList));
  }

  async liveEntries(manifests: readonly ManifestMeta[]): Promise<ManifestEntry[]> {
    return netEntries(await this.entriesIn(manifests)).filter(({ _KIND }) => _KIND === ADD);
  }

  async indexOf(snapshot: SnapshotJson | undefined): Promise<readonly IndexEntry[]> {
    return snapshot?.indexManifest ? this.records(snapshot.indexManifest) : [];
  }

  /** The records of a manifest, of a list of them, or of an index manifest. */
  async records<Item>(name: string): Promise<readonly Item[]> {
    const known = this.#cacheOf(name).get(name);
    if (known) return known as Item[];
    const path = this.path("manifest", name);
    return this.remember(name, (await decodeRecords<Item>(await this.read(path), path)).records);
  }

  remember<Item>(name: string, records: readonly Item[]): readonly Item[] {
    this.#cacheOf(name).set(name, records);
    return records;
  }

  async read(path: string): Promise<Uint8Array> {
    const bytes = await this.store.get(this.store.resolve(path));
    if (!bytes) throw new MissingFileError(path);
    return bytes;
  }

  /** For a file whose name is new. Its folder must be synced before a snapshot refers to it. */
  async write(path: string, bytes: Uint8Array): Promise<void> {
    const real = this.store.resolve(path);
    await this.#provide(dirname(real));
    await this.store.put(real, bytes);
  }

  /** Durably, and only if its number is free. Returns whether that was. */
  async create(kind: Numbered, json: SnapshotJson | SchemaJson): Promise<boolean> {
    await this.#provide(this.path(kind));
    const isCreated = await this.store.create(
      this.numberedPath(kind, json.id),
      Buffer.from(JSON.stringify(json, null, 2)),
    );
    await this.store.sync([this.path(kind)], json.id > 1 ? this.path(kind) : this.root);
    return isCreated;
  }

  /** Readers check a hint, so one that is not written costs them only a listing. */
  async hint(name: "LATEST" | "EARLIEST", number: number): Promise<void> {
    await this.store.put(this.path("snapshot", name), Buffer.from(String(number))).catch(() => {});
  }

  async removeAll(paths: readonly string[]): Promise<void> {
    await inParallel(paths, PARALLEL_REQUESTS, (path) => this.store.remove(this.store.resolve(path)));
  }

  /** Goes through a folder and those inside it. With `prunes`, it also removes the folders that it leaves empty. */
  async removeWhere(path: string, goes: (path: string, info: ObjectInfo) => boolean, prunes = false): Promise<void> {
    const { store } = this;
    const folders = await inParallel(await store.list(path), PARALLEL_REQUESTS, async (entry) => {
      const [inner, info] = [joinPath(path, entry.name), await entry.stat()];
      if (info && !info.isFolder && goes(inner, info)) await store.remove(inner);
      // A link may lead out of the table.
      return info?.isFolder && store.resolve(inner, "unchecked") === inner ? inner : [];
    });
    for (const inner of folders.flat()) await this.removeWhere(inner, goes, prunes);
    if (prunes) await store.removeIfEmpty(path);
  }

  #cacheOf(name: string): Lru<string, readonly unknown[]> {
    return name.startsWith("index-manifest") ? this.#indexes : this.#records;
  }

  async #provide(folder: string): Promise<void> {
    if (!this.#folders.get(folder)) await this.store.createFolder(folder);
    this.#folders.set(folder, true);
  }
}
