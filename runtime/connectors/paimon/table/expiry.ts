/** Expires a table's oldest snapshots, and removes the files that only they needed. */
import { inParallel } from "../../../system/parallel.ts";
import { PARALLEL_REQUESTS, type TableFolder } from "../metadata/folder.ts";
import { ADD, type ManifestEntry, type SnapshotJson } from "../metadata/manifests.ts";
import { type FileLister, indexPathOf } from "./files.ts";

/** `snapshots` are the oldest, and then the first that stays. */
export async function expireSnapshots(
  folder: TableFolder,
  lister: FileLister,
  snapshots: readonly SnapshotJson[],
  isOurs: (path: string) => boolean,
): Promise<void> {
  // A streaming reader of Paimon's may have recorded how far it has come.
  const consumers = await jsonIn<{ nextSnapshot: number }>(folder, "consumer");
  const due = snapshots.slice(0, -1).filter(({ id }) => consumers.every(({ nextSnapshot }) => id < nextSnapshot));
  if (due.length === 0) return;
  const pathsOf = async (snapshot: SnapshotJson, entries: readonly ManifestEntry[]): Promise<string[]> => {
    const { baseManifestList, deltaManifestList, indexManifest, schemaId } = snapshot;
    const manifests = (await folder.manifestsOf(snapshot)).map(({ _FILE_NAME }) => _FILE_NAME);
    const schema = await folder.schema(schemaId);
    return [
      ...(await Array.fromAsync(entries, async (entry) => (await lister.fileOf(entry)).path)),
      ...(await folder.indexOf(snapshot)).map((entry) => indexPathOf(folder, schema, entry)),
      ...[...manifests, baseManifestList, deltaManifestList, indexManifest].flatMap((name) =>
        name ? folder.path("manifest", name) : [],
      ),
    ];
  };
  const allOf = async (snapshot: SnapshotJson): Promise<string[]> =>
    pathsOf(snapshot, await folder.liveEntries(snapshot));
  const addedBy = async (snapshot: SnapshotJson): Promise<string[]> =>
    pathsOf(
      snapshot,
      (await folder.deltaOf(snapshot)).filter(({ _KIND }) => _KIND === ADD),
    );
  const kept = new Set(
    (await Array.fromAsync([snapshots[due.length], ...(await namedSnapshots(folder))], allOf)).flat(),
  );
  const used = new Set([await allOf(due[0]), ...(await Array.fromAsync(due.slice(1), addedBy))].flat());
  // A snapshot goes before its files, so that no reader finds it without them. They go in order, to leave no gap.
  for (const { id } of due) await folder.store.remove(folder.numberedPath("snapshot", id));
  await folder.hint("EARLIEST", snapshots[due.length].id);
  // Metadata that no snapshot names means nothing, whoever wrote it.
  await folder.removeAll([...used.difference(kept)].filter((path) => isOurs(path) || folder.isMetadata(path)));
}

/** Those of the tags and the branches. They share the table's files. */
async function namedSnapshots(folder: TableFolder): Promise<SnapshotJson[]> {
  const branches = (await folder.store.list(folder.path("branch"))).map(({ name }) => ["branch", name]);
  const tags = await Array.fromAsync([[], ...branches], (parents) => jsonIn<SnapshotJson>(folder, "tag", parents));
  const ofBranches = await Array.fromAsync(branches, (parents) => jsonIn<SnapshotJson>(folder, "snapshot", parents));
  return [...tags, ...ofBranches].flat();
}

/** The files named `kind-…` in the folder `kind`. */
async function jsonIn<Json>(folder: TableFolder, kind: string, parents: readonly string[] = []): Promise<Json[]> {
  const entries = (await folder.store.list(folder.path(...parents, kind))).filter(({ name }) =>
    name.startsWith(`${kind}-`),
  );
  const found = await inParallel(entries, PARALLEL_REQUESTS, ({ name }) =>
    folder.json<Json>(folder.path(...parents, kind, name)),
  );
  return found.filter((json) => json !== undefined);
}
