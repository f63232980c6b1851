/**
 * Paimon's metadata files, under its own names. A snapshot names two lists of manifests: its base, which is all that came
 * before, and its delta. A manifest's entries each add or delete a data file. The index manifest lists all live index files.
 */
import { encodeRecords } from "../../lake/files/avro-records.ts";

export const ADD = 0;
export const DELETE = 1;
export const VECTOR_INDEX = "DELETION_VECTORS";
export const HASH_INDEX = "HASH";

export interface SnapshotJson {
  readonly version: number;
  readonly id: number;
  readonly schemaId: number;
  readonly baseManifestList: string;
  readonly baseManifestListSize?: number;
  readonly deltaManifestList: string;
  readonly deltaManifestListSize?: number;
  readonly changelogManifestList?: string | null;
  readonly indexManifest?: string | null;
  readonly commitUser: string;
  readonly commitIdentifier: number;
  readonly commitKind: "APPEND" | "COMPACT" | "OVERWRITE" | "ANALYZE";
  readonly timeMillis: number;
  readonly logOffsets?: object;
  readonly totalRecordCount: number;
  readonly deltaRecordCount: number;
  readonly changelogRecordCount?: number;
  readonly properties?: Readonly<Record<string, string>> | null;
}

/** The bounds are rows. */
export interface Stats {
  readonly _MIN_VALUES: Uint8Array;
  readonly _MAX_VALUES: Uint8Array;
  readonly _NULL_COUNTS: readonly (bigint | null)[] | null;
}

export interface ManifestMeta {
  readonly _FILE_NAME: string;
  readonly _FILE_SIZE: bigint;
  readonly _NUM_ADDED_FILES: bigint;
  readonly _NUM_DELETED_FILES: bigint;
  readonly _PARTITION_STATS: Stats;
  readonly _SCHEMA_ID: bigint;
}

export interface FileMeta {
  readonly _FILE_NAME: string;
  readonly _FILE_SIZE: bigint;
  readonly _ROW_COUNT: bigint;
  readonly _MIN_KEY: Uint8Array;
  readonly _MAX_KEY: Uint8Array;
  readonly _KEY_STATS: Stats;
  readonly _VALUE_STATS: Stats;
  readonly _MIN_SEQUENCE_NUMBER: bigint;
  readonly _MAX_SEQUENCE_NUMBER: bigint;
  readonly _SCHEMA_ID: bigint;
  readonly _LEVEL: number;
  readonly _EXTRA_FILES: readonly string[];
  readonly _CREATION_TIME?: bigint | null;
  readonly _DELETE_ROW_COUNT?: bigint | null;
  readonly _EMBEDDED_FILE_INDEX?: Uint8Array | null;
  /** It is 0 for new rows, and 1 for a compaction's. */
  readonly _FILE_SOURCE?: number | null;
  /** The columns that `_VALUE_STATS` covers, unless that is all of them. */
  readonly _VALUE_STATS_COLS?: readonly string[] | null;
  readonly _EXTERNAL_PATH?: string | null;
}

export interface InBucket {
  readonly _KIND: number;
  readonly _PARTITION: Uint8Array;
  readonly _BUCKET: number;
}

export interface ManifestEntry extends InBucket {
  readonly _TOTAL_BUCKETS: number;
  readonly _FILE: FileMeta;
}

/** A data file's name, and the offset and the length of its deletion vector. */
export interface VectorRange {
  readonly f0: string;
  readonly f1: number;
  readonly f2: number;
  readonly _CARDINALITY?: bigint | null;
}

export interface IndexEntry extends InBucket {
  readonly _INDEX_TYPE: string;
  readonly _FILE_NAME: string;
  readonly _FILE_SIZE: bigint;
  readonly _ROW_COUNT: bigint;
  readonly _DELETIONS_VECTORS_RANGES?: readonly VectorRange[] | null;
  readonly _EXTERNAL_PATH?: string | null;
}

const optional = (type: unknown): unknown[] => ["null", type];
const list = (items: unknown): object => ({ type: "array", items });

function record(name: string, fields: Readonly<Record<string, unknown>>): object {
  return {
    type: "record",
    name,
    namespace: "org.apache.paimon.avro.generated",
    fields: Object.entries(fields).map(([field, type]) => ({
      name: field,
      type,
      ...(Array.isArray(type) && { default: null }),
    })),
  };
}

