import { readRange } from "../../../../core/formats/format/byte-source.ts";
import type { ColumnarFile, ColumnarFormat } from "../../../../core/formats/format/columnar.ts";
import { withoutUnread } from "../../../../core/plan/members.ts";
import { columnsRead, renumberColumns } from "../../../../core/types/expression.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import { Lru } from "../../../system/lru.ts";
import { FileChangedError, type OpenObject } from "../../stores/object-store.ts";
import { bytesIn, digesterAt, nameOf, rangesOf, stampAsRead, storedBytes } from "../table/contents.ts";
import { type FilePosition, isStarted, isUnchanged, type Place, versionKey } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";
import type { Patience } from "../table/patience.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { type FilePiece, type FileRows, lastPiece, type RowsRequest } from "./file-rows.ts";

export function columnarRows(
  format: ColumnarFormat,
  fields: readonly Field[],
  { partitionFields }: FileSettings,
  { read, kernel, snapshot, retracts }: RowsRequest,
  { store, timeZone, lossyValues }: FileContext,
  patience: Patience,
): FileRows {
  const indexOf = (column: number): number =>
    fields.findIndex(({ name }) => name === read.relation.columns[column].name);
  const hints = read.hints
    .filter((hint) => columnsRead(hint).every((column) => indexOf(column) >= 0))
    .map((hint) => renumberColumns(hint, indexOf));
  const narrowed = fields.map((field) => withoutUnread(field, read.members));
  const recent = new Lru<string, ColumnarFile>(2);
  /** The chunks of a file share it, so that its footer is parsed once. Each read brings a handle of its own. */
  async function open(file: ListedFile, handle?: OpenObject): Promise<ColumnarFile> {
    const key = versionKey(file);
    const source = { ...rangesOf(file, store), ...(handle && bytesIn(file, handle)) };
    return recent.get(key) ?? recent.set(key, await format.open(source, partitionFields));
  }
  // In a watched folder, a file without its footer is still being written.
  async function isWhole(file: ListedFile, handle: OpenObject): Promise<boolean> {
    if (file.size === 0 || patience.unfinishedUntilMs(file) === undefined) return file.size > 0;
    const read = (start: number, end: number): Promise<Uint8Array> => readRange(handle, start, end);
    return !(await format.isUnfinished({ name: nameOf(file), size: file.size, read }));
  }

  async function* pieces(
    file: ListedFile,
    handle: OpenObject,
    from: FilePosition,
    stop: Place | undefined,
  ): AsyncGenerator<FilePiece> {
    const until = stop?.offset ? { toRowGroup: stop.rowGroup + 1, toRow: stop.offset } : { toRowGroup: stop?.rowGroup };
    const range = { fromRowGroup: from.rowGroup, fromRow: from.offset, ...until };
    const fetch: OpenObject["fetch"] = (start, end) => handle.fetch(start, end);
    const opened = await open(file, handle);
    for await (const part of opened.read(narrowed, { kernel, fetch, timeZone, lossyValues, hints, ...range })) {
      // Some ranges are read by the path, which may have come to name another file.
      if (!isUnchanged(await stampAsRead(file, store), file)) throw new FileChangedError(file.path);
      const { rowGroup, endRow, filteredRows, lastOfGroup } = part;
      const columns = part.batch.columns.map((column, index) => ({ ...column, type: fields[index].type }));
      const batch = { ...part.batch, columns };
      const position = { ...from, rowGroup: rowGroup + Number(lastOfGroup), offset: lastOfGroup ? 0 : endRow };
      const bytesDone = Math.floor((file.size * position.rowGroup) / opened.rowGroups);
      yield { batch, position, skippedRows: 0, filteredRows, bytesDone };
    }
  }

  return {
    async begin(file, handle, from) {
      if (isStarted(from) || !(await isWhole(file, handle))) return from;
      // A query keeps no position, and reads too few of the bytes to pay for hashing them all.
      if (snapshot && !retracts) return { ...from, length: file.size };
      return { ...from, ...(await digesterAt(storedBytes(bytesIn(file, handle)), file.size)).digest };
    },

    async *read(file, handle, from, until) {
      let position = from;
      for await (const piece of isStarted(from) ? pieces(file, handle, from, until?.isDone ? undefined : until) : []) {
        position = piece.position;
        yield piece;
      }
      const unfinishedUntilMs = isStarted(from) ? undefined : patience.unfinishedUntilMs(file);
      yield lastPiece(file, { ...position, isDone: true }, unfinishedUntilMs, until);
    },

    chunkAt: ({ rowGroup }) => rowGroup,

    rangesOf: async (file, rowGroup) =>
      (await open(file)).rangesOf(rowGroup, fields, { kernel, timeZone, lossyValues, hints }),

    async divide(file, handle) {
      if (!(await isWhole(file, handle))) return undefined;
      const count = (await open(file, handle)).rowGroups;
      return {
        count,
        startOf: async (rowGroup) => (rowGroup < count ? { rowGroup, offset: 0 } : undefined),
        enter: async (position) => position,
        splice:
          (own) =>
          ({ rowGroup, offset }) => ({ ...own, rowGroup, offset }),
        async *between(position, rowGroup) {
          const end = { rowGroup, offset: 0 };
          yield* pieces(file, handle, position, end);
          // The hints may have ruled out the last groups.
          const bytesDone = Math.floor((file.size * rowGroup) / count);
          yield { batch: null, position: { ...position, ...end }, skippedRows: 0, bytesDone };
        },
      };
    },
  };
}
