/** A Paimon table as of one schema and one snapshot. */
import type { Batch } from "../../../../core/batch/batch.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { BoundsTest, DataFile, LakePartition, RowMask } from "../../lake/contract/files.ts";
import type { LakeSchema } from "../../lake/contract/schema.ts";
import type {
  KeyMerging,
  LakeChange,
  LakeTable,
  PartitionRows,
  Snapshot,
  Versioning,
} from "../../lake/contract/table.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { TableFolder } from "../metadata/folder.ts";
import type { SnapshotJson } from "../metadata/manifests.ts";
import { type PaimonSchema, POSTPONED_BUCKETS } from "../metadata/schema.ts";
import { checkWritable, schemaFor, withOptions } from "../metadata/shape.ts";
import { type Bucketing, byBucket } from "./buckets.ts";
import { Commit } from "./commit.ts";
import { planCompactions } from "./compaction.ts";
import { expireSnapshots, removeStrays } from "./expiry.ts";
import { type Bucket, deletedRowsOf, FileLister, type PaimonFile } from "./files.ts";
import { type PaimonSnapshot, SnapshotChain, snapshotOf, withVersion } from "./snapshots.ts";
import { FileWriter, type WriteBase, type WriteContext } from "./writer.ts";

/** What all the states of one table share. */
interface Lineage {
  readonly id: string;
  readonly folder: TableFolder;
  readonly context: WriteContext;
  readonly chain: SnapshotChain;
  readonly writer: FileWriter;
}

interface State {
  /** The newest schema file. */
  readonly newest: PaimonSchema;
  /** It has the schema that is in force. That is not yet a file if its id is past the newest. */
  readonly lister: FileLister;
  readonly snapshot: SnapshotJson | undefined;
}

export async function loadTable(
  store: ObjectStore,
  root: string,
  name: string,
  context: WriteContext,
  earlier?: Lineage & Pick<State, "lister">,
): Promise<PaimonTable | undefined> {
  const fresh = new TableFolder(store, root, name);
  // The snapshot comes first, so that no schema of its files is newer than the table's.
  const snapshot = await fresh.latestSnapshot();
  const ids = await fresh.numbers("schema");
  if (ids.length === 0) return undefined;
  const id = Bun.hash(JSON.stringify((await fresh.schema(ids[0])).json)).toString(36);
  const lineage =
    earlier?.id === id
      ? earlier
      : { id, folder: fresh, context, chain: new SnapshotChain(fresh), writer: new FileWriter(fresh, context) };
  const { folder } = lineage;
  const newest = await folder.schema(ids[ids.length - 1]);
  const written = snapshot?.totalRecordCount ? await folder.schema(snapshot.schemaId) : newest;
  // A new key takes effect only with the snapshot that replaces all the rows.
  const schema = written.layout === newest.layout ? newest : written;
  schema.checkReadable();
  const lister = earlier?.lister.present === schema ? earlier.lister : new FileLister(folder, schema);
  return new PaimonTable(lineage, { newest, lister, snapshot });
}

export class PaimonTable implements LakeTable {
  readonly id: string;
  readonly store: ObjectStore;
  readonly location: string;
  readonly schema: LakeSchema;
  readonly properties: Options;
  readonly comment: string | undefined;
  readonly versioning: Versioning | undefined;
  readonly merging: KeyMerging | undefined;
  readonly current: PaimonSnapshot | null;
  readonly isPartitioned: boolean;
  readonly #schema: PaimonSchema;
  #base: Promise<WriteBase & Bucketing> | undefined;

