/** A commit writes its manifests, and then creates the snapshot of the next number. Whoever creates that first has won. */
import { dirname } from "node:path";
import { compareValues } from "../../../../core/types/value.ts";
import type { LakeChange } from "../../lake/contract/table.ts";
import { rowsIn } from "../../lake/files/versions.ts";
import { decodeRow } from "../metadata/binary-row.ts";
import type { TableFolder } from "../metadata/folder.ts";
import {
  ADD,
  DELETE,
  encodeIndexManifest,
  encodeManifest,
  encodeManifestList,
  HASH_INDEX,
  type IndexEntry,
  type ManifestEntry,
  type ManifestMeta,
  netEntries,
  type SnapshotJson,
  VECTOR_INDEX,
} from "../metadata/manifests.ts";
import type { PaimonSchema } from "../metadata/schema.ts";
import { statsOf } from "./data-file.ts";
import type { PaimonFile } from "./files.ts";
import type { HashIndex } from "./hash-index.ts";
import { withHashes, withVectors } from "./index-files.ts";
import { hashEntriesOf } from "./writer.ts";

const SNAPSHOT_VERSION = 3;
const MOST_MANIFESTS = 16;

export interface CommitBase {
  readonly folder: TableFolder;
  readonly schema: PaimonSchema;
  /** Whether the schema has yet to be written. */
  readonly isReshaped: boolean;
  readonly previous: SnapshotJson | undefined;
  /** Set if nothing of the previous snapshot remains, so that the new one need not mention it. */
  readonly startsEmpty: boolean;
  readonly indexes: ReadonlyMap<string, HashIndex>;
  readonly properties: SnapshotJson["properties"];
  readonly timeMillis: number;
  /** Whether no other commit has come. */
  isLatest(): Promise<boolean>;
}

export class Commit {
  readonly #written: string[] = [];

  constructor(
    private readonly base: CommitBase,
    private readonly change: LakeChange,
  ) {}

