/** What becomes of the rows of a file that has gone. They are history and stay, unless something took the file's place. */

import { dirname } from "node:path";
import { isExpired, type Position } from "../../connector/source.ts";
import { isSameDigest } from "../table/digest.ts";
import { type FilePosition, type FilePositions, isStarted, isUnchanged } from "../table/file-position.ts";
import { type Listing, leadsTo, listTable } from "../table/listing.ts";
import { overwriteTest } from "../table/overwrite-log.ts";
import { isPartitionFolder } from "../table/partitions.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { type Findings, type Found, identify } from "./identity.ts";

/** A program may empty a partition this long before it fills it again. A file that comes later is a late one. */
const REFILL_MS = 24 * 3_600_000;
/** A program that writes a partition's new files first removes the old ones within this time. */
const SWAP_MS = 2000;

export interface Look {
  readonly positions: FilePositions;
  readonly listing: Listing;
  readonly findings: Findings;
  /** When the files that have vanished were last seen, if that is known. */
  readonly seenMs?: number;
}

/** By split, a sentence on why the rows that were read of it no longer hold. */
export async function retractions(
  look: Look,
  settings: FileSettings,
  context: FileContext,
): Promise<Map<string, string>> {
  const { positions, listing, findings } = look;
  const reasons = new Map<string, string>();
  for (const [split, { path }] of findings.replaced)
    reasons.set(split, `The file '${path}' changed after it was read.`);
  const gone = [...positions].filter(([split, known]) => {
    const found = findings.found.get(split);
    return isStarted(known) && !reasons.has(split) && (found ? isExpired(found.position) : true);
  });
  if (gone.length === 0) return reasons;
  const overwritten = await overwrittenFolders(look, context);
  const replaced = await replacedFolders(look, context);
  if (!settings.retractsRemoved && overwritten.size + replaced.size === 0) return reasons;
  for (const [split, { name }] of gone) {
    const path = listing.pathOf(name);
    if (settings.retractsRemoved) {
      reasons.set(split, `The file '${path}' has been removed.`);
    } else if (overwritten.has(dirname(path))) {
      reasons.set(split, `The file '${path}' has been overwritten.`);
    } else if (replaced.has(partitionFolderOf(path))) {
      reasons.set(split, `The file '${path}' has been replaced, with all others of its folder.`);
    }
  }
  return reasons;
}

/** The folders from which an overwrite has just taken a file. It stands for all their rows, the expired ones too. */
async function overwrittenFolders(
  { positions, listing, findings }: Look,
  { store }: FileContext,
): Promise<Set<string>> {
  const wasOverwritten = overwriteTest(store);
  const folders = new Set<string>();
  for (const split of [...findings.vanished.keys(), ...findings.replaced.keys()]) {
    const { name, changedMs } = positions.get(split) as FilePosition;
    const path = listing.pathOf(name);
    if (await wasOverwritten(path, changedMs)) folders.add(dirname(path));
  }
  return folders;
}

/** The `key=value` folders that have lost all their files, and have others. */
async function replacedFolders(
  { positions, listing, findings, seenMs }: Look,
  { clock, store }: FileContext,
): Promise<Set<string>> {
  const nowMs = clock.nowMs();
  const folderOf = ({ name }: { name: string }): string => partitionFolderOf(listing.pathOf(name));
  const touched = new Set([...findings.others, ...findings.vanished.values()].map(folderOf));
  touched.delete("");
  if (touched.size === 0) return touched;
  const isRemoved = ([split, known]: [string, FilePosition]): boolean =>
    isStarted(known) &&
    !findings.found.has(split) &&
    !findings.replaced.has(split) &&
    nowMs - (known.goneMs ?? nowMs) < REFILL_MS;
  const removed = Map.groupBy(
    positions
      .entries()
      .filter(isRemoved)
      .map(([, known]) => known),
    folderOf,
  );
  const kept = Map.groupBy(
    findings.found.values().map(({ position }) => position),
    folderOf,
  );
  const others = new Set(findings.others.map(folderOf));
  const isReplaced = async (folder: string): Promise<boolean> => {
    const [old, present] = [removed.get(folder), kept.get(folder)];
    if (!old || !present) return old !== undefined && others.has(folder);
    // A look may have come between the writing of the new files and the removal of the old.
    // A bucket does not say when an object went, so it is taken to have gone as early as it can have.
    const removedMs = (store.isBucket ? seenMs : (await store.stat(folder))?.changedMs) ?? Infinity;
    const lastFoundMs = old.reduce((last, { foundMs = 0 }) => Math.max(last, foundMs), 0);
    return present.every(({ foundMs = 0, changedMs }) => foundMs > lastFoundMs && removedMs - changedMs <= SWAP_MS);
  };
  for (const folder of touched) if (!(await isReplaced(folder))) touched.delete(folder);
  return touched;
}

