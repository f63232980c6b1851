/**
 * gzip, copytruncate and a move to another disk all write a copy first, and take the original away afterwards. A reader
 * that looked in between would count the rows twice. So a new file that is a copy of a known one, so far, is left alone
 * until its writer has had time to finish. If both are still there then, they are two.
 */

import { inParallel } from "../../../system/parallel.ts";
import { PARALLEL_REQUESTS, stampOf } from "../../stores/object-store.ts";
import { HEAD_BYTES, hashOf } from "../table/digest.ts";
import { type FilePosition, type FilePositions, isStarted } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import { type Patience, QUIET_MS } from "../table/patience.ts";
import type { Comparer, Known } from "./comparison.ts";
import type { Findings } from "./identity.ts";
import type { Look } from "./removals.ts";
import { hasSuffixOver } from "./rotation.ts";

/** Many files may share a header. A copy is compared with no more of them than this. */
const MOST_ORIGINALS = 8;
/** A copy is looked at again and again while it grows. So much of it is enough to tell what it is. */
const COMPARED_BYTES = 1 << 20;

export class Copies {
  /** By the split of the original, the path of a copy that the last look left alone. */
  #pending = new Map<string, string>();

  constructor(
    private readonly comparer: Comparer,
    private readonly patience: Patience,
  ) {}

  /** The files that are not to be read yet, with the time for which each must have been quiet. */
  async delays({ positions, listing, findings }: Look): Promise<Map<ListedFile, number>> {
    const { found, others, replaced } = findings;
    const delays = new Map<ListedFile, number>();
    this.#pending = new Map();
    const replacing = new Set(replaced.values());
    const unread = [...others, ...found.values().flatMap(({ file, position }) => (isStarted(position) ? [] : [file]))];
    const fresh = unread.filter(
      (file) => file.size > 0 && !replacing.has(file) && this.patience.isFresh(file, QUIET_MS.log),
    );
    if (fresh.length === 0) return delays;
    const suspects = await this.#suspects(fresh, positions);
    if (suspects.size === 0) return delays;
    const listed = new Map(listing.files.map((file) => [file.name, file]));
    // The findings leave out a file that is at rest.
    const fileOf = (split: string, { name, goneMs }: FilePosition): ListedFile | undefined =>
      found.get(split)?.file ??
      (goneMs !== undefined || findings.vanished.has(split) || replaced.has(split) ? undefined : listed.get(name));
    for (const [file, originals] of suspects) {
      const rank = ([, { name, changedMs }]: Known): number =>
        hasSuffixOver(file.name, name) ? Number.MAX_VALUE : changedMs;
      for (const [split, position] of originals.sort((a, b) => rank(b) - rank(a)).slice(0, MOST_ORIGINALS)) {
        const quietMs = await this.#quietMs(file, position, fileOf(split, position));
        if (!this.patience.isFresh(file, quietMs)) continue;
        delays.set(file, quietMs);
        this.#pending.set(split, file.path);
        break;
      }
    }
    return delays;
  }

  /**
   * Lines may be written, and read, between the copy and the truncation of a log. The copy then holds less than was read,
   * and so does not match the digest. It is the log all the same, with nothing left to read.
   */
  async withTruncated(positions: FilePositions, findings: Findings): Promise<Findings> {
    let result = findings;
    for (const [split, successor] of findings.replaced) {
      const known = positions.get(split) as FilePosition;
      const file = result.others.find(({ path }) => path === this.#pending.get(split));
      if (!file || successor.fileId !== known.fileId || successor.size >= known.size) continue;
      const { digest } = await this.comparer.extentOf(file, known.length);
      if (digest.length === known.length) continue;
      const place = { offset: digest.length, lacksLineEnd: false, hasGrown: false, isDone: true };
      const position = { ...known, ...stampOf(file), ...digest, ...place, name: file.name };
      result = {
        ...result,
        found: new Map(result.found).set(split, { file, position }),
        replaced: new Map([...result.replaced].filter(([other]) => other !== split)),
        others: result.others.filter((other) => other !== file),
      };
    }
    return result;
  }

  /** By new file, the known ones that begin like it. There may be very many, so it is the new ones that are indexed. */
  async #suspects(files: readonly ListedFile[], positions: FilePositions): Promise<Map<ListedFile, Known[]>> {
    const headOf = async (file: ListedFile) => [file, await this.comparer.head(file)] as const;
    const heads = new Map(await inParallel(files, PARALLEL_REQUESTS, headOf));
    const byLength = new Map<number, Map<string, ListedFile[]>>();
    const byHead = (length: number): Map<string, ListedFile[]> =>
      Map.groupBy(files, (file) => hashOf((heads.get(file) as Uint8Array).subarray(0, length)));
    // The start of a copy may be too short to have the original's head, but a rotation keeps the name.
    const byName = Map.groupBy(files, ({ name }) => name.replace(/[-_.][^./]*$/, ""));
    const suspects = new Map<ListedFile, Known[]>();
    for (const known of positions) {
      const { name, head, length } = known[1];
      if (length === 0 || head === "") continue;
      const alike = byLength.getOrInsertComputed(Math.min(length, HEAD_BYTES), byHead).get(head);
      for (const file of alike ?? []) suspects.getOrInsert(file, []).push(known);
      for (const file of byName.get(name) ?? []) suspects.getOrInsert(file, []).push(known);
    }
    return suspects;
  }

  /** 0 unless the file may be a copy of the one at this position. That is `original`, unless it has gone. */
  async #quietMs(file: ListedFile, position: FilePosition, original: ListedFile | undefined): Promise<number> {
    if (!original && position.length < HEAD_BYTES) return 0;
    const { digest, isCutShort } = await this.comparer.extentOf(file, original ? COMPARED_BYTES : position.length);
    if (digest.length === 0 && !isCutShort) return 0;
    const isCopy = original ? await this.comparer.mayBeginWith(original, digest) : digest.length < position.length;
    if (!isCopy) return 0;
    if (isCutShort) return QUIET_MS.log;
    const isNamesake = hasSuffixOver(file.name, position.name) || hasSuffixOver(position.name, file.name);
    return isNamesake || !original ? QUIET_MS.long : QUIET_MS.short;
  }
}