  constructor(
    private readonly lineage: Lineage,
    private readonly state: State,
  ) {
    const schema = state.lister.present;
    const { fields, key, partitionBy } = schema;
    this.#schema = schema;
    this.id = lineage.id;
    this.store = lineage.folder.store;
    this.location = lineage.folder.root;
    this.schema = { fields, key, partitionBy };
    this.properties = schema.options;
    this.comment = schema.json.comment || undefined;
    this.versioning = schema.versioning;
    this.current = state.snapshot ? snapshotOf(state.snapshot) : null;
    this.isPartitioned = partitionBy.length > 0;
    this.merging = this.versioning && {
      plan: (files) => planCompactions(schema, files as PaimonFile[]),
      merge: async (group, newName, kernel) =>
        lineage.writer.merge(await this.#writeBase(), group as PaimonFile[], newName, kernel),
    };
  }

  async refresh(): Promise<LakeTable | undefined> {
    if (await this.#isLatest()) return this;
    const { folder, context } = this.lineage;
    return loadTable(this.store, folder.root, folder.name, context, { ...this.lineage, lister: this.state.lister });
  }

  /** One from before the table had its present key and partitions cannot be read with them. */
  async snapshot(id: string): Promise<Snapshot | undefined> {
    const found = await this.lineage.chain.find(id);
    const schema = found?.json.totalRecordCount ? await this.lineage.folder.schema(found.json.schemaId) : this.#schema;
    return schema.layout === this.#schema.layout ? found : undefined;
  }

  async snapshotsBetween(from: Snapshot, to: Snapshot): Promise<readonly Snapshot[] | undefined> {
    const [first, last] = [(from as PaimonSnapshot).json, (to as PaimonSnapshot).json];
    if (last.id <= first.id) return undefined;
    const between = await this.lineage.chain.read(
      Array.from({ length: last.id - first.id - 1 }, (_, index) => first.id + 1 + index),
    );
    if (between.length < last.id - first.id - 1) return undefined;
    const all = [first, ...between, last];
    return Array.fromAsync(all.slice(1), async (json, index) => ({
      ...snapshotOf(json),
      isCompaction: await this.#keepsRows(all[index], json),
    }));
  }

  files(snapshot: Snapshot): Promise<readonly PaimonFile[]> {
    return this.state.lister.filesOf((snapshot as PaimonSnapshot).json);
  }

  filesWhere(snapshot: Snapshot, isWanted: BoundsTest): Promise<readonly PaimonFile[]> {
    return this.state.lister.filesWhere((snapshot as PaimonSnapshot).json, isWanted);
  }

  bytesOf(snapshot: Snapshot): Promise<number> {
    return this.state.lister.bytesOf((snapshot as PaimonSnapshot).json);
  }

  deletedRows(file: DataFile): Promise<RowMask> {
    return deletedRowsOf(this.lineage.folder, file as PaimonFile);
  }

  async history(): Promise<readonly Snapshot[]> {
    return (await this.lineage.chain.history(this.state.snapshot)).map(snapshotOf);
  }

  async publishedVersion(writerId: string): Promise<number | undefined> {
    const { chain } = this.lineage;
    const { snapshot } = this.state;
    const lasting = (await chain.versionsAt(snapshot)).get(writerId);
    return (
      lasting ?? (await chain.history(snapshot)).findLast(({ commitUser }) => commitUser === writerId)?.commitIdentifier
    );
  }

  reshaped(shape: ConnectorTable): LakeTable {
    const { newest } = this.state;
    const next = schemaFor(shape, this.#nowMs, newest);
    const isSame = Bun.deepEquals({ ...next.json, id: 0, timeMillis: 0 }, { ...newest.json, id: 0, timeMillis: 0 });
    return this.#with(isSame ? newest : next);
  }

  withProperties(properties: Options): LakeTable {
    const next = this.#schema === this.state.newest ? withOptions(this.#schema, properties, this.#nowMs) : undefined;
    return next ? this.#with(next) : this;
  }

  async *partitioned(batch: Batch, kernel: Kernel): AsyncGenerator<PartitionRows> {
    yield* byBucket(await this.#writeBase(), batch, kernel);
  }

  async writeFile(name: string, partition: LakePartition, rows: readonly Batch[], kernel: Kernel): Promise<DataFile> {
    return this.lineage.writer.write(await this.#writeBase(), name, partition as Bucket, rows, kernel);
  }

  async commit(change: LakeChange): Promise<LakeTable | undefined> {
    const { folder, chain, writer } = this.lineage;
    const { newest, snapshot: previous } = this.state;
    const schema = this.#schema;
    checkWritable(schema);
    const startsEmpty = await this.#isRebucketed();
    if (startsEmpty && this.current && change.removed.length < (await this.files(this.current)).length) {
      schema.refuse("cannot have its buckets changed unless all its rows are written again");
    }
    const { writerId, version, isLasting = false } = change;
    const properties = withVersion(await chain.versionsAt(previous), writerId, version, isLasting);
    const isReshaped = schema.json.id > newest.json.id;
    const base = {
      folder,
      schema,
      isReshaped,
      previous,
      startsEmpty,
      indexes: writer.indexes,
      properties,
      timeMillis: this.#nowMs,
    };
    const snapshot = await new Commit({ ...base, isLatest: () => this.#isLatest() }, change).run();
    return snapshot && new PaimonTable(this.lineage, { ...this.state, newest: isReshaped ? schema : newest, snapshot });
  }

  async expire(snapshots: readonly Snapshot[], isOurs: (path: string) => boolean): Promise<LakeTable> {
    const { folder, chain } = this.lineage;
    if (this.#schema.isSet("write-only")) return this;
    const last = (snapshots.at(-1) as PaimonSnapshot).json.id;
    const history = await chain.history(this.state.snapshot);
    await expireSnapshots(
      folder,
      this.state.lister,
      history.filter(({ id }) => id <= last + 1),
      isOurs,
    );
    return this;
  }

  async removeStrays(isOurs: (path: string) => boolean, beforeMs: number): Promise<void> {
    const { folder, chain } = this.lineage;
    const history = await chain.history(await folder.latestSnapshot());
    await removeStrays(folder, this.state.lister, history, (path, modifiedMs) => modifiedMs < beforeMs && isOurs(path));
  }

  get #nowMs(): number {
    return Math.floor(this.lineage.context.clock.nowMs());
  }

  #with(schema: PaimonSchema): PaimonTable {
    return schema === this.#schema
      ? this
      : new PaimonTable(this.lineage, { ...this.state, lister: new FileLister(this.lineage.folder, schema) });
  }

  /** A snapshot expires only after all before it. So if this one is still there, a missing successor has never been. */
  async #isLatest(): Promise<boolean> {
    const { folder } = this.lineage;
    const { newest, snapshot } = this.state;
    const [nextSchema, nextSnapshot] = await Promise.all([
      folder.json(folder.numberedPath("schema", newest.json.id + 1)),
      snapshot ? folder.snapshot(snapshot.id + 1) : folder.latestSnapshot(),
    ]);
    if (nextSchema || nextSnapshot) return false;
    const own = snapshot
      ? await folder.snapshot(snapshot.id)
      : await folder.json(folder.numberedPath("schema", newest.json.id));
    return Bun.deepEquals(own, snapshot ?? newest.json);
  }

  /** Some versions of Spark commit a DELETE as a compaction, and some options have a compaction add or drop rows. */
  async #keepsRows(before: SnapshotJson, after: SnapshotJson): Promise<boolean> {
    const schema = this.#schema;
    if (after.commitKind !== "COMPACT") return after.commitKind === "ANALYZE";
    if (schema.buckets === POSTPONED_BUCKETS || schema.options["record-level.expire-time"]) return false;
    const { folder } = this.lineage;
    if (schema.isKeyed) return before.indexManifest === after.indexManifest || (await folder.deltaOf(after)).length > 0;
    const [rowsBefore, rowsAfter] = await Array.fromAsync([before, after], async (json) =>
      (await folder.indexOf(json))
        .flatMap((entry) => entry._DELETIONS_VECTORS_RANGES ?? [])
        .reduce((rows, { _CARDINALITY }) => rows - Number(_CARDINALITY ?? Number.NaN), json.totalRecordCount),
    );
    return rowsBefore === rowsAfter;
  }

  /** Whether this schema puts rows in other buckets than the present ones are in. */
  async #isRebucketed(): Promise<boolean> {
    const { snapshot, newest } = this.state;
    const written = snapshot ? await this.lineage.folder.schema(snapshot.schemaId) : newest;
    return written.bucketing !== this.#schema.bucketing;
  }

  #writeBase(): Promise<WriteBase & Bucketing> {
    this.#base ??= this.#readWriteBase();
    return this.#base;
  }

  async #readWriteBase(): Promise<WriteBase & Bucketing> {
    const { folder, writer } = this.lineage;
    const schema = this.#schema;
    checkWritable(schema);
    const snapshot = (await this.#isRebucketed()) ? undefined : this.state.snapshot;
    const files = snapshot && (schema.isKeyed || schema.buckets > 0) ? await this.state.lister.filesOf(snapshot) : [];
    const buckets = Map.groupBy(files, ({ partition }) => partition.id);
    return {
      table: this,
      folder,
      schema,
      totals: new Map(
        schema.buckets > 0 ? files.map(({ partition }) => [partition.parent, partition._TOTAL_BUCKETS]) : [],
      ),
      filesIn: ({ id }) => buckets.get(id) ?? [],
      indexOf: async (partition) => writer.indexOf(schema, partition, await folder.indexOf(snapshot)),
    };
  }
}
