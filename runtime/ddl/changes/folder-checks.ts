/** Whether a materialized table or a catalog may have a folder. These only look; `FolderClaims` makes the claims. */

import { basename, isAbsolute, join, relative, sep } from "node:path";
import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isLive, ROLES } from "../../catalog/jobs/job.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import {
  type CatalogObject,
  fullName,
  isMaterialized,
  type MaterializedTable,
  type Table,
} from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { choiceOf, GLOB_OPTION } from "../../connectors/filesystem/table/listing.ts";
import {
  type Claim,
  type Claimant,
  claimedError,
  claimsOn,
  readClaim,
  standingOf,
} from "../../connectors/folders/claims.ts";
import { HIDDEN_FOLDER } from "../../connectors/folders/hidden-folder.ts";
import { ownedFiles, publishedEntries } from "../../connectors/folders/published-files.ts";
import { notAFolder } from "../../connectors/folders/roots.ts";
import { isFileTable } from "../../connectors/registry.ts";
import type { ObjectStore, WithStore } from "../../connectors/stores/object-store.ts";
import { ancestorsOf, contains, joinPath, unlessRefused, unreadable } from "../../connectors/stores/paths.ts";
import { withStore } from "../../connectors/stores/registry.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import type { Services } from "../../services/services.ts";
import { STORED_FOLDERS, startOf } from "../../storage/directory/own-files.ts";
import type { Machine } from "../../system/machine.ts";
import type { PlannedTable } from "../materialized/materialized.ts";
import { isSameDestination, placeOf } from "../sinks/destinations.ts";
import { catalogClaimant, tableClaimant, writtenFolders } from "../sinks/written-folders.ts";
import { DependantsError } from "./dependants.ts";

type World = Pick<Services, "catalog" | "machine">;

/** What is left to check once the catalog has no objection. It asks the store, so it runs outside any transaction. */
export type ContentsCheck = () => Promise<void>;

/** What a new file system has in it, and mtbin's own notes. */
const NO_CONTENT = ["lost+found", HIDDEN_FOLDER];

/** Returns the folder, with its links resolved, unless it is in a bucket. There each mirror claims a folder of its own. */
export function checkCatalogFolder(
  world: World,
  name: string,
  options: Options,
): { root: string | undefined; checkContents: ContentsCheck } {
  const { catalog, machine } = world;
  const [{ path }, files] = [options, withStore(machine, options)];
  const root = files.store.resolve(path);
  const claimant = catalogClaimant(catalog, name);
  checkApart(world, path, root, () => false);
  // A reader may still hold the files of a catalog that has just been dropped.
  const startIds = new Set<string | undefined>(catalog.identity.startIds());
  const isOwn = (file: string): boolean => startIds.has(startOf(joinPath(root, file)));
  return {
    root: files.store.isBucket ? undefined : root,
    checkContents: () => checkUnused(files, path, root, claimant, isOwn),
  };
}

/** For a new table, or a new version of one. A RESUME may give another path. */
export function checkTableFolder(
  world: World,
  { table, program }: Pick<PlannedTable, "table" | "program">,
  path = table.options.path,
): ContentsCheck {
  const { catalog, machine } = world;
  const checkUnread = (written: string, place: string): void => {
    const source = filesReadBy(world, table.id, [program]).find((one) => mayRead(machine, one.options, place));
    if (!source) return;
    throw new UserError(
      `The path '${written}' overlaps '${source.options.path}', which its query reads as '${source.name}'. ` +
        "Give the table a folder of its own.",
    );
  };
  // Only under a catalog's `path` does a table's stored folder have an absolute one.
  if (isAbsolute(table.layout.directory)) checkUnread(table.layout.directory, table.layout.directory);
  if (!isFileTable(table)) return async () => {};
  const files = withStore(machine, { ...table.options, path });
  const root = files.store.resolve(path);
  const claimant = tableClaimant(catalog, table);
  checkUnread(path, root);
  const current = catalog.objects.byId(table.id);
  if (current && isMaterialized(current) && isFileTable(current) && placeOf(machine, current.options.path) === root) {
    const isShareable = mayShareFolder(catalog, current, table);
    return async () => (isShareable ? undefined : checkUnpublished(files.store, table, root));
  }
  checkApart(world, path, root, ({ ownerId }, place) => ownerId === table.id && place === root);
  return async () => {
    const replaced = await replaceableClaims(files, root, claimant);
    const inherited = new Set(await ownedFiles(files.store, root, ...replaced));
    const isLeftOver = (file: string): boolean => replaced.length > 0 && /^[._]/.test(basename(file));
    await checkUnused(files, path, root, claimant, (file) => inherited.has(file) || isLeftOver(file));
  };
}

