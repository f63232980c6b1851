import { sliceBatch } from "../../../../core/batch/reshape.ts";
import { columnsRead, renumberColumns } from "../../../../core/types/expression.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import { countRowGroups, readParquet } from "../../../parquet/reader.ts";
import type { OpenFile } from "../../../system/disk.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { digesterAt, nameOf, sourceOf, storedBytes } from "../table/contents.ts";
import { type FilePosition, isStarted, isUnchanged, type Place } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { Patience } from "../table/patience.ts";
import type { FileSettings } from "../table/settings.ts";
import { FileChangedError, type FilePiece, type FileRows, lastPiece, type RowsRequest } from "./file-rows.ts";

export function parquetRows(
  fields: readonly Field[],
  { storedFields, partitionFields, strictOption }: FileSettings,
  { read, kernel, snapshot, retracts }: RowsRequest,
  { disk, timeZone, lossyValues }: ConnectorContext,
  patience: Patience,
): FileRows {
  const indexOf = (column: number): number =>
    fields.findIndex(({ name }) => name === read.relation.columns[column].name);
  // A file may repeat the columns that its folders give.
  const table = { fields: strictOption ? [...storedFields, ...partitionFields] : storedFields, strictOption };
  const hints = read.hints
    .filter((hint) => columnsRead(hint).every((column) => indexOf(column) >= 0))
    .map((hint) => renumberColumns(hint, indexOf));
  let recent: { readonly key: string; readonly blob: Blob } | undefined;
  /** The same one for each chunk of a file, so that its footer is parsed once. */
  const blobOf = ({ path, size, modifiedMs, changedMs, inode }: ListedFile): Blob => {
    const key = `${size} ${modifiedMs} ${changedMs} ${inode} ${path}`;
    if (recent?.key !== key) recent = { key, blob: disk.blob(path) };
    return recent.blob;
  };
  // In a watched folder, a file without its footer is still being written.
  const isWhole = (file: ListedFile, handle: OpenFile): boolean =>
    file.size > 0 && (patience.unfinishedUntilMs(file) === undefined || !lacksFooter(handle, file.size));

  async function* pieces(file: ListedFile, from: FilePosition, stop: Place | undefined): AsyncGenerator<FilePiece> {
    const toRowGroup = stop && stop.rowGroup + Math.sign(stop.offset);
    const request = {
      kernel,
      timeZone,
      lossyValues,
      table,
      hints,
      name: nameOf(file),
      fromRowGroup: from.rowGroup,
      toRowGroup,
    };
    let rowsSeen = 0;
    for await (const { batch, rowGroup, rowGroups, lastOfGroup } of readParquet(blobOf(file), fields, request)) {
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
        const bytesDone = Math.floor((file.size * position.rowGroup) / rowGroups);
        yield { batch: sliceBatch(batch, start, end), position, skippedRows: 0, bytesDone };
      }
      rowsSeen = lastOfGroup ? 0 : rowsSeen + batch.length;
    }
  }

  return {
    async begin(file, handle, from) {
      if (isStarted(from) || !isWhole(file, handle)) return from;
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
      if (!isWhole(file, handle)) return undefined;
      const count = await countRowGroups(blobOf(file), nameOf(file));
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

function lacksFooter(handle: OpenFile, size: number): boolean {
  const [start, end] = [0, Math.max(0, size - 4)].map((position) => {
    const bytes = Buffer.alloc(4);
    return bytes.toString("latin1", 0, handle.read(bytes, position));
  });
  return "PAR1".startsWith(start) && (size <= 4 || end !== "PAR1");
}
