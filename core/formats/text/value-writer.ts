/** How JSON and CSV write a simple value. The kernel does the same for whole columns of the usual values. */
import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { bigDecimalText, formatDecimal } from "../../types/decimal.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { isText, type SqlType, STRING } from "../../types/sql-type.ts";
import { formatTime, formatTimestamp } from "../../types/temporal-text.ts";
import { formatValue } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { withDeclined } from "../format/encoder.ts";

export interface Style {
  /** Between a timestamp's date and its time. */
  readonly separator: " " | "T";
  /** Whether a decimal keeps its scale. If not, it loses its trailing zeros, and 100.00 is `1E+2`. */
  readonly hasPlainDecimals: boolean;
}

export type ValueWriter = (value: NonNullable<Value>) => string;

/** The numbers are those in `assembly/formats/spell.ts`. */
export const Form = {
  Boolean: 0,
  PlainDecimal: 1,
  ShortDecimal: 2,
  Floating: 3,
  Date: 4,
  Time: 5,
  Timestamp: 6,
  Instant: 7,
  UpperBoolean: 8,
  TrimmedDecimal: 9,
  ScriptFloating: 10,
  LetterBoolean: 11,
  OffsetInstant: 12,
} as const;

export interface Spelling {
  readonly form: (typeof Form)[keyof typeof Form];
  /** A decimal's scale, or the byte after a timestamp's date. */
  readonly detail?: number;
  /** How many digits a fraction of a second has. By default it has those that it needs. */
  readonly fraction?: readonly [least: number, most: number];
}

export function simpleWriter(type: SqlType, { separator, hasPlainDecimals }: Style): ValueWriter {
  switch (type.kind) {
    case "BOOLEAN":
    case "INTERVAL_YEAR_MONTH":
    case "INTERVAL_DAY_TIME":
      return String;
    case "DECIMAL":
      return (value) => (hasPlainDecimals ? formatDecimal : shortDecimal)(value as bigint, type.scale);
    case "BINARY":
    case "VARBINARY":
      return (value) => (value as Uint8Array).toBase64();
    case "TIME":
      return (value) => formatTime(value as number, 3).replace(/\.0$/, "");
    case "TIMESTAMP":
      return (value) => formatTimestamp(value as bigint, 0).replace(" ", separator);
    case "TIMESTAMP_LTZ":
      return (value) => `${formatTimestamp(value as bigint, 0).replace(" ", separator)}Z`;
    default:
      return (value) => formatValue(value, type, "UTC");
  }
}

function shortDecimal(unscaled: bigint, scale: number): string {
  if (unscaled === 0n) return "0";
  return unscaled % 10n === 0n ? shortDecimal(unscaled / 10n, scale - 1) : bigDecimalText(unscaled, scale);
}

type ColumnWriter = (kernel: Kernel, column: Column) => Address;

/** Puts a column in the arena as text. `write` takes the values that the kernel declines. */
export function columnWriter(type: SqlType, style: Style, write: ValueWriter): ColumnWriter {
  return spellingWriter(type, spellingOf(type, style), write);
}

/** The same in any of the kernel's forms. The kernel, but not `write`, gets a column as `prepared` makes it. */
export function spellingWriter(
  type: SqlType,
  spelling: Spelling | undefined,
  write: ValueWriter,
  prepared = (column: Column): Column => column,
): ColumnWriter {
  if (isText(type)) return (kernel, column) => kernel.putColumns([column]);
  if (!spelling) return (kernel, column) => putWritten(kernel, column, write);
  const { form, detail = 0, fraction = [0, SHORT_TIMESTAMP_PRECISION] } = spelling;
  return (kernel, column) => {
    const spelled = kernel.wasm.spellColumn(
      kernel.putColumns([prepared(column)]),
      column.length,
      form,
      detail,
      ...fraction,
    );
    if (kernel.wasm.unspelledValues() === 0) return spelled;
    const [text, read] = [kernel.getColumn(spelled, STRING, column.length), cellReader(column)];
    const offsets = text.offsets as Int32Array;
    const declined = new Map<number, Uint8Array>();
    for (let row = 0; row < column.length; row++) {
      const value = offsets[row] === offsets[row + 1] ? read(row) : null;
      if (value !== null) declined.set(row, Buffer.from(write(value)));
    }
    return kernel.putColumns([withDeclined(text, declined)]);
  };
}

export function putWritten(kernel: Kernel, column: Column, write: ValueWriter): Address {
  const read = cellReader(column);
  const text = buildColumn(STRING, column.length, (row) => {
    const value = read(row);
    return value === null ? null : write(value);
  });
  return kernel.putColumns([text]);
}

function spellingOf(type: SqlType, style: Style): Spelling | undefined {
  switch (type.kind) {
    case "BOOLEAN":
      return { form: Form.Boolean };
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
    case "INTERVAL_YEAR_MONTH":
    case "INTERVAL_DAY_TIME":
      return { form: Form.PlainDecimal };
    case "DECIMAL":
      return { form: style.hasPlainDecimals ? Form.PlainDecimal : Form.ShortDecimal, detail: type.scale };
    case "FLOAT":
    case "DOUBLE":
      return { form: Form.Floating };
    case "DATE":
      return { form: Form.Date };
    case "TIME":
      return { form: Form.Time };
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      if (type.precision > SHORT_TIMESTAMP_PRECISION) return undefined;
      return { form: type.kind === "TIMESTAMP" ? Form.Timestamp : Form.Instant, detail: style.separator.charCodeAt(0) };
    default:
      return undefined;
  }
}
