/** Keeps the claims on folders in step with the catalog: each definition has its own, and those of the dropped are let go. */

import { messageOf } from "../../../core/errors.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import {
  type Claim,
  type Claimant,
  claimedError,
  readClaim,
  removeClaim,
  standingOf,
  takeClaim,
  writeClaim,
} from "../../connectors/folders/claims.ts";
import { HIDDEN_FOLDER } from "../../connectors/folders/hidden-folder.ts";
import { ownedFiles } from "../../connectors/folders/published-files.ts";
import { provideFolder } from "../../connectors/folders/roots.ts";
import { isFileTable } from "../../connectors/registry.ts";
import { schemeOf, unwritable } from "../../connectors/stores/paths.ts";
import { withStore } from "../../connectors/stores/registry.ts";
import { replaceableClaims } from "../../ddl/changes/folder-checks.ts";
import { placeOf } from "../../ddl/sinks/destinations.ts";
import { tableClaimant, type WrittenFolder, writtenFolders } from "../../ddl/sinks/written-folders.ts";
import type { Services } from "../../services/services.ts";
import { Lock, untilAborted } from "../../system/locks.ts";
import { currentSinkTable, storedTable } from "../inputs/current-tables.ts";

/** A start or a statement waits no longer for a bucket's claims, which are then made behind it. */
const BUCKET_WAIT_MS = 2000;

/** By folder. A claim is read, changed and written back, so two changes at once could lose one. */
const claiming = new Map<string, Lock>();

function whileClaiming<T>({ machine }: Services, path: string, work: () => Promise<T>): Promise<T> {
  return claiming.getOrInsertComputed(placeOf(machine, path) ?? path, () => new Lock()).exclusive(work);
}

export class FolderClaims {
  /** As of the last review, by owner and path. */
  #kept = new Map<string, WrittenFolder>();

  constructor(private readonly services: Services) {}

  /** It runs at a start, before any job runs or any file is removed, and after definitions have changed. */
  async review(): Promise<void> {
    const { catalog } = this.services;
    const before = this.#kept;
    const wanted = new Map(writtenFolders(catalog).map((one) => [`${one.claimant.ownerId} ${one.path}`, one]));
    this.#kept = wanted;
    const changes = [
      ...[...before].flatMap(([key, one]) => (wanted.has(key) ? [] : { ...one, make: () => this.#release(one) })),
      ...[...wanted].flatMap(([key, one]) =>
        Bun.deepEquals(before.get(key), one) ? [] : { ...one, make: () => this.#claim(one) },
      ),
    ];
    const remote: Promise<void>[] = [];
    for (const { path, make } of changes) {
      const attempt = this.#attempt(path, make);
      if (schemeOf(path) === "file") await attempt;
      else remote.push(attempt);
    }
    if (remote.length > 0) await untilAborted(Promise.all(remote), AbortSignal.timeout(BUCKET_WAIT_MS)).catch(() => {});
  }

  async #claim({ claimant, path, options }: WrittenFolder): Promise<void> {
    const { storage } = this.services;
    const machine = withStore(this.services.machine, options);
    if (claimant.kind !== "catalog") {
      // CREATE has made the folder. If it is missing, this process may only have another working directory.
      const root = placeOf(machine, path) ?? path;
      if (await machine.store.stat(root)) await takeTableClaim(this.services, claimant, options, []);
      return;
    }
    const claim = await readClaim(machine.store, path, claimant.ownerId);
    if (claim && standingOf(machine, path, claim, claimant) === "foreign") {
      storage.foreignFolders.set(path, claimedError(path, claim).message);
    }
    // It will hold stored tables, so it is as private as the data directory.
    machine.disk.makeDirectory(path);
    await takeClaim(machine, path, claimant);
    storage.foreignFolders.delete(path);
  }

  /** What a table has published stays, and so does the claim that says whose it was. */
  async #release({ claimant, path, options }: WrittenFolder): Promise<void> {
    const { machine } = this.services;
    const { store } = withStore(machine, options);
    const root = placeOf(machine, path) ?? path;
    const claim = await readClaim(store, root, claimant.ownerId);
    if (!claim || standingOf(machine, root, claim, claimant) !== "ours" || writesTo(this.services, claim, root)) return;
    const leavesFiles = claim.kind !== "catalog" && (await store.list(root)).some(({ name }) => name !== HIDDEN_FOLDER);
    if (leavesFiles) await writeClaim(store, root, { ...claim, isReleased: true });
    else await removeClaim(store, root, claim.ownerId);
  }

  /** Whoever writes to the folder meets the same trouble, and reports it where the user looks. */
  async #attempt(path: string, work: () => Promise<void>): Promise<void> {
    try {
      await whileClaiming(this.services, path, work);
    } catch (error) {
      this.services.log("warning", `Cannot claim '${path}'. ${messageOf(error)}`);
    }
  }
}

/** As whom a job writes to its sink, if that is a folder. A publisher's claim is made sure of first. */
export async function claimSinkFolder(services: Services, job: Job): Promise<Claimant | undefined> {
  const { catalog } = services;
  const sink = currentSinkTable(services, job);
  if (!isFileTable(sink)) return undefined;
  if (job.role === "inserts") {
    return { ...catalog.identity.get(), ownerId: job.id, kind: "insert", subject: `the job '${job.id}'` };
  }
  const claimant = tableClaimant(catalog, storedTable(services, job.tableId) as MaterializedTable);
  await claimTableFolder(services, claimant, sink.options);
  return claimant;
}

/** A mirror inherits the files of those that wrote to the folder before it. */
export function claimTableFolder(
  services: Services,
  claimant: Claimant,
  options: Options,
  adopts: readonly string[] = [],
): Promise<Claim> {
  return whileClaiming(services, options.path, () => takeTableClaim(services, claimant, options, adopts));
}

async function takeTableClaim(
  services: Services,
  claimant: Claimant,
  options: Options,
  adopts: readonly string[],
): Promise<Claim> {
  const machine = withStore(services.machine, options);
  const { store } = machine;
  try {
    const root = await provideFolder(store, options.path);
    const hasLeft = (claim: Claim): boolean => claim.ownerId !== claimant.ownerId && !writesTo(services, claim, root);
    const former = (await replaceableClaims(machine, root, claimant)).filter(hasLeft);
    const claim = await takeClaim(machine, root, claimant, [...adopts, ...(await ownedFiles(store, root, ...former))]);
    for (const { ownerId } of former) await removeClaim(store, root, ownerId);
    return claim;
  } catch (error) {
    throw unwritable(options.path, error);
  }
}

/** By any spelling of its path. */
function writesTo({ catalog, machine }: Services, { ownerId }: Claim, root: string): boolean {
  return writtenFolders(catalog).some((one) => one.claimant.ownerId === ownerId && placeOf(machine, one.path) === root);
}