/** For a table that is read through files, whose path may have changed: none of its readers may publish there. */
export function checkSourceFolder(world: World, source: Table): void {
  const { catalog, machine } = world;
  const root = isFileTable(source) ? placeOf(machine, source.options.path) : undefined;
  const current = catalog.objects.byId(source.id);
  const isSame = (key: string): boolean => current?.kind === "table" && current.options[key] === source.options[key];
  if (root === undefined || ["path", GLOB_OPTION].every(isSame)) return;
  for (const table of catalog.objects.all().filter(isMaterialized).filter(isFileTable)) {
    const place = placeOf(machine, table.options.path);
    if (place === undefined || !mayRead(machine, source.options, place)) continue;
    const programs = catalog.jobs.refreshing(table.id).map(({ program }) => program);
    if (!filesReadBy(world, table.id, programs).some(({ id }) => id === source.id)) continue;
    throw new UserError(
      `The path '${source.options.path}' overlaps '${table.options.path}', where ${fullName(table.name)} writes ` +
        "what it reads from this table.",
    );
  }
}

/** For REPLACE TABLE, which removes no file, so that the old rows would be read as the new table's. */
export async function checkReplacedFolder(
  machine: Machine,
  replaced: CatalogObject | undefined,
  table: Table,
): Promise<void> {
  if (replaced?.kind !== "table" || !isFileTable(replaced) || !isFileTable(table)) return;
  if (!isSameDestination(machine, replaced.options, table.options)) return;
  const { path } = table.options;
  const { store } = withStore(machine, table.options);
  const file = (await publishedEntries(store, store.resolve(path))).find((entry) => !/^[._]/.test(entry));
  if (file === undefined) return;
  throw new UserError(
    `The folder '${path}' holds '${file}', whose rows would stay in '${table.name[2]}' beside the new ones. ` +
      "Use INSERT OVERWRITE, or give a new path.",
  );
}

/** The claims that mirrors of this data directory have left on a folder. The next mirror there replaces their files. */
export async function replaceableClaims(machine: WithStore, root: string, claimant: Claimant): Promise<Claim[]> {
  if (claimant.kind !== "mirror") return [];
  return (await claimsOn(machine.store, root)).filter(
    (claim) => claim.kind === "mirror" && standingOf(machine, root, claim, claimant) === "ours",
  );
}

/** A stream takes no file back, so one that starts again in another format would leave every row there twice. */
function mayShareFolder(catalog: Catalog, current: MaterializedTable, next: MaterializedTable): boolean {
  const [before, after] = [current, next].map((table) => tableClaimant(catalog, table).kind);
  if (after === "mirror" || runsOnFlink(current) || runsOnFlink(next)) return true;
  return before === after && current.options.format === next.options.format;
}

async function checkUnpublished(store: ObjectStore, next: MaterializedTable, root: string): Promise<void> {
  const claim = await readClaim(store, root, next.id);
  const [file] = claim ? await ownedFiles(store, root, claim) : [];
  if (file === undefined) return;
  throw new UserError(
    `The table '${next.name[2]}' would publish all its rows again, beside those in '${file}'. Give it a new path.`,
  );
}

