/** `mtbin backup` and `mtbin restore`. Files never change, so one commit's catalog and the files that it names are a whole. */

import { isAbsolute, join, resolve } from "node:path";
import { UserError } from "../../core/errors.ts";
import { asRestored } from "../catalog/sqlite/catalog-file.ts";
import { contains, localPath, schemeOf } from "../connectors/stores/paths.ts";
import type { Header } from "../execution/backup/entry.ts";
import { BackupTarget } from "../execution/backup/target.ts";
import { FORMATS } from "../migrations/formats.ts";
import { BACKUP_CATALOG, CATALOG_FILE, ORIGIN_FILE } from "../storage/directory/names.ts";
import { looksLikeStoredFile } from "../storage/directory/own-files.ts";
import { loadWhileThere } from "../storage/directory/stored-bytes.ts";
import { systemDisk as disk } from "../system/disk.ts";
import { requireReadable } from "./check.ts";
import { checkCatalogsAreFree, takeCatalogsOver } from "./hand-over.ts";
import { NewFolder } from "./new-folder.ts";
import { BACKUP_MANIFEST, type Manifest, machineAt, placeInBackup, Records } from "./records.ts";
import { fetchFiles, openSaved } from "./saved.ts";
import { authorOf, claimAfter, originOf } from "./succession.ts";

export interface Copied {
  readonly files: number;
  readonly bytes: number;
}

/** Copies the last commit to a new folder, or to a new prefix of a bucket. A server may be running, and is not held up. */
export async function backupTo(dataDirectory: string, path: string): Promise<Copied> {
  if (schemeOf(path) === "file") return backup(dataDirectory, localPath(path));
  const target = new BackupTarget(machineAt(dataDirectory), path);
  const shipped = new Set<string | null>();
  let claim: Header | undefined;
  for (let gone: readonly string[] = []; ; ) {
    using records = new Records(dataDirectory);
    if (records.isBackup) throw new UserError(`${resolve(dataDirectory)} is a backup, not a data directory.`);
    requireIntactCatalog(records);
    if (!claim) {
      if (await target.head()) throw new UserError(`${target.root} holds a backup already. Name a new place.`);
      claim = claimAfter(undefined, authorOf(records));
      await target.claim(claim);
    }
    const files = [...records.files().values()].filter(({ file }) => !shipped.has(file));
    for (const stored of files) if (gone.includes(stored.file as string)) records.load(stored);
    const number = claim.number + 1;
    const header = { ...claim, number, base: number, commit: records.catalog.lastCommit, timeMs: Date.now() };
    ({ gone } = await target.ship({ header, changes: { image: records.image }, files }));
    if (gone.length === 0) return sizeOf(records);
    for (const { file } of files) if (!gone.includes(file as string)) shipped.add(file);
  }
}

/** To a folder, in the form that every version of mtbin restores. */
export function backup(dataDirectory: string, folder: string): Copied {
  if (contains(resolve(dataDirectory), resolve(folder))) {
    throw new UserError(`A backup cannot be kept inside the data directory ${resolve(dataDirectory)}.`);
  }
  using copy = new NewFolder(folder);
  const copied = new Set<string>();
  // Each round takes a newer commit if a file has gone meanwhile, and has only the newer files to copy.
  for (let gone = new Set<string>(); ; ) {
    using records = new Records(dataDirectory);
    const files = records.files();
    for (const [file, stored] of files) if (gone.has(file)) records.load(stored);
    const missing = [...files].filter(([file]) => !copied.has(file)).map(([, stored]) => stored);
    gone = new Set(missing.map(({ file }) => file as string));
    const names = new Map(missing.map((stored) => [records.located(stored).file, stored.file as string]));
    for (const [place, bytes] of loadWhileThere(
      records.machine,
      missing.map((stored) => records.located(stored)),
    )) {
      const file = names.get(place) as string;
      copy.write(placeInBackup(file), bytes);
      copied.add(file);
      gone.delete(file);
    }
    if (gone.size > 0) continue;

    requireIntactCatalog(records);
    for (const file of copied) if (!files.has(file)) copy.remove(placeInBackup(file));
    const { image } = records;
    const manifest: Manifest = {
      createdAt: new Date().toISOString(),
      bytes: image.length,
      checksum: Bun.hash.crc32(image),
    };
    copy.write(BACKUP_CATALOG, image);
    copy.finishWith(BACKUP_MANIFEST, Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`));
    return sizeOf(records);
  }
}

/** Makes a new data directory from a backup. The paths of its catalogs pass to it now, and those of its tables when it starts. */
export async function restore(path: string, dataDirectory: string): Promise<Copied & { readonly asOf?: Date }> {
  using first = await openSaved(path);
  if (!first.records.isBackup) throw new UserError(`${resolve(path)} is a data directory, not a backup.`);
  requireIntactCatalog(first.records);
  await checkCatalogsAreFree(first.records);
  using copy = new NewFolder(dataDirectory);
  const written = new Set<string>();
  using last = await fetchFiles(first, (file, bytes) => {
    if (restoreFile(copy, file, bytes)) written.add(file);
  });
  const { records, head } = last;
  if (last !== first) requireIntactCatalog(records);
  for (const file of written.difference(records.files())) copy.remove(file);
  if (head) copy.write(ORIGIN_FILE, originOf(head));
  copy.finishWith(CATALOG_FILE, asRestored(records.image, FORMATS));
  await takeCatalogsOver(copy.path);
  return { ...sizeOf(records), ...(head && { asOf: new Date(head.timeMs) }) };
}

/** Returns whether it had to be written. */
function restoreFile(copy: NewFolder, file: string, bytes: Uint8Array): boolean {
  const staysInPlace = looksLikeStoredFile(file) && (isAbsolute(file) || contains(copy.path, join(copy.path, file)));
  if (!staysInPlace) throw new UserError(`The backup names the file '${file}', which no data directory has.`);
  // The path of a catalog may have outlived its data directory.
  if (isAbsolute(file) && disk.stat(file)) {
    if (Buffer.compare(disk.read(file), bytes) === 0) return false;
    copy.remove(file);
  }
  copy.write(file, bytes);
  return true;
}

function requireIntactCatalog(records: Records): void {
  requireReadable(records);
  for (const { stored } of records.all()) if (stored.blob) records.load(stored);
}

function sizeOf(records: Records): Copied {
  const files = [...records.files().values()];
  return { files: files.length + 1, bytes: files.reduce((sum, { bytes }) => sum + bytes, records.image.length) };
}
