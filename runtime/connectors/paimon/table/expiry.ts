/** Expires a table's oldest snapshots, and removes the files that only they needed. */
import { basename } from "node:path";
import { inParallel } from "../../../system/parallel.ts";
import { PARALLEL_REQUESTS } from "../../stores/object-store.ts";
import type { TableFolder } from "../metadata/folder.ts";
import type { SnapshotJson } from "../metadata/manifests.ts";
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
  const kept = await pathsUsed(folder, lister, [snapshots[due.length]], await namedSnapshots(folder));
  const [used, adopted] = [await pathsUsed(folder, lister, due), await metadataOfOurJobs(folder, due, isOurs)];
  // A snapshot goes before its files, so that no reader finds it without them. They go in order, to leave no gap.
  for (const { id } of due) await folder.store.remove(folder.numberedPath("snapshot", id));
  await folder.hint("EARLIEST", snapshots[due.length].id);
  await folder.removeAll([...used.difference(kept)].filter((path) => isOurs(path) || adopted.has(path)));
}

/** A job of ours on Flink names its own manifests and index files, so they are known by the snapshots that brought them. */
export async function metadataOfOurJobs(
  folder: TableFolder,
  chain: readonly SnapshotJson[],
  isOurs: (name: string) => boolean,
): Promise<Set<string>> {
  const paths = new Set<string>();
  for (const [index, snapshot] of chain.entries()) {
    if (!isOurs(snapshot.commitUser)) continue;
    const earlier = new Set(index > 0 ? await metadataOf(folder, chain[index - 1]) : []);
    for (const path of await metadataOf(folder, snapshot)) if (!earlier.has(path)) paths.add(path);
  }
  return paths;
}

/** Removes those of the table's files that `isDue` accepts, unless a snapshot has them. `history` is all of those. */
export async function removeStrays(
  folder: TableFolder,
  lister: FileLister,
  history: readonly SnapshotJson[],
  isDue: (path: string, modifiedMs: number) => boolean,
): Promise<void> {
  const needed = new Set(
    Array.from(await pathsUsed(folder, lister, history, await namedSnapshots(folder)), (path) => basename(path)),
  );
  await folder.removeWhere(
    folder.root,
    (path, { modifiedMs }) => isDue(path, modifiedMs) && !needed.has(basename(path)),
  );
}

/** All the files of some snapshots. Those of the `chain` follow each other, so only the first is listed whole. */
async function pathsUsed(
  folder: TableFolder,
  lister: FileLister,
  chain: readonly SnapshotJson[],
  others: readonly SnapshotJson[] = [],
): Promise<Set<string>> {
  const paths = new Set<string>();
  for (const [index, snapshot] of [...chain, ...others].entries()) {
    const entries =
      index > 0 && index < chain.length
        ? await folder.deltaOf(snapshot)
        : await folder.liveEntries(await folder.manifestsOf(snapshot));
    for (const entry of entries) paths.add((await lister.fileOf(entry)).path);
    for (const path of await metadataOf(folder, snapshot)) paths.add(path);
  }
  return paths;
}

/** The paths of its manifests, their lists and its index files. */
async function metadataOf(folder: TableFolder, snapshot: SnapshotJson): Promise<string[]> {
  const { baseManifestList, deltaManifestList, indexManifest, schemaId } = snapshot;
  const schema = await folder.schema(schemaId);
  const manifests = (await folder.manifestsOf(snapshot)).map(({ _FILE_NAME }) => _FILE_NAME);
  const names = [...manifests, baseManifestList, deltaManifestList, ...(indexManifest ? [indexManifest] : [])];
  return [
    ...names.map((name) => folder.path("manifest", name)),
    ...(await folder.indexOf(snapshot)).map((entry) => indexPathOf(folder, schema, entry)),
  ];
}

/** Those of the tags and the branches. They share the table's files. */
export async function namedSnapshots(folder: TableFolder): Promise<SnapshotJson[]> {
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
