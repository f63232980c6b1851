/**
 * Whether a file's record is one that `scan.skip-failed` has passed over. An equal record elsewhere is another one, for
 * the user to decide. But a record may move: its file is renamed, rotated or compressed, or an earlier line is mended. So
 * an equal record in the same file, or at the same offset of another, is taken for one that has left its own place.
 */

import type { RecordMark } from "../../../system/errors.ts";
import { markOf } from "../../reading/bad-records.ts";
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
