/** `mtbin backup` and `mtbin restore`. Files never change, so one commit's catalog and the files that it names are a whole. */
import { isAbsolute, join, resolve } from "node:path";
import { messageOf, UserError } from "../../core/errors.ts";
import { asRestored } from "../catalog/sqlite/catalog-file.ts";
import { contains } from "../connectors/stores/paths.ts";
import { FORMATS } from "../migrations/formats.ts";
import { BACKUP_CATALOG, CATALOG_FILE } from "../storage/directory/names.ts";
import { looksLikeStoredFile } from "../storage/directory/own-files.ts";
import { pathOf, type StoredBytes } from "../storage/directory/stored-bytes.ts";
import { systemDisk as disk, type OpenFile } from "../system/disk.ts";
import { requireReadable } from "./check.ts";
import { checkCatalogsAreFree, takeCatalogsOver } from "./hand-over.ts";
import { NewFolder } from "./new-folder.ts";
import { BACKUP_MANIFEST, type Manifest, placeInBackup, Records } from "./records.ts";

export interface Copied {
  readonly files: number;
  readonly bytes: number;
}

/** A file that is open can still be read after the server has removed it. So many are opened ahead. */
const OPEN_FILES = 200;

/** Copies the last commit to a new folder. A server may be running, and is not held up. */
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
    for (const [file, bytes] of readAhead(records, missing)) {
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
export async function restore(folder: string, dataDirectory: string): Promise<Copied> {
  using records = new Records(folder);
  if (!records.isBackup) throw new UserError(`${resolve(folder)} is a data directory, not a backup.`);
  requireIntactCatalog(records);
  await checkCatalogsAreFree(records);
  using copy = new NewFolder(dataDirectory);
  for (const [file, stored] of records.files()) {
    const staysInPlace = looksLikeStoredFile(file) && (isAbsolute(file) || contains(copy.path, join(copy.path, file)));
    if (!staysInPlace) throw new UserError(`The backup names the file '${file}', which no data directory has.`);
    const bytes = records.load(stored);
    // The path of a catalog may have outlived its data directory.
    if (isAbsolute(file) && disk.stat(file)) {
      if (Buffer.compare(disk.read(file), bytes) === 0) continue;
      copy.remove(file);
    }
    copy.write(file, bytes);
  }
  copy.finishWith(CATALOG_FILE, asRestored(records.image, FORMATS));
  await takeCatalogsOver(copy.path);
  return sizeOf(records);
}

/** Those that are still there, checked. */
function* readAhead(records: Records, files: readonly StoredBytes[]): Generator<[string, Uint8Array]> {
  for (let start = 0; start < files.length; start += OPEN_FILES) {
    using stack = new DisposableStack();
    const opened = files.slice(start, start + OPEN_FILES).flatMap((stored) => {
      const file = stack.use(openIfThere(pathOf(records.machine, records.located(stored).file as string)));
      return file ? [{ stored, file }] : [];
    });
    for (const { stored, file } of opened) {
      const bytes = new Uint8Array(stored.bytes);
      const blob = bytes.subarray(0, file.read(bytes, 0));
      yield [stored.file as string, records.load({ ...stored, blob })];
    }
  }
}

function openIfThere(path: string): OpenFile | undefined {
  try {
    return disk.open(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw new UserError(`Cannot read '${path}': ${messageOf(error)}`);
  }
}

function requireIntactCatalog(records: Records): void {
  requireReadable(records);
  for (const { stored } of records.all()) if (stored.blob) records.load(stored);
}

function sizeOf(records: Records): Copied {
  const files = [...records.files().values()];
  return { files: files.length + 1, bytes: files.reduce((sum, { bytes }) => sum + bytes, records.image.length) };
}
