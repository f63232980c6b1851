/** What the formats of change data capture share. */
import { type Batch, type Column, isValid } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { widthOf } from "../../types/physical.ts";
import { type Field, withNullable } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Row } from "../../types/value.ts";
import { DecodeError, type Decoder, type DecodeTarget } from "../format/decoder.ts";
import type { JsonNode, JsonObject } from "../json/tree.ts";
import { textOf } from "../json/values.ts";
import type { ErrorHandler } from "../rows/parse-errors.ts";
import { type RecordParser, recordDecoder } from "../rows/records.ts";
import { Change, type ChangedRow } from "../rows/table.ts";

/** With a primary key, an update that keeps its key is one upsert, so that no reader sees the row vanish. */
export function changelogDecoder(parser: Omit<RecordParser, "isChangelog">, { columns, key }: DecodeTarget): Decoder {
  const decode = recordDecoder({ ...parser, isChangelog: true });
  const keyColumns = key.map((field) => columns.indexOf(field));
  const readsKey = key.length > 0 && !keyColumns.includes(-1);
  return (input, context, skipsFailed) => {
    const decoded = decode(input, context, skipsFailed);
    return { ...decoded, batch: weighChanges(input.kernel, decoded.batch, readsKey ? keyColumns : undefined) };
  };
}

function weighChanges(kernel: Kernel, batch: Batch, key: readonly number[] | undefined): Batch {
  const changes = batch.weights;
  if (changes === null || changes.every((change) => change === Change.Insert)) return { ...batch, weights: null };
  const weighed = { ...batch, weights: changes.map(Math.sign) };
  if (key === undefined) return weighed;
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
export function withOldValues(row: JsonObject, old: JsonNode | undefined): JsonObject {
  return old?.kind === "object" ? { ...row, members: new Map([...row.members, ...old.members]) } : row;
}

export function unknownOperation(message: JsonObject, member: string, known: string): DecodeError {
  const operation = message.members.get(member);
  const found = operation ? `is ${quoteText(textOf(operation) ?? "")}` : "is missing";
  return new DecodeError(`"${member}" ${found}, but must be one of ${known}.`, (operation ?? message).offset);
}
