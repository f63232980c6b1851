/** A manifest's entries as the data files that the lake's source and sink know. */
import { extname } from "node:path";
import { sameType } from "../../../../core/types/sql-type.ts";
import type { BoundsTest, ColumnBounds, DataFile, Deletes, LakePartition, RowMask } from "../../lake/contract/files.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import { decodeVector, VECTOR_FRAME_BYTES } from "../../lake/files/deletion-vectors.ts";
import { emptyMask } from "../../lake/files/masks.ts";
import { MissingFileError } from "../../lake/files/open-file.ts";
import { joinPath } from "../../stores/paths.ts";
import { decodeField, decodeRow } from "../metadata/binary-row.ts";
import type { TableFolder } from "../metadata/folder.ts";
import {
  bucketIdOf,
  type FileMeta,
  type InBucket,
  type IndexEntry,
  type ManifestEntry,
  type ManifestMeta,
  type SnapshotJson,
  type Stats,
  type VectorRange,
} from "../metadata/manifests.ts";
import { bucketFolders } from "../metadata/partition-path.ts";
import type { PaimonSchema } from "../metadata/schema.ts";

export interface Bucket extends LakePartition, Omit<InBucket, "_KIND"> {
  readonly parent: string;
  readonly folder: string;
  /** How many buckets its partition has, or -1 if there is no fixed number. */
  readonly _TOTAL_BUCKETS: number;
}

export interface Vector extends Deletes {
  readonly index: IndexEntry;
  readonly path: string;
  readonly range: VectorRange;
}

export interface PaimonFile extends DataFile {
  readonly entry: ManifestEntry;
  readonly partition: Bucket;
  readonly deletes: Vector | null;
}

const MOST_COUNTED_FILES = 1000;

const typesOf = (fields: readonly LakeField[]) => fields.map(({ type }) => type);

export function bucketOf(
  folder: TableFolder,
  schema: PaimonSchema,
  place: Omit<Bucket, keyof LakePartition | "folder">,
): Bucket {
  const { _PARTITION, _BUCKET, _TOTAL_BUCKETS } = place;
  const values = decodeRow(_PARTITION, typesOf(schema.partitionFields));
  return {
    id: bucketIdOf(place),
    parent: _PARTITION.toBase64(),
    values: new Map(schema.partitionFields.map(({ id }, index) => [id, values[index]])),
    folder: folder.path(...bucketFolders(schema, values, _BUCKET)),
    _PARTITION,
    _BUCKET,
    _TOTAL_BUCKETS,
  };
}

/** `schema` is the one that the file was written with, and `present` the table's. */
export function fileOf(
  folder: TableFolder,
  entry: ManifestEntry,
  schema: PaimonSchema,
  present: PaimonSchema,
): PaimonFile {
  const meta = entry._FILE;
  const partition = bucketOf(folder, schema, entry);
  const keyOf = (row: Uint8Array) => decodeRow(row, typesOf(schema.keyFields));
  return {
    entry,
    partition,
    path: meta._EXTERNAL_PATH ?? joinPath(partition.folder, meta._FILE_NAME),
    format: present.formatOf(extname(meta._FILE_NAME).slice(1)),
    bytes: Number(meta._FILE_SIZE),
    rows: Number(meta._ROW_COUNT),
    fields: schema.storedFields,
    deletes: null,
    addedMs: Number(meta._CREATION_TIME ?? 0),
    bounds: (fieldId) => boundsOf(meta, schema, present, fieldId),
    ...(schema.isKeyed && {
      keys: {
        first: keyOf(meta._MIN_KEY),
        last: keyOf(meta._MAX_KEY),
        leastSequence: meta._MIN_SEQUENCE_NUMBER,
        greatestSequence: meta._MAX_SEQUENCE_NUMBER,
        marksDeletes: meta._DELETE_ROW_COUNT !== 0n,
        isSettled: meta._LEVEL > 0 && schema.hasVectors,
      },
    }),
  };
}

function boundsOf(
  meta: FileMeta,
  schema: PaimonSchema,
  present: PaimonSchema,
  fieldId: number,
): ColumnBounds | undefined {
  const [field, now] = [schema, present].map(({ fields }) => fields.find(({ id }) => id === fieldId));
  if (!field) return { nulls: Number(meta._ROW_COUNT) };
  const index = meta._VALUE_STATS_COLS?.indexOf(field.name) ?? schema.fields.indexOf(field);
  if (index < 0 || !now || !sameType(field.type, now.type)) return undefined;
  return boundsIn(meta._VALUE_STATS, index, field);
}

function boundsIn({ _MIN_VALUES, _MAX_VALUES, _NULL_COUNTS }: Stats, index: number, { type }: LakeField): ColumnBounds {
  const [least, greatest] = [_MIN_VALUES, _MAX_VALUES].map((row) => decodeField(row, index, type) ?? undefined);
  const nulls = _NULL_COUNTS?.[index] ?? -1n;
  return { least, greatest, nulls: nulls < 0n ? undefined : Number(nulls) };
}

export function indexPathOf(
  folder: TableFolder,
  schema: PaimonSchema,
  index: Omit<InBucket, "_KIND"> & Pick<IndexEntry, "_FILE_NAME" | "_EXTERNAL_PATH">,
): string {
  const isBesideData = schema.isSet("index-file-in-data-file-dir");
  const parent = isBesideData
    ? bucketOf(folder, schema, { ...index, _TOTAL_BUCKETS: -1 }).folder
    : folder.path("index");
  return index._EXTERNAL_PATH ?? joinPath(parent, index._FILE_NAME);
}

