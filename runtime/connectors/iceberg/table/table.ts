/** An Iceberg table, as the lakes' source and sink take it. */

import { basename } from "node:path";
import type { Batch } from "../../../../core/batch/batch.ts";
import { UserError } from "../../../../core/errors.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Clock } from "../../../system/clock.ts";
import { Lru } from "../../../system/lru.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { BoundsTest, DataFile, LakePartition, RowMask } from "../../lake/contract/files.ts";
import type { MappedName } from "../../lake/contract/schema.ts";
import type { Alteration, LakeChange, LakeTable, PartitionRows, Snapshot } from "../../lake/contract/table.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { listOf, type Manifest, manifestsOf } from "../manifests/reading.ts";
import { altering } from "../metadata/alteration.ts";
import { propertyUpdates, reshaping } from "../metadata/evolution.ts";
import { type IcebergSchema, nameMappingOf, schemaOf } from "../metadata/fields.ts";
import { ancestryOf, currentSnapshotOf, type Metadata, type SnapshotJson } from "../metadata/json.ts";
import { type IcebergPartition, Spec } from "../metadata/partitions.ts";
import { type Update, updated } from "../metadata/updates.ts";
import { encodeDataFile, partitionedBy } from "./data-writing.ts";
import { type Deletion, encodePositions, encodeVectors } from "./delete-writing.ts";
import { DeletedRows } from "./deleted-rows.ts";
import { dataFilesIn, deleteKey, type FileContext, fileOf, type IcebergFile, isManifestWanted } from "./files.ts";
import { TableFolders } from "./folders.ts";
import { LINEAGE_FIELDS, withLineage } from "./lineage.ts";
import { type Contents, nextSnapshot } from "./next-snapshot.ts";
import { publishedIn } from "./published.ts";
import { neededBy, neededOnlyBy } from "./reach.ts";
import type { TableVersion } from "./version.ts";

/** What the versions of one table hand on to each other. */
interface Memory {
  readonly clock: Clock;
  readonly deleted: DeletedRows;
  /** By snapshot and schema. A follower needs two at a time. */
  readonly contents: Lru<string, Contents>;
  /** Those of the snapshot that was read or written last. */
  manifests: readonly Manifest[];
}

export function icebergTable(version: TableVersion, clock: Clock): LakeTable {
  return new IcebergTable(version, [], { clock, deleted: new DeletedRows(), contents: new Lru(2), manifests: [] });
}

class IcebergTable implements LakeTable {
  readonly metadata: Metadata;
  readonly id: string;
  readonly store: ObjectStore;
  readonly storeOptions: Options | undefined;
  readonly schema: IcebergSchema;
  readonly properties: Options;
  readonly comment: string | undefined;
  readonly nameMapping: readonly MappedName[] | undefined;
  readonly current: Snapshot | null;
  readonly #fields: FileContext["fields"];
  readonly #folders: TableFolders;
  readonly #specs = new Map<number, Spec>();

  /** `pending` are the updates that its next commit records. */
  constructor(
    private readonly version: TableVersion,
    private readonly pending: readonly Update[],
    private readonly memory: Memory,
  ) {
    const metadata = updated(version.metadata, pending);
    const current = currentSnapshotOf(metadata);
    this.metadata = metadata;
    this.id = metadata["table-uuid"];
    this.store = version.store;
    this.storeOptions = version.storeOptions;
    this.schema = schemaOf(metadata);
    this.properties = metadata.properties;
    this.comment = metadata.properties.comment;
    this.nameMapping = nameMappingOf(metadata);
    this.current = current ? snapshotOf(current) : null;
    this.#fields = new Map(this.schema.fields.map((field) => [field.id, field]));
    this.#folders = new TableFolders(version.store, metadata);
  }

  get location(): string {
    return this.metadata.location;
  }

  get isPartitioned(): boolean {
    return this.#specOf(this.metadata["default-spec-id"]).isPartitioned;
  }

  async refresh(): Promise<LakeTable | undefined> {
    const version = await this.version.refresh();
    if (version === this.version) return this;
    return version?.metadata["table-uuid"] === this.id
      ? this.#at(version)
      : version && icebergTable(version, this.memory.clock);
  }

  async snapshot(id: string): Promise<Snapshot | undefined> {
    const found = this.#find(id);
    return found && snapshotOf(found);
  }

