/** A data file of either kind, read by the names that it has itself. */
import { BATCH_ROWS, type Batch } from "../../../../core/batch/batch.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { UserError } from "../../../../core/errors.ts";
import { avro } from "../../../../core/formats/avro/avro.ts";
import { readHeader } from "../../../../core/formats/avro/container.ts";
import { AvroCursor } from "../../../../core/formats/avro/cursor.ts";
import { readRange } from "../../../../core/formats/format/byte-source.ts";
import type { ColumnarScan } from "../../../../core/formats/format/columnar.ts";
import { DecodeError } from "../../../../core/formats/format/decoder.ts";
import type { RowFormat } from "../../../../core/formats/format/format.ts";
import { openParquet } from "../../../../core/formats/parquet/reader.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import { readText, START } from "../../reading/text-pieces.ts";
import type { RawBytes } from "../../reading/text-stream.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { unreadable } from "../../stores/paths.ts";
import type { DataFile, RowMask } from "../contract/files.ts";
import { firstOutside, hasRow, rowsOfMask } from "./masks.ts";
import { avroFields, type StoredField } from "./stored-fields.ts";

/** Its snapshot has expired since it was listed, or else the table is damaged. */
export class MissingFileError extends UserError {
  constructor(path: string) {
    super(`The file '${path}' is missing. Its snapshot may have expired while it was read.`);
  }
}

export interface FileRange {
  readonly fromRow?: number;
  /** This is the first row that is not read. */
  readonly toRow?: number;
  /** Rows that are not wanted. */
  readonly skipped?: RowMask;
}

export interface FileRows {
  readonly batch: Batch;
  /** How many rows of the file have been passed. */
  readonly endRow: number;
  /** How many the hints have left out since the batch before. */
  readonly filteredRows: number;
}

export interface OpenDataFile extends Disposable {
  /** The first row of each part that can be decoded alone, and then the number of rows. */
  readonly starts: readonly number[];
  fields(): StoredField[];
  read(fields: readonly Field[], scan: ColumnarScan, range: FileRange): AsyncIterable<FileRows>;
}

/** The header holds the schema, which is far shorter than this. */
const AVRO_HEADER_BYTES = 1 << 20;

export async function openDataFile(
  store: ObjectStore,
  file: Pick<DataFile, "path" | "format" | "bytes" | "rows">,
): Promise<OpenDataFile> {
  const handle = await store.open(store.resolve(file.path)).catch((error) => {
    throw unreadable(file.path, error);
  });
  if (!handle) throw new MissingFileError(file.path);
  using held = new DisposableStack();
  held.use(handle);
  const source: RawBytes = {
    name: `the file '${file.path}'`,
    size: file.bytes,
    fetch: (start, end) => handle.fetch(start, end),
  };
  const opened = await (file.format === "parquet" ? parquetFile(source) : avroFile(source, file.rows));
  const kept = held.move();
  return { ...opened, [Symbol.dispose]: () => kept.dispose() };
}

type Contents = Omit<OpenDataFile, typeof Symbol.dispose>;

async function parquetFile(source: RawBytes): Promise<Contents> {
  const file = await openParquet({ ...source, read: (start, end) => readRange(source, start, end) });
  const starts = file.firstRows;
  return {
    starts,
    fields: file.columns,
    async *read(fields, scan, { fromRow = 0, toRow = Infinity, skipped }) {
      // The table says which timestamps are instants, whatever the file calls them.
      const request = { ...scan, fetch: source.fetch, timeZone: "UTC", hintTimeZone: scan.timeZone };
      for (let group = 0; group < file.rowGroups; group++) {
        const base = starts[group];
        const end = Math.min(toRow, starts[group + 1]);
        const start = skipped ? firstOutside(skipped, Math.max(fromRow, base), end) : Math.max(fromRow, base);
        if (start >= end) continue;
        const range = { fromRowGroup: group, toRowGroup: group + 1, fromRow: start - base, toRow: end - base };
        const deletedRows = skipped && rowsOfMask(skipped, start, end);
        for await (const { batch, endRow, filteredRows } of file.read(fields, { ...request, ...range, deletedRows })) {
          yield { batch, endRow: base + endRow, filteredRows };
        }
      }
    },
  };
}

async function avroFile(source: RawBytes, rows: number): Promise<Contents> {
  const head = await readRange(source, 0, Math.min(source.size, AVRO_HEADER_BYTES));
  async function* batches(fields: readonly Field[], { kernel, lossyValues }: ColumnarScan): AsyncGenerator<Batch> {
    if (fields.length === 0) {
      for (let row = 0; row < rows; row += BATCH_ROWS)
        yield { length: Math.min(BATCH_ROWS, rows - row), columns: [], weights: null };
      return;
    }
    const format = avro.create(new OptionReader({}), fields) as RowFormat;
    await format.prepare?.();
    const decode = format.decoder({ columns: [...fields.keys()], key: [], timeZone: "UTC", lossyValues });
    const request = { source, charset: format.charset, decode, kernel, cursor: START };
    for await (const { batch } of readText({ ...request, ending: "final", isFinished: async () => true })) yield batch;
  }
  return {
    starts: [0, rows],
    fields() {
      try {
        return avroFields(JSON.parse(readHeader(new AvroCursor(Buffer.from(head))).metadata.get("avro.schema") ?? ""));
      } catch (error) {
        if (!(error instanceof DecodeError || error instanceof SyntaxError)) throw error;
        throw new UserError(`Cannot read ${source.name}: ${error.message}`);
      }
    },
    async *read(fields, scan, { fromRow = 0, toRow = Infinity, skipped }) {
      let base = 0;
      for await (const whole of batches(fields, scan)) {
        const [first, endRow] = [Math.max(base, fromRow), Math.min(base + whole.length, toRow)];
        const isWanted = (row: number): boolean => row >= first && row < endRow && !(skipped && hasRow(skipped, row));
        const kept = rowsWhere(whole.length, (row) => isWanted(base + row));
        const batch = kept.length === whole.length ? whole : gatherBatch(scan.kernel, whole, kept);
        if (first < endRow) yield { batch, endRow, filteredRows: 0 };
        base += whole.length;
        if (base >= toRow) return;
      }
      if (base !== rows)
        throw new UserError(`Cannot read ${source.name}: it has ${base} rows, where its table says ${rows}.`);
    },
  };
}
