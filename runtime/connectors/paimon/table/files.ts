/** A manifest's entries as the data files that the lake's source and sink know. */
import { extname } from "node:path";
import { sameType } from "../../../../core/types/sql-type.ts";
import type { ColumnBounds, DataFile, Deletes, LakePartition, RowMask } from "../../lake/contract/files.ts";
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
  type SnapshotJson,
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
  const { _MIN_VALUES, _MAX_VALUES, _NULL_COUNTS } = meta._VALUE_STATS;
  const [least, greatest] = [_MIN_VALUES, _MAX_VALUES].map((row) => decodeField(row, index, field.type) ?? undefined);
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
    const [entries, index] = await Promise.all([this.folder.liveEntries(snapshot), this.folder.indexOf(snapshot)]);
    const vectors = new Map(index.flatMap((entry) => this.#vectorsIn(entry)));
    const files: PaimonFile[] = [];
    // The rows of a postponed bucket are no part of the table until a compaction has moved them.
    for (const entry of entries.filter(({ _BUCKET }) => _BUCKET >= 0)) {
      const file = this.#files.get(entry) ?? (await this.fileOf(entry));
      const deletes = vectors.size > 0 && vectors.get(`${file.partition.id} ${entry._FILE._FILE_NAME}`);
      files.push(deletes ? { ...file, deletes } : file);
    }
    this.#recent = { list: snapshot.deltaManifestList, files };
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