  async snapshotsBetween(from: Snapshot, to: Snapshot): Promise<readonly Snapshot[] | undefined> {
    const ancestry = ancestryOf(this.metadata, this.#find(to.id)?.["snapshot-id"]).map(snapshotOf);
    const distance = ancestry.findIndex(({ id }) => id === from.id);
    return distance < 0 ? undefined : ancestry.slice(0, distance).reverse();
  }

  async history(): Promise<readonly Snapshot[]> {
    return ancestryOf(this.metadata, this.metadata["current-snapshot-id"]).map(snapshotOf).reverse();
  }

  async files(snapshot: Snapshot): Promise<readonly DataFile[]> {
    return (await this.#contentsOf(snapshot)).files;
  }

  async filesWhere(snapshot: Snapshot, isWanted: BoundsTest): Promise<readonly DataFile[]> {
    const records = (await listOf(this.store, this.#require(snapshot))).filter((record) =>
      isManifestWanted(record, this.#specOf(record.partition_spec_id), isWanted),
    );
    return this.#filesIn(await manifestsOf(this.store, records, this.memory.manifests));
  }

  async bytesOf(snapshot: Snapshot): Promise<number> {
    const total = Number(this.#require(snapshot).summary?.["total-files-size"]);
    return total > 0 ? total : (await this.files(snapshot)).reduce((sum, { bytes }) => sum + bytes, 0);
  }

  deletedRows(file: DataFile, kernel: Kernel): Promise<RowMask> {
    return this.memory.deleted.maskOf({ table: this, kernel }, file as IcebergFile);
  }

  async publishedVersion(writerId: string): Promise<number | undefined> {
    const published = publishedIn(this.metadata, writerId);
    if (published !== undefined) await this.version.settle?.();
    return published;
  }

  reshaped(shape: ConnectorTable): LakeTable {
    return this.#with(reshaping(this.metadata, shape));
  }

  withProperties(properties: Options): LakeTable {
    return this.#with(propertyUpdates(this.metadata, properties));
  }

  async alter(alteration: Alteration): Promise<LakeTable | undefined> {
    this.#checkWritable();
    const updates = altering(this.metadata, alteration);
    const version = updates.length > 0 ? await this.version.commit(updates) : this.version;
    return version && this.#at(version);
  }

  partitioned(batch: Batch, kernel: Kernel): Iterable<PartitionRows> {
    this.#checkWritable();
    return partitionedBy(this.#specOf(this.metadata["default-spec-id"]), this.metadata, batch, kernel);
  }

  rowsToCopy(
    file: DataFile,
    scan: { readonly kernel: Kernel; readonly skipped?: RowMask },
  ): AsyncIterable<Batch> | undefined {
    return this.metadata["format-version"] >= 3
      ? withLineage(this, file as IcebergFile, this.schema.fields, scan)
      : undefined;
  }

  async writeFile(name: string, partition: LakePartition, rows: readonly Batch[], kernel: Kernel): Promise<DataFile> {
    const fields = [...this.schema.fields, ...LINEAGE_FIELDS].slice(0, rows[0].columns.length);
    const { bytes, record } = encodeDataFile(kernel, fields, partition as IcebergPartition, rows);
    const path = this.#folders.pathOf("data", `${this.#tagged(name)}.parquet`);
    await this.#folders.write(new Map([[path, bytes]]));
    return fileOf({ ...record, file_path: path }, partition as IcebergPartition, this.#fields);
  }

  async commit(given: LakeChange, kernel: Kernel): Promise<LakeTable | undefined> {
    this.#checkWritable();
    const change = { ...given, newName: () => this.#tagged(given.newName()) };
    const [{ metadata, memory }, folders, deletions] = [this, this.#folders, change.deleted as readonly Deletion[]];
    const contents = this.current ? await this.#contentsOf(this.current) : { manifests: [], files: [] };
    const newPath = (extension: string): string => folders.pathOf("data", `${change.newName()}-deletes.${extension}`);
    const deletes =
      metadata["format-version"] >= 3 && deletions.length > 0
        ? encodeVectors(deletions, newPath("puffin"))
        : await encodePositions(deletions, () => newPath("parquet"), memory.deleted, { table: this, kernel });
    const request = { metadata, contents, change, deletes, folders, nowMs: memory.clock.nowMs() };
    const next = nextSnapshot({ ...request, specOf: (id) => this.#specOf(id) });
    await folders.write(next.files);
    await folders.sync();
    const version = await this.version.commit([...this.pending, ...next.updates]);
    if (!version) {
      await folders.remove(next.files.keys());
      return undefined;
    }
    memory.manifests = next.manifests;
    for (const [index, { file, all }] of deletions.entries()) {
      const { record, replaces } = deletes.records[index];
      const applied = [record, ...file.applied.filter((entry) => !replaces.includes(entry)).map((entry) => entry.file)];
      memory.deleted.remember(file.path, new Set(applied.map(deleteKey)), all);
    }
    return this.#at(version);
  }

  async expire(snapshots: readonly Snapshot[], isOurs: (path: string) => boolean): Promise<LakeTable | undefined> {
    const named = new Set(Object.values(this.metadata.refs).map((ref) => ref["snapshot-id"]));
    const expired = snapshots.flatMap(({ id }) => this.#find(id) ?? []).filter((one) => !named.has(one["snapshot-id"]));
    if (expired.length === 0) return this;
    const version = await this.version.commit([
      { action: "remove-snapshots", "snapshot-ids": expired.map((one) => one["snapshot-id"]) },
    ]);
    if (!version) return undefined;
    await this.#folders.remove((await neededOnlyBy(this.store, expired, version.metadata)).filter(isOurs));
    return this.#at(version);
  }

  async removeStrays(isOurs: (path: string) => boolean, beforeMs: number): Promise<void> {
    const needed = new Set(Array.from(await neededBy(this.store, this.metadata.snapshots), (path) => basename(path)));
    const isStray = (name: string): boolean => isOurs(name) && name.includes(this.#tagged("")) && !needed.has(name);
    await this.#folders.removeWhere((name, modifiedMs) => modifiedMs < beforeMs && isStray(name));
  }

  /** A table that has been renamed keeps its folder, which the next one of its old name shares. */
  #tagged(name: string): string {
    return `${name}-${Bun.hash(this.id).toString(36)}`;
  }

  #at(version: TableVersion): LakeTable {
    return new IcebergTable(version, [], this.memory);
  }

  #with(updates: readonly Update[]): LakeTable {
    return updates.length > 0 ? new IcebergTable(this.version, [...this.pending, ...updates], this.memory) : this;
  }

  #find(id: string): SnapshotJson | undefined {
    return this.metadata.snapshots.findLast((snapshot) => String(snapshot["snapshot-id"]) === id);
  }

  #specOf(id: number): Spec {
    return this.#specs.getOrInsertComputed(id, () => {
      const json = this.metadata["partition-specs"].find((spec) => spec["spec-id"] === id);
      if (json) return new Spec(json, this.metadata);
      throw new UserError(`The Iceberg table at '${this.metadata.location}' no longer has the partition spec ${id}.`);
    });
  }

  #require({ id }: Snapshot): SnapshotJson {
    const snapshot = this.#find(id);
    if (snapshot) return snapshot;
    throw new UserError(`The snapshot ${id} of the Iceberg table at '${this.location}' has expired.`);
  }

  async #contentsOf(snapshot: Snapshot): Promise<Contents> {
    const { metadata, memory, store } = this;
    const key = `${snapshot.id} ${metadata["current-schema-id"]}`;
    const known = memory.contents.get(key);
    if (known) return known;
    const manifests = await manifestsOf(store, await listOf(store, this.#require(snapshot)), memory.manifests);
    const files = this.#filesIn(manifests);
    memory.manifests = manifests;
    memory.deleted.finder.retain(files);
    return memory.contents.set(key, { manifests, files });
  }

  #filesIn(manifests: readonly Manifest[]): IcebergFile[] {
    const times = new Map(this.metadata.snapshots.map((one) => [BigInt(one["snapshot-id"]), one["timestamp-ms"]]));
    return dataFilesIn(manifests, {
      fields: this.#fields,
      specOf: (spec) => this.#specOf(spec),
      timeOf: (one) => times.get(one),
    });
  }

  #checkWritable(): void {
    if (this.metadata["format-version"] >= 2) return;
    throw new UserError(
      `The Iceberg table at '${this.metadata.location}' has format version 1, which mtbin only reads. Upgrade it to 2.`,
    );
  }
}

function snapshotOf({ "snapshot-id": id, "timestamp-ms": timeMs, summary }: SnapshotJson): Snapshot {
  return { id: String(id), timeMs, isCompaction: summary?.operation === "replace" };
}
