/** How a restore hands the paths of a backup's catalogs on to the new data directory. */

import { UserError } from "../../core/errors.ts";
import { isInUse } from "../catalog/sqlite/directory-lock.ts";
import { claimedError, claimsOn, readClaim, standingOf, takeClaim } from "../connectors/folders/claims.ts";
import { withStore } from "../connectors/stores/registry.ts";
import { catalogFolders } from "../ddl/sinks/written-folders.ts";
import { writeLastCommit } from "../storage/directory/last-commit.ts";
import { CATALOG_DEPTH, entriesUnder, looksLikeStoredFile } from "../storage/directory/own-files.ts";
import { Records } from "./records.ts";

/** The two directories would record the same files, and each would remove those that it no longer needs. */
export async function checkCatalogsAreFree({ catalog, machine }: Records): Promise<void> {
  const { disk } = machine;
  for (const { claimant, path } of catalogFolders(catalog)) {
    const { store } = withStore(machine, { path });
    const predecessor = await readClaim(store, path, claimant.ownerId);
    const rival = (await claimsOn(store, path)).find(
      (claim) => standingOf(machine, path, claim, claimant) === "foreign",
    );
    if (rival && !predecessor) throw claimedError(path, rival);
    // With no claim, nothing shows that the server which wrote the files has stopped.
    const isTaken = predecessor
      ? isInUse(predecessor.dataDirectory)
      : entriesUnder(disk, path, "", CATALOG_DEPTH).some(looksLikeStoredFile);
    if (!isTaken) continue;
    throw new UserError(
      `The backup has ${claimant.subject}, whose path ${path} is in use. Two data directories cannot share it. ` +
        (predecessor ? `Stop the server of ${predecessor.dataDirectory}.` : "Stop its server, and move it away."),
    );
  }
}

/** At once, as the old directory could otherwise be started first, and remove files that the new one records. */
export async function takeCatalogsOver(dataDirectory: string): Promise<void> {
  using records = new Records(dataDirectory);
  const { catalog, machine } = records;
  const folders = catalogFolders(catalog);
  if (folders.length === 0) return;
  // A claim holds for as long as this file says that its data directory is there.
  writeLastCommit(machine.disk, dataDirectory, { ...catalog.identity.get(), number: catalog.lastCommit });
  for (const { claimant, path } of folders) {
    machine.disk.makeDirectory(path);
    await takeClaim(withStore(machine, { path }), path, claimant);
  }
}
