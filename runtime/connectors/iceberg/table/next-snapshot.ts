/** Makes the metadata files of one commit, and the updates that add its snapshot. It writes nothing. */
import type { LakeChange } from "../../lake/contract/table.ts";
import { encodeRecords } from "../../lake/files/avro-records.ts";
import { type Entry, type Manifest, rememberList } from "../manifests/reading.ts";
import { manifestListSchema } from "../manifests/records.ts";
import { nextManifests } from "../manifests/writing.ts";
import { currentSnapshotOf, type Metadata, type SnapshotJson } from "../metadata/json.ts";
import type { Spec } from "../metadata/partitions.ts";
import type { Update } from "../metadata/updates.ts";
import type { NewDeletes } from "./delete-writing.ts";
import type { IcebergFile } from "./files.ts";
import type { TableFolders } from "./folders.ts";
import { writerSummary, writerUpdates } from "./published.ts";
import { summaryOf } from "./summary.ts";

export interface Contents {
  readonly manifests: readonly Manifest[];
  readonly files: readonly IcebergFile[];
}

export interface SnapshotRequest {
  readonly metadata: Metadata;
  /** Of the present snapshot. */
  readonly contents: Contents;
  readonly change: LakeChange;
  readonly deletes: NewDeletes;
  readonly folders: TableFolders;
  readonly nowMs: number;
  specOf(id: number): Spec;
}

export interface NextSnapshot {
  readonly updates: readonly Update[];
  readonly manifests: readonly Manifest[];
  /** By path. */
  readonly files: ReadonlyMap<string, Uint8Array>;
}

export function nextSnapshot(request: SnapshotRequest): NextSnapshot {
  const { metadata, contents, change, deletes, folders, specOf } = request;
  const [parent, id, sequence] = [currentSnapshotOf(metadata), newSnapshotId(), metadata["last-sequence-number"] + 1];
  const added = [
    ...(change.added as IcebergFile[]).map(({ partition, record }) => ({ spec: partition.spec, file: record })),
    ...deletes.records.map(({ record }, index) => ({
      spec: (change.deleted[index].file as IcebergFile).partition.spec,
      file: record,
    })),
  ];
  const removed = removedEntries(request);
  const newPath = (): string => folders.pathOf("metadata", `${change.newName()}-m.avro`);
  const numbers = { snapshotId: BigInt(id), sequence: BigInt(sequence) };
  const { manifests, files, rowIds } = nextManifests(contents.manifests, {
    metadata,
    ...numbers,
    added,
    removed,
    specOf,
    newPath,
  });

  const version = metadata["format-version"];
  const lineage =
    version >= 3 ? { "first-row-id": metadata["next-row-id"] ?? 0, "added-rows": Number(rowIds) } : undefined;
  const listPath = folders.pathOf("metadata", `snap-${id}-${change.newName()}.avro`);
  const live = manifests.flatMap(({ entries }) => entries.map(({ file }) => file));
  const snapshot: SnapshotJson = {
    "sequence-number": sequence,
    "snapshot-id": id,
    "parent-snapshot-id": parent?.["snapshot-id"],
    // Java refuses a log of snapshots whose times fall.
    "timestamp-ms": Math.max(request.nowMs, metadata["last-updated-ms"]),
    summary: {
      ...summaryOf(
        change.kind,
        added.map(({ file }) => file),
        Array.from(removed, ({ file }) => file),
        live,
      ),
      ...writerSummary(change),
    },
    "manifest-list": listPath,
    "schema-id": metadata["current-schema-id"],
    ...lineage,
  };
  const records = manifests.map(({ record }) => record);
  const header = {
    "snapshot-id": String(id),
    "parent-snapshot-id": String(parent?.["snapshot-id"] ?? null),
    "sequence-number": String(sequence),
    "format-version": String(version),
    ...(lineage && { "first-row-id": String(lineage["first-row-id"]) }),
  };
  rememberList(listPath, records);
  return {
    updates: [
      { action: "add-snapshot", snapshot },
      { action: "set-snapshot-ref", "ref-name": "main", type: "branch", "snapshot-id": id },
      ...writerUpdates(metadata, change, sequence),
    ],
    manifests,
    files: new Map([
      ...deletes.files,
      ...files,
      [listPath, encodeRecords(manifestListSchema(version), records, { metadata: header })],
    ]),
  };
}

/** Those of the data files that go, and of the deletes that then apply to no file. */
function removedEntries({ contents, change, deletes }: SnapshotRequest): Set<Entry> {
  if (change.removed.length + change.deleted.length === 0) return new Set();
  const gone = new Set(change.removed.map(({ path }) => path));
  const replaced = new Map(
    change.deleted.map(({ file }, index) => [
      file.path,
      deletes.records[index].replaces.map(({ file }) => file.file_path),
    ]),
  );
  const needed = contents.files
    .filter(({ path }) => !gone.has(path))
    .flatMap(({ path, entry, applied }) => [
      entry,
      ...applied.filter(({ file }) => !replaced.get(path)?.includes(file.file_path)),
    ]);
  return new Set(contents.manifests.flatMap(({ entries }) => entries)).difference(new Set(needed));
}

/** It has 53 random bits, so that any reader of JSON holds it exactly. */
function newSnapshotId(): number {
  return Number(crypto.getRandomValues(new BigUint64Array(1))[0] >> 11n);
}