/** The tables of files that feed a table's programs, also through other materialized tables and INSERT jobs. */
function filesReadBy(
  { catalog }: World,
  tableId: string,
  programs: readonly Program[],
): { id: string; name: string; options: Options }[] {
  const reached = new Set([tableId]);
  const visit = ({ sources }: Program): ReturnType<typeof filesReadBy> =>
    Object.values(sources).flatMap((source) => {
      const id = source.tableId;
      const table = source.kind === "connector" ? currentConnectorTable({ catalog }, source) : undefined;
      const writers = reached.has(id)
        ? []
        : catalog.jobs.writing(id).filter((job) => ROLES[job.role].isDerived || isLive(job));
      reached.add(id);
      const upstream = writers.flatMap(({ program }) => visit(program));
      return table && isFileTable(table) ? [{ id, name: table.name, options: table.options }, ...upstream] : upstream;
    });
  return programs.flatMap(visit);
}

/** From the data directory, and from all else that this one writes. */
function checkApart(
  { catalog, machine }: World,
  path: string,
  root: string,
  isItself: (claimant: Claimant, place: string | undefined) => boolean,
): void {
  const data = placeOf(machine, machine.paths.dataDirectory) ?? machine.paths.dataDirectory;
  if (contains(root, data) || STORED_FOLDERS.some(([folder]) => overlap(root, placeOf(machine, join(data, folder))))) {
    throw new UserError(`The path '${path}' overlaps the data directory. Give a folder of its own.`);
  }
  for (const other of writtenFolders(catalog)) {
    const place = placeOf(machine, other.path);
    if (!overlap(root, place) || isItself(other.claimant, place)) continue;
    const relation = place === root ? "is" : `overlaps '${other.path}',`;
    // The same `apply` may go on to drop the other owner, or to move it.
    throw new DependantsError(
      `The path '${path}' ${relation} the folder of ${other.claimant.subject}. Give a folder of its own.`,
    );
  }
}

/** No other data directory may have claimed it, a folder above it or one below, and it may hold only `isAllowed` files. */
async function checkUnused(
  machine: WithStore,
  path: string,
  root: string,
  claimant: Claimant,
  isAllowed: (file: string) => boolean,
): Promise<void> {
  const { store } = machine;
  const checkUnclaimed = async (folder: string): Promise<void> => {
    const claim = (await unlessRefused(claimsOn(store, folder))).find(
      (one) => standingOf(machine, folder, one, claimant) === "foreign",
    );
    if (claim) throw claimedError(folder, claim);
  };
  const adviceOn = async (file: string): Promise<string> => {
    for (const claim of await claimsOn(store, root)) {
      if (!(await ownedFiles(store, root, claim)).includes(file)) continue;
      return (
        `which ${claim.subject} has left there. It may be the last copy of its rows, so mtbin does not replace it. ` +
        "Empty the folder, or give a new one."
      );
    }
    return `and ${claimant.subject} needs a folder to itself. Give a new or empty one.`;
  };
  const visit = async (folder: string, prefix: string): Promise<void> => {
    await checkUnclaimed(folder);
    for (const entry of await store.list(folder)) {
      if (NO_CONTENT.includes(entry.name)) continue;
      const [file, place] = [prefix + entry.name, joinPath(folder, entry.name)];
      if ((await entry.stat())?.isFolder && store.resolve(place, "unchecked") === place) await visit(place, `${file}/`);
      else if (!isAllowed(file))
        throw new UserError(`The folder '${path}' already holds '${file}', ${await adviceOn(file)}`);
    }
  };
  try {
    for (const above of ancestorsOf(root)) await checkUnclaimed(above);
    if ((await store.stat(root))?.isFolder === false) throw notAFolder(root);
    await visit(root, "");
  } catch (error) {
    throw unreadable(path, error);
  }
}

/** Whether a table of files could read one that is written in this place. Its glob may never lead there. */
function mayRead(machine: Machine, options: Options, place: string): boolean {
  const root = placeOf(machine, options.path);
  if (root === undefined || !overlap(place, root)) return false;
  const { glob } = choiceOf(new OptionReader(options));
  return !glob || contains(place, root) || glob.enters(relative(root, place).replaceAll(sep, "/"));
}

function overlap(a: string, b: string | undefined): boolean {
  return b !== undefined && (contains(a, b) || contains(b, a));
}
