/**
 * Deleted rows as files: a deletion vector in version 3, and before that a position delete file, for each data file.
 *
 *   Puffin   "PFA1" | vector... | "PFA1" | JSON | length of the JSON:i32 LE | flags:i32 | "PFA1"
 */

import { BATCH_ROWS, type Batch } from "../../../../core/batch/batch.ts";
import { integerColumn } from "../../../../core/batch/integers.ts";
import { splitBatch } from "../../../../core/batch/reshape.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import type { RowDeletion } from "../../lake/contract/table.ts";
import { encodeVector } from "../../lake/files/deletion-vectors.ts";
import { countRows } from "../../lake/files/masks.ts";
import { encodeLakeParquet } from "../../lake/files/write-parquet.ts";
import type { Entry } from "../manifests/reading.ts";
import { Content, type FileRecord, partitionRecord } from "../manifests/records.ts";
import { type DeleteContext, type DeletedRows, POSITION_FIELDS } from "./deleted-rows.ts";
import { DELETED_PATH_ID, type IcebergFile, referencedBy } from "./files.ts";

const PUFFIN_MAGIC = Buffer.from("PFA1");
/** The reserved field that a vector is about. */
const ROW_POSITION_ID = 2147483645;
/** A position delete file of so few rows is always copied into the next, so that most data files have one. */
const FEW_POSITIONS = 4096;

export interface Deletion extends RowDeletion {
  readonly file: IcebergFile;
}

export interface NewDeletes {
  /** One for each deletion: its record, and the entries that it takes the place of for that data file. */
  readonly records: readonly { readonly record: FileRecord; readonly replaces: readonly Entry[] }[];
  /** By path. */
  readonly files: ReadonlyMap<string, Uint8Array>;
}

/** All in one Puffin file. */
export function encodeVectors(deletions: readonly Deletion[], path: string): NewDeletes {
  let end = PUFFIN_MAGIC.length;
  const vectors = deletions.map(({ file, all }) => {
    const bytes = encodeVector(all, "wide");
    end += bytes.length;
    return { file, bytes, offset: end - bytes.length, rows: countRows(all) };
  });
  const blobs = vectors.map(({ file, bytes: { length }, offset, rows }) => ({
    ...{
      type: "deletion-vector-v1",
      fields: [ROW_POSITION_ID],
      "snapshot-id": -1,
      "sequence-number": -1,
      offset,
      length,
    },
    properties: { "referenced-data-file": file.path, cardinality: String(rows) },
  }));
  const footer = Buffer.from(JSON.stringify({ blobs, properties: { "created-by": "mtbin" } }));
  const lengthAndFlags = new Uint8Array(Int32Array.of(footer.length, 0).buffer);
  const puffin = Buffer.concat([
    PUFFIN_MAGIC,
    ...vectors.map(({ bytes }) => bytes),
    PUFFIN_MAGIC,
    footer,
    lengthAndFlags,
    PUFFIN_MAGIC,
  ]);
  const records = vectors.map(({ file, bytes, offset, rows }) => ({
    record: {
      ...recordFor(file, path, rows, puffin),
      file_format: "PUFFIN",
      content_offset: BigInt(offset),
      content_size_in_bytes: BigInt(bytes.length),
    },
    replaces: file.applied.filter((entry) => entry.file.content === Content.PositionDeletes),
  }));
  return { records, files: new Map([[path, puffin]]) };
}

/** Each takes in its data file's smaller ones, so that a data file has a few of doubling sizes. */
export async function encodePositions(
  deletions: readonly Deletion[],
  newPath: () => string,
  known: DeletedRows,
  context: DeleteContext,
): Promise<NewDeletes> {
  const files = new Map<string, Uint8Array>();
  const records = await Array.fromAsync(deletions, async ({ file, added }) => {
    const own = file.applied.filter(
      (entry) => entry.file.content === Content.PositionDeletes && referencedBy(entry.file),
    );
    const replaces: Entry[] = [];
    let positions = Array.from(added);
    for (const entry of own.sort((a, b) => Number(a.file.record_count - b.file.record_count))) {
      if (entry.file.record_count > Math.max(FEW_POSITIONS, positions.length)) break;
      positions = positions.concat(await known.positionsIn(context, entry.file, file.path));
      replaces.push(entry);
    }
    const sorted = Int32Array.from(positions).sort();
    const { bytes } = encodeLakeParquet(context.kernel, POSITION_FIELDS, positionBatches(file.path, sorted), {
      storedAs: () => undefined,
    });
    const bounds = [{ key: DELETED_PATH_ID, value: Buffer.from(file.path) }];
    const record = { ...recordFor(file, newPath(), sorted.length, bytes), lower_bounds: bounds, upper_bounds: bounds };
    files.set(record.file_path, bytes);
    known.rememberPositions(record, file.path, positions);
    return { record, replaces };
  });
  return { records, files };
}

function positionBatches(path: string, positions: Int32Array): Batch[] {
  const [paths, numbers] = POSITION_FIELDS.map(({ type }) => type);
  const fullPaths = constantColumn(paths, path, Math.min(BATCH_ROWS, positions.length));
  const all = integerColumn(numbers, positions.length, (row) => positions[row]);
  return Array.from(splitBatch({ length: positions.length, columns: [all], weights: null }), ({ length, columns }) => ({
    length,
    columns: [length === fullPaths.length ? fullPaths : constantColumn(paths, path, length), ...columns],
    weights: null,
  }));
}

function recordFor(
  { path: referenced, partition }: IcebergFile,
  path: string,
  rows: number,
  bytes: Uint8Array,
): FileRecord {
  return {
    content: Content.PositionDeletes,
    file_path: path,
    file_format: "PARQUET",
    partition: partitionRecord(partition.spec, partition.tuple),
    record_count: BigInt(rows),
    file_size_in_bytes: BigInt(bytes.length),
    referenced_data_file: referenced,
  };
}
