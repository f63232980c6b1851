/** Postgres leaves a large value out of an update that does not change it, and Debezium writes a placeholder instead. */
import { type Batch, type Column, isValid, weightAt } from "../../batch/batch.ts";
import { concatColumns } from "../../batch/reshape.ts";
import { columnOf } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import type { Slots } from "../../kernel/slots.ts";
import { fitDecimal } from "../../types/decimal.ts";
import { LOSSY_VALUES_KEY } from "../../types/semantics.ts";
import {
  type Field,
  isBinary,
  isNumeric,
  isString,
  isTimestamp,
  quoteName,
  type SqlType,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { OperatorContext } from "../operator/operator.ts";

const TEXT = "__debezium_unavailable_value";
const BYTES = Buffer.from(TEXT);
/** Java's `UUID.nameUUIDFromBytes` of those bytes, which stands in an array of UUIDs. */
const UUID = "b68a35a7-17ad-35b3-af2a-ae46edb4545a";

/** What Debezium's placeholders become once they are read as this type. */
function placeholdersOf(type: SqlType): Value[] {
  // A column of text may also hold bytes in Base64, or the JSON of an hstore or an array.
  if (isString(type))
    return [
      TEXT,
      BYTES.toString("base64"),
      ...[{ [TEXT]: TEXT }, [TEXT], [...BYTES]].map((json) => JSON.stringify(json)),
    ];
  if (type.kind === "VARIANT") return [{ [TEXT]: TEXT }, TEXT, [TEXT]].map((json) => JSON.stringify(json));
  if (isBinary(type)) return [new Uint8Array(BYTES)];
  if (type.kind === "MAP") return isString(type.key) && isString(type.value) ? [[[TEXT, TEXT]]] : [];
  if (type.kind !== "ARRAY") return [];
  const { element } = type;
  if (isString(element) || isBinary(element))
    return [...placeholdersOf(element), ...(isString(element) ? [UUID] : [])].map((item) => [item]);
  const items = [...BYTES].map((byte) => byteAs(element, byte));
  return items.includes(null) ? [] : [items];
}

/** In an array of numbers, days or microseconds, each byte of the placeholder is an element. */
function byteAs(type: SqlType, byte: number): Value {
  if (type.kind === "DECIMAL") return fitDecimal(BigInt(byte), 0, type);
  if (type.kind === "BIGINT") return BigInt(byte);
  if (isTimestamp(type)) return BigInt(byte) * 1000n ** BigInt(3 - Math.max(1, Math.ceil(type.precision / 3)));
  return isNumeric(type) || type.kind === "DATE" ? byte : null;
}

/** For each row of a column that has placeholders, the row whose value it takes, or undefined if none has one. */
type Sources = (isLeftOut: (row: number) => boolean) => (number | undefined)[];

/** Finds the placeholders in a batch's columns, but for the `skipped` ones. */
export class Placeholders {
  readonly #marks: readonly (readonly Uint8Array[])[];

  constructor(
    private readonly fields: readonly Field[],
    skipped: readonly number[],
    private readonly context: OperatorContext,
  ) {
    this.#marks = fields.map(({ type }, index) =>
      skipped.includes(index) ? [] : placeholdersOf(type).map((value) => columnOf(type, [value]).values),
    );
  }

  /** Each takes its key's value before. `slots` are the rows' places in the store, which has not taken the batch yet. */
  filledByKey(batch: Batch, store: RowStore, slots: Slots): Batch {
    // Rows past the batch's length stand for the stored values.
    const withStored = (index: number): Column => concatColumns([batch.columns[index], ...store.read(slots, [index])]);
    return this.#filled(batch, withStored, (isLeftOut) => {
      const counts = store.counts(slots);
      const latest = new Map<number, number | undefined>();
      return Array.from(slots, (slot, row) => {
        const before = latest.has(slot) || counts[row] === 0 ? latest.get(slot) : batch.length + row;
        const isInsert = weightAt(batch, row) > 0;
        const source = isInsert && isLeftOut(row) ? before : row;
        latest.set(slot, isInsert ? source : undefined);
        return source;
      });
    });
  }

  /** With no key, an update is a delete and then an insert, and only that old row can have the value. */
  filledFromOldRows(batch: Batch): Batch {
    const followsDelete = (row: number): boolean => row > 0 && weightAt(batch, row - 1) < 0 && weightAt(batch, row) > 0;
    return this.#filled(
      batch,
      (index) => batch.columns[index],
      (isLeftOut) =>
        Array.from({ length: batch.length }, (_, row) =>
          !isLeftOut(row) ? row : followsDelete(row) ? row - 1 : undefined,
        ),
    );
  }

  #filled(batch: Batch, valuesOf: (index: number) => Column, sourcesOf: Sources): Batch {
    const { kernel, lossyValues } = this.context;
    const columns = batch.columns.map((column, index) => {
      const marks = this.#marks[index];
      if (!hasAny(column, marks)) return column;
      const sources = sourcesOf((row) => marks.some((mark) => isValue(column, row, mark)));
      if (sources.includes(undefined) && lossyValues !== "flink") throw unknownValue(this.fields[index]);
      return gatherColumns(
        kernel,
        [valuesOf(index)],
        Int32Array.from(sources, (source, row) => source ?? row),
      )[0];
    });
    return { ...batch, columns };
  }
}

function unknownValue({ name }: Field): UserError {
  return new UserError(
    `A change holds Debezium's placeholder ${TEXT} for the column ${quoteName(name)}, and no earlier row has the value. ` +
      "Set REPLICA IDENTITY FULL on the source table, or read the changes from their start. " +
      `To keep the placeholder as the value, SET '${LOSSY_VALUES_KEY}' = 'flink'.`,
  );
}

/** Every row of a changelog passes through here, and nearly all are ruled out by their length alone. */
function hasAny(column: Column, marks: readonly Uint8Array[]): boolean {
  const { offsets } = column;
  if (!offsets || marks.length === 0) return false;
  const shortest = Math.min(...marks.map(({ length }) => length));
  for (let row = 0; row < column.length; row++) {
    if (offsets[row + 1] - offsets[row] < shortest) continue;
    for (const mark of marks) if (isValue(column, row, mark)) return true;
  }
  return false;
}

function isValue(column: Column, row: number, bytes: Uint8Array): boolean {
  const { offsets, values } = column;
  if (!offsets || offsets[row + 1] - offsets[row] !== bytes.length || !isValid(column, row)) return false;
  for (let at = 0; at < bytes.length; at++) if (values[offsets[row] + at] !== bytes[at]) return false;
  return true;
}
