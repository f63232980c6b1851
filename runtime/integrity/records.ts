/** What a data directory or a backup has recorded, at one commit. Reading it takes no lock and changes nothing. */

import { basename, isAbsolute, join, resolve } from "node:path";
import { messageOf, UserError } from "../../core/errors.ts";
import { Catalog } from "../catalog/catalog.ts";
import { ROLES } from "../catalog/jobs/job.ts";
import { fullName } from "../catalog/objects/definitions.ts";
import { catalogImage, openCatalogImage } from "../catalog/sqlite/catalog-file.ts";
import { placeInTarget } from "../execution/backup/target.ts";
import { FORMATS } from "../migrations/formats.ts";
import { describeLostCommits, readLastCommit } from "../storage/directory/last-commit.ts";
import { BACKUP_CATALOG, CATALOG_FILE } from "../storage/directory/names.ts";
import { newStartId } from "../storage/directory/own-files.ts";
import { loadBytes, type StoredBytes } from "../storage/directory/stored-bytes.ts";
import { systemClock } from "../system/clock.ts";
import { systemDisk } from "../system/disk.ts";
import { DamagedError } from "../system/errors.ts";
import type { Machine } from "../system/machine.ts";

/** Written last, so a backup that has it is whole. */
export const BACKUP_MANIFEST = "backup.json";
/** For the files of catalogs that have a `path`. */
const OUTSIDE_FOLDER = "outside";

export interface Manifest {
  readonly createdAt: string;
  /** Of the catalog, which has those of all else. */
  readonly bytes: number;
  readonly checksum: number;
}

export interface Recorded {
  readonly stored: StoredBytes;
  /** For messages. */
  readonly owner: string;
  /** What can take its place if it is damaged. Nothing need, if only a ROLLBACK could want it. */
  readonly remedy: "rebuild" | "backup" | "release";
}

export function placeInBackup(file: string): string {
  return isAbsolute(file) ? join(OUTSIDE_FOLDER, basename(file)) : file;
}

/** For a command that looks at a folder, and is no server. */
export function machineAt(folder: string, workingDirectory = resolve(".")): Machine {
  const dataDirectory = resolve(workingDirectory, folder);
  const paths = { workingDirectory, dataDirectory, allowed: null, startId: newStartId() };
  return { disk: systemDisk, clock: systemClock, paths };
}

export class Records implements Disposable {
  readonly machine: Machine;
  readonly isBackup: boolean;
  readonly image: Uint8Array;
  /** A copy in memory. */
  readonly catalog: Catalog;
  /** Where a backup has each file. */
  readonly #placeOf: (file: string) => string;

  /** A backup with a log has no catalog file, and comes with the `image` that its log gives. */
  constructor(folder: string, workingDirectory?: string, image?: Uint8Array) {
    this.machine = machineAt(folder, workingDirectory);
    const { disk, paths } = this.machine;
    const { dataDirectory } = paths;
    const has = (name: string): boolean => disk.stat(join(dataDirectory, name)) !== undefined;
    this.isBackup = image !== undefined || !has(CATALOG_FILE);
    this.#placeOf = image ? placeInTarget : placeInBackup;
    if (this.isBackup && !image && !has(BACKUP_MANIFEST)) {
      throw new UserError(
        `${dataDirectory} is no data directory or whole backup: it has no ${CATALOG_FILE} or ${BACKUP_MANIFEST}.`,
      );
    }
    const catalogPath = join(dataDirectory, this.isBackup ? BACKUP_CATALOG : CATALOG_FILE);
    const last = image ? undefined : readLastCommit(disk, dataDirectory);
    this.image = image ?? (this.isBackup ? this.#backedUpImage() : catalogImage(catalogPath));
    this.catalog = new Catalog(openCatalogImage(catalogPath, this.image, FORMATS), systemClock);
    const loss = describeLostCommits(dataDirectory, last, this.catalog.lastCommit);
    if (!loss) return;
    this.catalog.close();
    throw new DamagedError(loss);
  }

  /** The segments, with those that only a changelog still has, and the jobs' state. */
  all(): Recorded[] {
    const { objects, segments, jobs } = this.catalog;
    const nameOf = (id: string): string => {
      const job = jobs.byId(id);
      const table = objects.byId(job?.tableId ?? id);
      if (!table) return "a dropped table";
      return `${job?.role === "keeps" ? "the previous version of " : ""}${fullName(table.name)}`;
    };
    const remedyOf = (id: string, isDerived: boolean): Recorded["remedy"] =>
      jobs.byId(id)?.role === "keeps" ? "release" : isDerived ? "rebuild" : "backup";
    const rows = segments.owners().flatMap((id) => {
      const remedy = remedyOf(id, jobs.byId(id) !== undefined || jobs.refreshing(id).length > 0);
      return segments.recorded(id).map((stored) => ({ stored, owner: `rows of ${nameOf(id)}`, remedy }));
    });
    const state = jobs
      .all()
      .flatMap(({ id, role }) =>
        jobs
          .checkpoints(id)
          .map((stored) => ({ stored, owner: `state of ${nameOf(id)}`, remedy: remedyOf(id, ROLES[role].isDerived) })),
      );
    return [...rows, ...state];
  }

  /** By the name under which the catalog has it. Two jobs may share one. */
  files(): Map<string, StoredBytes> {
    return new Map(this.all().flatMap(({ stored }) => (stored.file === null ? [] : [[stored.file, stored]])));
  }

  /** With its file where it lies here. */
  located<Stored extends StoredBytes>(stored: Stored): Stored {
    return this.isBackup && stored.file ? { ...stored, file: this.#placeOf(stored.file) } : stored;
  }

  load(stored: StoredBytes): Uint8Array {
    return loadBytes(this.machine, this.located(stored));
  }

  [Symbol.dispose](): void {
    this.catalog.close();
  }

  #backedUpImage(): Uint8Array {
    const path = join(this.machine.paths.dataDirectory, BACKUP_MANIFEST);
    let manifest: Manifest;
    try {
      manifest = JSON.parse(Buffer.from(systemDisk.read(path)).toString());
    } catch (error) {
      throw new UserError(`Cannot read the file '${path}': ${messageOf(error)}`);
    }
    return loadBytes(this.machine, { ...manifest, file: BACKUP_CATALOG, blob: null });
  }
}
