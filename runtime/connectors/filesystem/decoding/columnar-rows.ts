import { sliceBatch } from "../../../../core/batch/reshape.ts";
import type { ColumnarFile, ColumnarFormat } from "../../../../core/formats/format/columnar.ts";
import { columnsRead, renumberColumns } from "../../../../core/types/expression.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import type { OpenFile } from "../../../system/disk.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { digesterAt, nameOf, rangesOf, sourceOf, storedBytes } from "../table/contents.ts";
import { type FilePosition, isStarted, isUnchanged, type Place } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { Patience } from "../table/patience.ts";
import type { FileSettings } from "../table/settings.ts";
import { FileChangedError, type FilePiece, type FileRows, lastPiece, type RowsRequest } from "./file-rows.ts";

export function columnarRows(
  format: ColumnarFormat,
  fields: readonly Field[],
  { partitionFields }: FileSettings,
  { read, kernel, snapshot, retracts }: RowsRequest,
  { disk, timeZone, lossyValues }: ConnectorContext,
  patience: Patience,
): FileRows {
  const indexOf = (column: number): number =>
    fields.findIndex(({ name }) => name === read.relation.columns[column].name);
  const hints = read.hints
    .filter((hint) => columnsRead(hint).every((column) => indexOf(column) >= 0))
    .map((hint) => renumberColumns(hint, indexOf));
  let recent: { readonly key: string; readonly opened: ColumnarFile } | undefined;
  /** The chunks of a file share it, so that its footer is parsed once. */
  async function open(file: ListedFile): Promise<ColumnarFile> {
    const { path, size, modifiedMs, changedMs, inode } = file;
    const key = `${size} ${modifiedMs} ${changedMs} ${inode} ${path}`;
    if (recent?.key === key) return recent.opened;
    const blob = disk.blob(path);
    const source = {
      name: nameOf(file),
      size: blob.size,
      read: (start: number, end: number) => blob.slice(start, end).bytes(),
    };
    const opened = await format.open(source, partitionFields);
    recent = { key, opened };
    return opened;
  }
  // In a watched folder, a file without its footer is still being written.
  const isWhole = async (file: ListedFile, handle: OpenFile): Promise<boolean> =>
    file.size > 0 &&
    (patience.unfinishedUntilMs(file) === undefined || !(await format.isUnfinished(rangesOf(file, handle))));

  async function* pieces(file: ListedFile, from: FilePosition, stop: Place | undefined): AsyncGenerator<FilePiece> {
    const toRowGroup = stop && stop.rowGroup + Math.sign(stop.offset);
    const scan = { kernel, timeZone, lossyValues, hints, fromRowGroup: from.rowGroup, toRowGroup };
    const opened = await open(file);
    let rowsSeen = 0;
    for await (const { batch, rowGroup, lastOfGroup } of opened.read(fields, scan)) {
      // The library reads by the path, which may have come to name another file.
      if (!isUnchanged(disk.stat(file.path), file)) throw new FileChangedError();
      const start = rowGroup === from.rowGroup ? Math.max(0, from.offset - rowsSeen) : 0;
      const end = rowGroup === stop?.rowGroup ? Math.min(batch.length, stop.offset - rowsSeen) : batch.length;
      const isGroupDone = lastOfGroup && end === batch.length;
      if (start < end) {
        const position = {
          ...from,
          rowGroup: rowGroup + Number(isGroupDone),
          offset: isGroupDone ? 0 : rowsSeen + end,
        };
        const bytesDone = Math.floor((file.size * position.rowGroup) / opened.rowGroups);
        yield { batch: sliceBatch(batch, start, end), position, skippedRows: 0, bytesDone };
      }
      rowsSeen = lastOfGroup ? 0 : rowsSeen + batch.length;
    }
  }

  return {
    async begin(file, handle, from) {
      if (isStarted(from) || !(await isWhole(file, handle))) return from;
      // A query keeps no position, and reads too few of the bytes to pay for hashing them all.
      if (snapshot && !retracts) return { ...from, length: file.size };
      return { ...from, ...(await digesterAt(storedBytes(sourceOf(file, handle)), file.size)).digest };
    },

    async *read(file, _handle, from, until) {
      let position = from;
      for await (const piece of isStarted(from) ? pieces(file, from, until?.isDone ? undefined : until) : []) {
        position = piece.position;
        yield piece;
      }
      const unfinishedUntilMs = isStarted(from) ? undefined : patience.unfinishedUntilMs(file);
      yield lastPiece(file, { ...position, isDone: true }, unfinishedUntilMs, until);
    },

    chunkAt: ({ rowGroup }) => rowGroup,

    async divide(file, handle) {
      if (!(await isWhole(file, handle))) return undefined;
      const count = (await open(file)).rowGroups;
      return {
        count,
        startOf: (rowGroup) => (rowGroup < count ? { rowGroup, offset: 0 } : undefined),
        enter: async (position) => position,
        splice:
          (own) =>
          ({ rowGroup, offset }) => ({ ...own, rowGroup, offset }),
        async *between(position, rowGroup) {
          const end = { rowGroup, offset: 0 };
          yield* pieces(file, position, end);
          // The hints may have ruled out the last groups.
          const bytesDone = Math.floor((file.size * rowGroup) / count);
          yield { batch: null, position: { ...position, ...end }, skippedRows: 0, bytesDone };
        },
      };
    },
  };
}