/** Makes each entry's file only once. */
export class FileLister {
  readonly #files = new WeakMap<ManifestEntry, PaimonFile>();
  #recent: { readonly list: string; readonly files: readonly PaimonFile[] } | undefined;

  constructor(
    private readonly folder: TableFolder,
    readonly present: PaimonSchema,
  ) {}

  async filesOf(snapshot: SnapshotJson): Promise<readonly PaimonFile[]> {
    if (this.#recent?.list === snapshot.deltaManifestList) return this.#recent.files;
    const files = await this.#filesIn(snapshot, await this.folder.manifestsOf(snapshot));
    this.#recent = { list: snapshot.deltaManifestList, files };
    return files;
  }

  async filesWhere(snapshot: SnapshotJson, isWanted: BoundsTest): Promise<readonly PaimonFile[]> {
    const { partitionFields } = this.present;
    const passes = (boundsAt: (index: number, field: LakeField) => ColumnBounds, rows?: number): boolean =>
      isWanted({
        rows,
        bounds(fieldId) {
          const index = partitionFields.findIndex(({ id }) => id === fieldId);
          return index < 0 ? undefined : boundsAt(index, partitionFields[index]);
        },
      });
    const all = await this.folder.manifestsOf(snapshot);
    const some = all.filter(({ _PARTITION_STATS }) =>
      passes((index, field) => boundsIn(_PARTITION_STATS, index, field)),
    );
    if (some.length === all.length) return this.filesOf(snapshot);
    // A file of a partition that fails the test may have been deleted by a manifest that is left out.
    const files = await this.#filesIn(snapshot, some);
    const partitions = [...Map.groupBy(files, ({ partition }) => partition.parent).values()];
    const isRead = ([{ partition }]: PaimonFile[]): boolean =>
      passes((_, { id }) => {
        const value = partition.values.get(id) ?? undefined;
        return { least: value, greatest: value, nulls: value === undefined ? 1 : 0 };
      }, 1);
    return partitions.filter(isRead).flat();
  }

  /** The files of a large table are taken to be like those of its largest manifest. */
  async bytesOf(snapshot: SnapshotJson): Promise<number> {
    const manifests = await this.folder.manifestsOf(snapshot);
    const addsIn = ({ _NUM_ADDED_FILES }: ManifestMeta): number => Number(_NUM_ADDED_FILES);
    const isSmall = manifests.reduce((sum, manifest) => sum + addsIn(manifest), 0) <= MOST_COUNTED_FILES;
    const sample = isSmall ? manifests : manifests.toSorted((a, b) => addsIn(b) - addsIn(a)).slice(0, 1);
    const entries = await this.folder.liveEntries(sample);
    const sumOf = (key: "_FILE_SIZE" | "_ROW_COUNT"): number =>
      entries.reduce((sum, { _FILE }) => sum + Number(_FILE[key]), 0);
    const scale = isSmall ? 1 : snapshot.totalRecordCount / sumOf("_ROW_COUNT") || 1;
    return Math.round(sumOf("_FILE_SIZE") * scale);
  }

  async #filesIn(snapshot: SnapshotJson, manifests: readonly ManifestMeta[]): Promise<PaimonFile[]> {
    const [entries, index] = await Promise.all([this.folder.liveEntries(manifests), this.folder.indexOf(snapshot)]);
    const vectors = new Map(index.flatMap((entry) => this.#vectorsIn(entry)));
    const files: PaimonFile[] = [];
    // The rows of a postponed bucket are no part of the table until a compaction has moved them.
    for (const entry of entries.filter(({ _BUCKET }) => _BUCKET >= 0)) {
      const file = this.#files.get(entry) ?? (await this.fileOf(entry));
      const deletes = vectors.size > 0 && vectors.get(`${file.partition.id} ${entry._FILE._FILE_NAME}`);
      files.push(deletes ? { ...file, deletes } : file);
    }
    return files;
  }

  async fileOf(entry: ManifestEntry): Promise<PaimonFile> {
    const schema = await this.folder.schema(Number(entry._FILE._SCHEMA_ID));
    return this.#files.getOrInsertComputed(entry, () => fileOf(this.folder, entry, schema, this.present));
  }

  #vectorsIn(index: IndexEntry): [string, Vector][] {
    return (index._DELETIONS_VECTORS_RANGES ?? []).map((range) => {
      const path = indexPathOf(this.folder, this.present, index);
      const vector = {
        id: `${index._FILE_NAME} ${range.f1}`,
        rows: Number(range._CARDINALITY ?? 0),
        index,
        path,
        range,
      };
      return [`${bucketIdOf(index)} ${range.f0}`, vector];
    });
  }
}

export async function deletedRowsOf({ store }: TableFolder, { rows, deletes }: PaimonFile): Promise<RowMask> {
  const mask = emptyMask(rows);
  if (!deletes) return mask;
  // The length of a narrow vector leaves its frame out.
  const { path, range } = deletes;
  const bytes = await store.read(store.resolve(path), range.f1, range.f1 + range.f2 + VECTOR_FRAME_BYTES);
  if (bytes.length === 0) throw new MissingFileError(path);
  decodeVector(bytes, mask, path);
  return mask;
}