/** Whether one of the files is in a `key=value` folder that has lost some. */
export function mayBeRefilled(positions: FilePositions, listing: Listing): boolean {
  const folders = new Set(listing.files.map(({ path }) => partitionFolderOf(path)));
  folders.delete("");
  const hasLeftOne = ({ name, goneMs }: FilePosition): boolean =>
    goneMs !== undefined && folders.has(partitionFolderOf(listing.pathOf(name)));
  return folders.size > 0 && positions.values().some(hasLeftOne);
}

/** Whether a file is so new that it may yet turn out to replace the others of its folder. */
export function mayReplace({ foundMs, changedMs }: FilePosition, nowMs: number): boolean {
  return foundMs !== undefined && Math.abs(nowMs - changedMs) <= SWAP_MS;
}

/** Once a FLUSH has seen new files beside the old ones, they replace nothing. Only recent ones still could. */
export function withoutReplacements(findings: Findings, nowMs: number): Findings {
  const settle = ({ file, position }: Found): Found => {
    if (!mayReplace(position, nowMs)) return { file, position };
    const { foundMs: _, ...settled } = position;
    return { file, position: settled };
  };
  return { ...findings, found: new Map(findings.found.entries().map(([split, one]) => [split, settle(one)])) };
}

/** The innermost `key=value` folder above a file, or "". */
function partitionFolderOf(path: string): string {
  const folders = path.split(/(?<=[\\/])/).slice(0, -1);
  return folders.slice(0, folders.findLastIndex(isPartitionFolder) + 1).join("");
}

/** By split, a sentence on each file that went once it had been compressed, after both had been read. */
export function doubledByCompression({ findings }: Look): Map<string, string> {
  if (findings.vanished.size === 0) return new Map();
  const byName = new Map(findings.found.values().map(({ position }) => [position.name, position]));
  const doubled = [...findings.vanished].filter(([, original]) => {
    const packed = byName.get(`${original.name}.gz`) ?? byName.get(`${original.name}.zst`);
    return isStarted(original) && packed && isSameDigest(packed, original);
  });
  return new Map(doubled.map(([split, { name }]) => [split, `The file '${name}' has been compressed.`]));
}

/** A sentence on a file whose rows stay, and which a reader that began now would not find. */
export async function findLostFile(
  settings: FileSettings,
  all: ReadonlyMap<string, Position>,
  context: FileContext,
): Promise<string | undefined> {
  const positions = all as FilePositions;
  const started = [...positions.values()].filter(isStarted);
  if (started.length === 0 || settings.retractsRemoved) return undefined;
  const near = await listTable(settings, context.store, leadsTo(started.map(({ name }) => name)), "may be missing");
  const byName = new Map(near.files.map((file) => [file.name, file]));
  const isInPlace = (known: FilePosition): boolean => !isExpired(known) && isUnchanged(byName.get(known.name), known);
  if (started.every(isInPlace)) return undefined;

  const listing = await listTable(settings, context.store, undefined, "may be missing");
  const findings = await identify(positions, listing, settings, context);
  const look = { positions, listing, findings };
  const retracted = new Map([...(await retractions(look, settings, context)), ...doubledByCompression(look)]);
  for (const [split, known] of positions) {
    const found = findings.found.get(split);
    if (!isStarted(known) || retracted.has(split) || (found && !isExpired(found.position))) continue;
    return `The file '${known.name}' of '${settings.path}' has been ${found ? "rotated away" : "deleted"} since it was read.`;
  }
  return undefined;
}