const stats = (name: string): object =>
  record(name, { _MIN_VALUES: "bytes", _MAX_VALUES: "bytes", _NULL_COUNTS: optional(list(optional("long"))) });

const IN_BUCKET = { _KIND: "int", _PARTITION: "bytes", _BUCKET: "int" };

function encoder<Item extends object>(version: number, fields: object): (items: readonly Item[]) => Uint8Array {
  const schema = JSON.stringify(record("record", { _VERSION: "int", ...fields }));
  return (items) =>
    encodeRecords(
      schema,
      items.map((item) => ({ ...item, _VERSION: version })),
      { codec: "zstandard" },
    );
}

export const encodeManifestList = encoder<ManifestMeta>(2, {
  _FILE_NAME: "string",
  _FILE_SIZE: "long",
  _NUM_ADDED_FILES: "long",
  _NUM_DELETED_FILES: "long",
  _PARTITION_STATS: stats("record__PARTITION_STATS"),
  _SCHEMA_ID: "long",
  _MIN_BUCKET: optional("int"),
  _MAX_BUCKET: optional("int"),
  _MIN_LEVEL: optional("int"),
  _MAX_LEVEL: optional("int"),
});

export const encodeManifest = encoder<ManifestEntry>(2, {
  ...IN_BUCKET,
  _TOTAL_BUCKETS: "int",
  _FILE: record("record__FILE", {
    _FILE_NAME: "string",
    _FILE_SIZE: "long",
    _ROW_COUNT: "long",
    _MIN_KEY: "bytes",
    _MAX_KEY: "bytes",
    _KEY_STATS: stats("record__FILE__KEY_STATS"),
    _VALUE_STATS: stats("record__FILE__VALUE_STATS"),
    _MIN_SEQUENCE_NUMBER: "long",
    _MAX_SEQUENCE_NUMBER: "long",
    _SCHEMA_ID: "long",
    _LEVEL: "int",
    _EXTRA_FILES: list("string"),
    _CREATION_TIME: optional({ type: "long", logicalType: "timestamp-millis" }),
    _DELETE_ROW_COUNT: optional("long"),
    _EMBEDDED_FILE_INDEX: optional("bytes"),
    _FILE_SOURCE: optional("int"),
    _VALUE_STATS_COLS: optional(list("string")),
    _EXTERNAL_PATH: optional("string"),
  }),
});

export const encodeIndexManifest = encoder<IndexEntry>(1, {
  ...IN_BUCKET,
  _INDEX_TYPE: "string",
  _FILE_NAME: "string",
  _FILE_SIZE: "long",
  _ROW_COUNT: "long",
  _DELETIONS_VECTORS_RANGES: optional(
    list(
      optional(
        record("record__DELETIONS_VECTORS_RANGES", {
          f0: "string",
          f1: "int",
          f2: "int",
          _CARDINALITY: optional("long"),
        }),
      ),
    ),
  ),
  _EXTERNAL_PATH: optional("string"),
});

/** It names the partition too. */
export function bucketIdOf({ _PARTITION, _BUCKET }: Omit<InBucket, "_KIND">): string {
  return `${_PARTITION.toBase64()} ${_BUCKET}`;
}

const entryIds = new WeakMap<ManifestEntry, string>();

/** A compaction may only move a file to another level, or give it an index. */
function idOf(entry: ManifestEntry): string {
  const { _FILE_NAME, _LEVEL, _EXTRA_FILES, _EMBEDDED_FILE_INDEX } = entry._FILE;
  return `${_FILE_NAME} ${_LEVEL} ${_EXTRA_FILES} ${_EMBEDDED_FILE_INDEX ? Bun.hash(_EMBEDDED_FILE_INDEX) : ""} ${bucketIdOf(entry)}`;
}

/** What the entries come to, in their order. A delete remains only if its file was added before them all. */
export function netEntries(entries: Iterable<ManifestEntry>): ManifestEntry[] {
  const net = new Map<string, ManifestEntry>();
  for (const entry of entries) {
    const id = entryIds.getOrInsertComputed(entry, idOf);
    if (net.get(id)?._KIND === ADD + DELETE - entry._KIND) net.delete(id);
    else net.set(id, entry);
  }
  return [...net.values()];
}
