/**
 * Postgres leaves a large (TOAST) value out of an update that does not change it. The value is then that of the key's
 * row before: an earlier one in the same changes, or the stored one.
 */

import { type Batch, type Column, pickColumns, weightAt } from "../../../core/batch/batch.ts";
import { concatBatches, concatColumns } from "../../../core/batch/reshape.ts";
import { rowsWhere } from "../../../core/batch/selection.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { DecodeError } from "../../../core/formats/format/decoder.ts";
import type { ChangedRows } from "../../../core/formats/postgres/changed-rows.ts";
import { Change } from "../../../core/formats/rows/table.ts";
import { gatherBatch, gatherColumns } from "../../../core/kernel/gather.ts";
import { type Field, quoteName } from "../../../core/types/sql-type.ts";
import { compareValues, identityOf, type Row } from "../../../core/types/value.ts";
import type { KeyIndexes } from "../../storage/tables/key-index.ts";
import { keepsHistory } from "../../storage/tables/layout.ts";
import { readAll, type SegmentContext } from "../../storage/tables/segment.ts";
import { readKeys, type TableVersion } from "../../storage/tables/table-reader.ts";

export interface EarlierRows {
  readonly context: SegmentContext;
  readonly indexes: KeyIndexes;
  /** The columns of the table's primary key. */
  readonly key: readonly number[];
  /** The table as it stands before these changes. */
  version(): Promise<TableVersion>;
}

/** It throws a DecodeError if an update has no row before it. An update's old key must be in the same batch. */
export async function withUnchangedValues(
  changes: ChangedRows,
  fields: readonly Field[],
  earlier: EarlierRows,
): Promise<Batch> {
  const { length, weights, unchanged } = changes;
  const marks = [...unchanged.values()];
  const keys = rowsOf(pickColumns(changes, earlier.key));
  const latest = new Map<unknown, number>();
  const wanted = new Map<unknown, Row>();
  const keyBefore = (row: number): Row => keys[weights[row - 1] === Change.UpdateBefore ? row - 1 : row];
  const before = new Int32Array(length).map((_, row) => {
    const lacksValue = marks.some((mark) => mark[row]);
    const found = lacksValue ? latest.get(identityOf(keyBefore(row))) : row;
    if (found === undefined) wanted.set(identityOf(keyBefore(row)), keyBefore(row));
    if (weights[row] > 0) latest.set(identityOf(keys[row]), row);
    return found ?? -1;
  });

  const read = [...earlier.key, ...unchanged.keys()].map((column) => fields[column]);
  const stored = await storedRows(earlier, wanted, read);
  const storedKeys = rowsOf(pickColumns(stored, [...earlier.key.keys()]));
  // Rows past the batch's length stand for the stored ones. Of a history, the last of a key wins.
  const places = new Map(storedKeys.map((key, row) => [identityOf(key), length + row]));
  const columns = [...changes.columns];
  for (const [place, [column, mark]] of [...unchanged].entries()) {
    const sources = new Int32Array(length);
    for (let row = 0; row < length; row++) {
      const source = !mark[row]
        ? row
        : before[row] >= 0
          ? sources[before[row]]
          : places.get(identityOf(keyBefore(row)));
      if (source === undefined && weights[row] > 0) throw unknownValue(fields[column], row);
      sources[row] = source ?? row;
    }
    const values: Column = concatColumns([columns[column], stored.columns[earlier.key.length + place]]);
    [columns[column]] = gatherColumns(earlier.context.kernel, [values], sources);
  }
  return { length, columns, weights };
}

/** The first of `fields` are the key. */
async function storedRows(
  { context, indexes, key, version }: EarlierRows,
  wanted: ReadonlyMap<unknown, Row>,
  fields: readonly Field[],
): Promise<Batch> {
  const types = fields.map(({ type }) => type);
  const found = [batchOf(types, [])];
  const table = wanted.size > 0 ? await version() : undefined;
  if (table && !keepsHistory(table.layout)) {
    found.push(
      ...(await Array.fromAsync(readKeys(context, table, [...wanted.values()].sort(compareValues), fields, indexes))),
    );
  } else if (table) {
    // A history is not sorted by its key, so all of it is searched.
    for await (const batch of readAll(context, table.segments, fields)) {
      const keys = rowsOf(pickColumns(batch, [...key.keys()]));
      const rows = rowsWhere(batch.length, (row) => weightAt(batch, row) > 0 && wanted.has(identityOf(keys[row])));
      found.push(gatherBatch(context.kernel, batch, rows));
    }
  }
  return concatBatches(found);
}

function unknownValue({ name }: Field, row: number): DecodeError {
  return new DecodeError(
    `an update leaves out the large value of the column ${quoteName(name)}, and mtbin has no earlier row with it. ` +
      "With REPLICA IDENTITY FULL, Postgres would send it.",
    row,
  );
}
