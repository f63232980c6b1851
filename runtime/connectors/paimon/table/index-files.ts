/** The index files of a new snapshot. Paimon allows a bucket one of each kind, so a change writes that one anew. */
import { UnreachableError } from "../../../../core/errors.ts";
import type { LakeChange } from "../../lake/contract/table.ts";
import { encodeVector, VECTOR_FRAME_BYTES } from "../../lake/files/deletion-vectors.ts";
import { countRows } from "../../lake/files/masks.ts";
import type { TableFolder } from "../metadata/folder.ts";
import { ADD, bucketIdOf, HASH_INDEX, type IndexEntry, VECTOR_INDEX, type VectorRange } from "../metadata/manifests.ts";
import type { PaimonSchema } from "../metadata/schema.ts";
import { type Bucket, indexPathOf, type PaimonFile } from "./files.ts";
import type { HashIndex } from "./hash-index.ts";
import { areSameFiles, hashEntriesOf } from "./writer.ts";

const VECTOR_FILE_VERSION = 1;

export interface IndexWriting {
  readonly folder: TableFolder;
  readonly schema: PaimonSchema;
  readonly change: LakeChange;
  put(path: string, bytes: Uint8Array): Promise<void>;
}

/** `indexes` are the writer's, by partition. */
export async function withHashes(
  writing: IndexWriting,
  present: readonly IndexEntry[],
  indexes: ReadonlyMap<string, HashIndex>,
): Promise<readonly IndexEntry[]> {
  let entries = present;
  for (const bucket of bucketsOf(writing.change.kind === "compaction" ? [] : (writing.change.added as PaimonFile[]))) {
    const index = indexes.get(bucket.parent);
    if (!index?.changed.has(bucket._BUCKET)) continue;
    if (!areSameFiles(index.entries, hashEntriesOf(present, bucket._PARTITION))) {
      throw new UnreachableError(
        `Another writer has added keys to the Paimon table '${writing.folder.name}', whose dynamic buckets take one writer at a time. Try again.`,
      );
    }
    const { bytes, rows } = index.fileOf(bucket._BUCKET);
    const others = entries.filter((entry) => entry._INDEX_TYPE !== HASH_INDEX || bucketIdOf(entry) !== bucket.id);
    entries = [
      ...others,
      await putIndex(writing, bucket, bytes, { _INDEX_TYPE: HASH_INDEX, _ROW_COUNT: BigInt(rows) }),
    ];
  }
  return entries;
}

/** The index file of vectors is a version byte, and then the vectors. */
export async function withVectors(
  writing: IndexWriting,
  present: readonly IndexEntry[],
): Promise<readonly IndexEntry[]> {
  const { folder, schema, change } = writing;
  if (change.deleted.length > 0 && !schema.hasVectors) {
    schema.refuse(
      "has no primary key and no deletion vectors, so rows cannot be taken out of it. Set 'deletion-vectors.enabled'",
    );
  }
  const touched = [
    ...(change.removed as PaimonFile[]).filter(({ deletes }) => deletes),
    ...change.deleted.map(({ file }) => file as PaimonFile),
  ];
  const outdated = new Set(touched.map(({ entry }) => entry._FILE._FILE_NAME));
  const isWide = schema.isSet("deletion-vectors.bitmap64");
  let entries = present;
  for (const bucket of bucketsOf(touched)) {
    // Without a fixed number of buckets, a table with no key may have any number of these files.
    const isReplaced = (entry: IndexEntry): boolean =>
      entry._INDEX_TYPE === VECTOR_INDEX &&
      bucketIdOf(entry) === bucket.id &&
      (schema.isKeyed || schema.buckets > 0 || !!entry._DELETIONS_VECTORS_RANGES?.some(({ f0 }) => outdated.has(f0)));
    const parts: Uint8Array[] = [Uint8Array.of(VECTOR_FILE_VERSION)];
    const ranges: VectorRange[] = [];
    let offset = 1;
    const add = (range: Omit<VectorRange, "f1">, vector: Uint8Array): void => {
      ranges.push({ ...range, f1: offset });
      parts.push(vector);
      offset += vector.length;
    };
    for (const entry of entries.filter(isReplaced)) {
      const kept = entry._DELETIONS_VECTORS_RANGES?.filter(({ f0 }) => !outdated.has(f0)) ?? [];
      const bytes = Buffer.from(kept.length > 0 ? await folder.read(indexPathOf(folder, schema, entry)) : []);
      for (const range of kept)
        add(range, bytes.subarray(range.f1, range.f1 + bytes.readUInt32BE(range.f1) + VECTOR_FRAME_BYTES));
    }
    for (const { file, all } of change.deleted.filter(({ file }) => file.partition.id === bucket.id)) {
      const vector = encodeVector(all, isWide ? "wide" : "narrow");
      const f2 = vector.length - (isWide ? 0 : VECTOR_FRAME_BYTES);
      add({ f0: (file as PaimonFile).entry._FILE._FILE_NAME, f2, _CARDINALITY: BigInt(countRows(all)) }, vector);
    }
    entries = entries.filter((entry) => !isReplaced(entry));
    if (ranges.length === 0) continue;
    const meta = { _INDEX_TYPE: VECTOR_INDEX, _ROW_COUNT: BigInt(ranges.length), _DELETIONS_VECTORS_RANGES: ranges };
    entries = [...entries, await putIndex(writing, bucket, Buffer.concat(parts), meta)];
  }
  return entries;
}

function bucketsOf(files: readonly PaimonFile[]): Iterable<Bucket> {
  return new Map(files.map(({ partition }) => [partition.id, partition])).values();
}

async function putIndex(
  { folder, schema, change, put }: IndexWriting,
  { _PARTITION, _BUCKET }: Bucket,
  bytes: Uint8Array,
  meta: Pick<IndexEntry, "_INDEX_TYPE" | "_ROW_COUNT" | "_DELETIONS_VECTORS_RANGES">,
): Promise<IndexEntry> {
  const entry = {
    ...meta,
    _KIND: ADD,
    _PARTITION,
    _BUCKET,
    _FILE_NAME: `index-${change.newName()}`,
    _FILE_SIZE: BigInt(bytes.length),
  };
  await put(indexPathOf(folder, schema, entry), bytes);
  return entry;
}
