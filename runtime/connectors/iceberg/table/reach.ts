/** The files that snapshots need, and those that only expired ones did. */
import { inParallel } from "../../../system/parallel.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import { entriesOf, listOf } from "../manifests/reading.ts";
import type { ManifestRecord } from "../manifests/records.ts";
import { ancestryOf, type Metadata, type SnapshotJson } from "../metadata/json.ts";

/** The paths of their lists, their manifests, and their data and delete files. */
export async function neededBy(store: ObjectStore, snapshots: readonly SnapshotJson[]): Promise<Set<string>> {
  const manifests = await manifestsIn(store, snapshots);
  return new Set([...listsOf(snapshots), ...manifests.keys(), ...(await filesIn(store, manifests.values()))]);
}

/** `metadata` is without them. */
export async function neededOnlyBy(
  store: ObjectStore,
  expired: readonly SnapshotJson[],
  metadata: Metadata,
): Promise<string[]> {
  // A file that has left a line of snapshots does not come back, so the oldest of the main line speaks for the rest.
  const later = new Set(ancestryOf(metadata, metadata["current-snapshot-id"]).slice(1, -1));
  const kept = await manifestsIn(
    store,
    metadata.snapshots.filter((snapshot) => !later.has(snapshot)),
  );
  const unneeded = [...(await manifestsIn(store, expired)).values()].filter(
    ({ manifest_path }) => !kept.has(manifest_path),
  );
  const files = (await filesIn(store, unneeded)).difference(await filesIn(store, kept.values()));
  return [...files, ...unneeded.map(({ manifest_path }) => manifest_path), ...listsOf(expired)];
}

function listsOf(snapshots: readonly SnapshotJson[]): string[] {
  return snapshots.flatMap((snapshot) => snapshot["manifest-list"] ?? []);
}

/** By path. */
async function manifestsIn(
  store: ObjectStore,
  snapshots: readonly SnapshotJson[],
): Promise<Map<string, ManifestRecord>> {
  const lists = await inParallel(snapshots, PARALLEL_REQUESTS, (snapshot) => listOf(store, snapshot));
  return new Map(lists.flat().map((record) => [record.manifest_path, record]));
}

async function filesIn(store: ObjectStore, manifests: Iterable<ManifestRecord>): Promise<Set<string>> {
  const entries = await inParallel(manifests, PARALLEL_REQUESTS, (manifest) => entriesOf(store, manifest));
  return new Set(entries.flat().map(({ file }) => file.file_path));
}
