/**
 * Whether a file's record is one that `scan.skip-failed` has passed over. An equal record elsewhere is another one, for
 * the user to decide. But a record may move: its file is renamed, rotated or compressed, or an earlier line is mended. So
 * an equal record in the same file, or at the same offset of another, is taken for one that has left its own place.
 */

import { UserError } from "../../../../core/errors.ts";
import type { RecordMark } from "../../../system/errors.ts";
import { politely } from "../../../system/turns.ts";
import { markOf } from "../../reading/bad-records.ts";
import { type Passing, readText, type TextRequest } from "../../reading/text-pieces.ts";
import { stampOf } from "../../stores/object-store.ts";
import { bytesIn, bytesOf, contentsOf, leniently, openFile } from "../table/contents.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";

export async function isPassedOver(
  record: RecordMark,
  marks: readonly RecordMark[],
  format: FileSettings["format"],
  context: FileContext,
): Promise<boolean> {
  const equal = marks.filter(({ digest }) => digest === record.digest);
  if (equal.some(({ split, offset }) => split === record.split && offset === record.offset)) return true;
  for (const mark of equal) {
    const isNear = mark.split === record.split || mark.offset === record.offset;
    if (isNear && !(await isInPlace(mark, format, context))) return true;
  }
  return false;
}

/**
 * The marks as they now lie in the text that the request reads. Only a decoder of every column sees where a record has
 * moved to, so a file in which one has left its place is read twice.
 */
export async function presentMarks(
  request: TextRequest & { readonly passing: Passing },
  format: FileSettings["format"],
  context: FileContext,
): Promise<readonly RecordMark[]> {
  const { marks, split, decodeWhole } = request.passing;
  const moved = new Set<string>();
  for (const mark of marks) {
    if (mark.split === split && !(await isInPlace(mark, format, context))) moved.add(mark.digest);
  }
  if (moved.size === 0) return marks;
  const found = [...marks];
  const onBad = (record: RecordMark): void => {
    if (moved.has(record.digest)) found.push(record);
  };
  const always = async (): Promise<boolean> => true;
  const passing = { ...request.passing, marks: [], includes: always, onBad };
  try {
    for await (const _ of politely(readText({ ...request, decode: decodeWhole, passing, isFinished: always })));
  } catch (error) {
    // The reading that follows reports it, in its turn.
    if (!(error instanceof UserError)) throw error;
  }
  return found.sort((a, b) => a.offset - b.offset);
}

async function isInPlace(mark: RecordMark, format: FileSettings["format"], { store }: FileContext): Promise<boolean> {
  const { split: path, offset, length } = mark;
  const info = await store.stat(path);
  if (!info || info.isFolder) return false;
  const file = { ...stampOf(info), path, name: path };
  using handle = await openFile(file, store);
  if (!handle) return false;
  const bytes = await bytesOf(leniently(contentsOf(bytesIn(file, handle), format)), offset, offset + length);
  return markOf(path, offset, bytes).digest === mark.digest;
}