  /** Undefined if another commit came first. */
  async run(): Promise<SnapshotJson | undefined> {
    const { folder, schema, isReshaped, indexes, isLatest } = this.base;
    const { store } = folder;
    const snapshot = await this.#prepare();
    const paths = [...this.#written, ...this.change.added.map(({ path }) => path)];
    await store.sync([...new Set(paths.map(dirname))], folder.root);
    // The next number is also free if others have committed so often that it has expired.
    const isDone =
      (await isLatest()) &&
      (!isReshaped || (await folder.create("schema", schema.json))) &&
      (await folder.create("snapshot", snapshot));
    if (!isDone) {
      await folder.removeAll(this.#written);
      return undefined;
    }
    const entries = await folder.indexOf(snapshot);
    for (const [partition, index] of this.change.kind === "compaction" ? [] : indexes) {
      if (index.changed.size > 0) index.entries = hashEntriesOf(entries, Uint8Array.fromBase64(partition));
      index.changed.clear();
    }
    await folder.hint("LATEST", snapshot.id);
    return snapshot;
  }

  async #prepare(): Promise<SnapshotJson> {
    const { folder, schema, previous, startsEmpty, properties, timeMillis } = this.base;
    const { kind, added, removed, deleted, writerId, version } = this.change;
    const earlier = startsEmpty ? undefined : previous;
    const entries = [
      ...(startsEmpty ? [] : (removed as PaimonFile[])).map(({ entry }) => ({ ...entry, _KIND: DELETE })),
      ...(added as PaimonFile[]).map(({ entry }) => entry),
    ];
    const indexManifest = await this.#indexManifest(earlier);
    const [baseList, deltaList] = await Promise.all([
      this.#merged(earlier ? await folder.manifestsOf(earlier) : []).then((manifests) => this.#list(manifests)),
      this.#manifests(entries).then((manifests) => this.#list(manifests)),
    ]);
    const deltaRecordCount = rowsIn(added) - rowsIn(removed);
    // Paimon's streaming readers take the files of an APPEND for new rows, so one that removes any is an OVERWRITE.
    const onlyAdds = kind === "change" && removed.length + deleted.length === 0;
    return {
      version: SNAPSHOT_VERSION,
      id: (previous?.id ?? 0) + 1,
      schemaId: schema.json.id,
      baseManifestList: baseList.name,
      baseManifestListSize: baseList.size,
      deltaManifestList: deltaList.name,
      deltaManifestListSize: deltaList.size,
      indexManifest,
      commitUser: writerId,
      commitIdentifier: version,
      commitKind: kind === "compaction" ? "COMPACT" : onlyAdds ? "APPEND" : "OVERWRITE",
      timeMillis,
      logOffsets: {},
      totalRecordCount: (previous?.totalRecordCount ?? 0) + deltaRecordCount,
      deltaRecordCount,
      changelogRecordCount: 0,
      properties,
    };
  }

  async #indexManifest(earlier: SnapshotJson | undefined): Promise<string | null | undefined> {
    const { folder, schema, indexes } = this.base;
    const present = await folder.indexOf(earlier);
    const other = present.find(({ _INDEX_TYPE }) => _INDEX_TYPE !== HASH_INDEX && _INDEX_TYPE !== VECTOR_INDEX);
    if (other) schema.refuse(`has an index of type '${other._INDEX_TYPE}', so mtbin can read it but not write to it`);
    const writing = {
      folder,
      schema,
      change: this.change,
      put: (path: string, bytes: Uint8Array) => this.#put(path, bytes),
    };
    const entries = await withVectors(writing, await withHashes(writing, present, indexes));
    if (entries === present) return earlier?.indexManifest;
    return entries.length > 0
      ? (await this.#putRecords<IndexEntry>("index-manifest", entries, encodeIndexManifest)).name
      : undefined;
  }

  /** It merges the newest, back to one that is larger than all that follow it. So an entry is rewritten only a few times. */
  async #merged(manifests: readonly ManifestMeta[]): Promise<readonly ManifestMeta[]> {
    if (manifests.length < MOST_MANIFESTS) return manifests;
    const sizes = manifests.map(({ _NUM_ADDED_FILES, _NUM_DELETED_FILES }) =>
      Number(_NUM_ADDED_FILES + _NUM_DELETED_FILES),
    );
    let [start, later] = [0, sizes.reduce((sum, size) => sum + size)];
    for (; start < MOST_MANIFESTS / 2 && 2 * sizes[start] > later; start++) later -= sizes[start];
    const entries = netEntries(await this.base.folder.entriesIn(manifests.slice(start)));
    return [...manifests.slice(0, start), ...(await this.#manifests(entries))];
  }

  /** There is one, unless there are no entries. */
  async #manifests(entries: readonly ManifestEntry[]): Promise<ManifestMeta[]> {
    if (entries.length === 0) return [];
    const { partitionFields, json } = this.base.schema;
    const { name, size } = await this.#putRecords("manifest", entries, encodeManifest);
    const partitions = entries.map(({ _PARTITION }) =>
      decodeRow(
        _PARTITION,
        partitionFields.map(({ type }) => type),
      ),
    );
    const columns = partitionFields.map((_, index) => {
      const values = partitions
        .map((row) => row[index])
        .filter((value) => value !== null)
        .sort(compareValues);
      return { least: values[0], greatest: values.at(-1), nulls: partitions.length - values.length, nans: 0 };
    });
    const adds = entries.filter(({ _KIND }) => _KIND === ADD).length;
    const counts = { _NUM_ADDED_FILES: BigInt(adds), _NUM_DELETED_FILES: BigInt(entries.length - adds) };
    return [
      {
        _FILE_NAME: name,
        _FILE_SIZE: BigInt(size),
        ...counts,
        _PARTITION_STATS: statsOf(partitionFields, columns),
        _SCHEMA_ID: BigInt(json.id),
      },
    ];
  }

  #list(manifests: readonly ManifestMeta[]): Promise<{ name: string; size: number }> {
    return this.#putRecords("manifest-list", manifests, encodeManifestList);
  }

  async #putRecords<Item>(
    prefix: string,
    records: readonly Item[],
    encode: (records: readonly Item[]) => Uint8Array,
  ): Promise<{ name: string; size: number }> {
    const { folder } = this.base;
    const [name, bytes] = [`${prefix}-${this.change.newName()}`, encode(records)];
    await this.#put(folder.path("manifest", name), bytes);
    folder.remember(name, records);
    return { name, size: bytes.length };
  }

  #put(path: string, bytes: Uint8Array): Promise<void> {
    this.#written.push(path);
    return this.base.folder.write(path, bytes);
  }
}
