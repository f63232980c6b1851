/** What the formats of change data capture share. */
import { type Batch, type Column, isValid } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { Flag } from "../../kernel/fields.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { widthOf } from "../../types/physical.ts";
import { type Field, withNullable } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Row } from "../../types/value.ts";
import { DecodeError, type Decoder, type DecodeTarget } from "../format/decoder.ts";
import type { ColumnNames } from "../format/names.ts";
import type { JsonNode, JsonObject } from "../json/tree.ts";
import { textOf } from "../json/values.ts";
import type { ErrorHandler } from "../rows/parse-errors.ts";
import { type RecordParser, recordDecoder } from "../rows/records.ts";
import { Change, type ChangedRow } from "../rows/table.ts";

/** With a primary key, an update that keeps its key is one upsert, so that no reader sees the row vanish. */
export function changelogDecoder(parser: Omit<RecordParser, "isChangelog">, { columns, key }: DecodeTarget): Decoder {
  const keyColumns = key.map((field) => columns.indexOf(field));
  const readKey = keyColumns.includes(-1) ? [] : keyColumns;
  const marked = parser.columns.map((column, at) =>
    readKey.includes(at) ? { ...column, flags: column.flags | Flag.Key } : column,
  );
  const decode = recordDecoder({ ...parser, columns: marked, isChangelog: true });
  return (input, context, skipsFailed) => {
    const decoded = decode(input, context, skipsFailed);
    return { ...decoded, batch: weighChanges(input.kernel, decoded.batch, readKey) };
  };
}

/** The kernel has already dropped the old rows of the upserts that it read. */
function weighChanges(kernel: Kernel, batch: Batch, key: readonly number[]): Batch {
  const changes = batch.weights as Int32Array;
  const hasUpdates = changes.includes(Change.UpdateBefore);
  if (!hasUpdates) return changes.includes(Change.Delete) ? batch : { ...batch, weights: null };
  const weights = new Int32Array(changes.length);
  for (let row = 0; row < weights.length; row++) weights[row] = Math.sign(changes[row]);
  const weighed = { ...batch, weights };
  if (key.length === 0) return weighed;
  const keepsKey = key.map((index) => equalsNextRow(batch.columns[index]));
  const kept = rowsWhere(batch.length, (row) => {
    let isReplaced = changes[row] === Change.UpdateBefore;
    for (let part = 0; isReplaced && part < keepsKey.length; part++) isReplaced = keepsKey[part](row);
    return !isReplaced;
  });
  return kept.length === batch.length ? weighed : gatherBatch(kernel, weighed, kept);
}

function equalsNextRow(column: Column): (row: number) => boolean {
  const { values, offsets } = column;
  const width = widthOf(column.type);
  return (row) => {
    const start = offsets ? offsets[row] : row * width;
    const next = offsets ? offsets[row + 1] : start + width;
    if (!isValid(column, row) || !isValid(column, row + 1)) return false;
    if (offsets && offsets[row + 2] - next !== next - start) return false;
    for (let byte = start; byte < next; byte++) if (values[byte] !== values[byte + next - start]) return false;
    return true;
  };
}

/** The fields of a row that is taken away. With a primary key, the key is all that it needs. */
export function oldRowFields(fields: readonly Field[], { columns, key }: DecodeTarget): Field[] {
  return columns.map((index) => {
    const { name, type } = fields[index];
    return { name, type: key.length > 0 && !key.includes(index) ? withNullable(type, true) : type };
  });
}

/**
 * Reads one row of a change. A row that is taken away may repeat the bad value of a record that was skipped. With a
 * key it must still remove that key's row, and with none there is no row to remove.
 */
export function readChange(
  change: Change,
  read: (onError: ErrorHandler) => Row,
  onError: ErrorHandler,
  { columns, key, hasSkipped }: DecodeTarget,
): ChangedRow[] {
  try {
    return [{ row: read(onError), change }];
  } catch (error) {
    if (change === Change.Insert || onError || !(error instanceof DecodeError)) throw error;
    if (key.length === 0 && hasSkipped) return [];
    const row = key.length > 0 && read(() => {});
    if (!row || key.some((field) => (row[columns.indexOf(field)] ?? null) === null)) throw error;
    return [{ row, change }];
  }
}

/** The row before an update, from the new one and the old values of the columns that changed. */
export function withOldValues(row: JsonObject, old: JsonNode | undefined, names: ColumnNames): JsonObject {
  if (old?.kind !== "object") return row;
  // The two may spell a column's name in different letter cases.
  const [own, members] = [names.match(row.members.keys()), new Map(row.members)];
  for (const column of names.match(old.members.keys()).keys()) members.delete(own.get(column) ?? column);
  return { ...row, members: new Map([...members, ...old.members]) };
}

export function unknownOperation(message: JsonObject, member: string, known: string): DecodeError {
  const operation = message.members.get(member);
  const found = operation ? `is ${quoteText(textOf(operation) ?? "")}` : "is missing";
  return new DecodeError(`"${member}" ${found}, but must be one of ${known}.`, (operation ?? message).offset);
}
