/** The options that every text format has: they settle what the text alone cannot. */
import { Flag, type KernelRecord, kernelField, zoneFlags } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { type Field, NULL_TYPE, type SqlType } from "../../types/sql-type.ts";
import { IGNORES_COLUMNS } from "../format/names.ts";

export interface TextOptions {
  /** Whether a space or a `T` follows a timestamp's date. If undefined, either may. */
  readonly standard: "SQL" | "ISO-8601" | undefined;
  /** The order of the day and the month in a date whose year comes last. */
  readonly dateOrder: "DMY" | "MDY" | undefined;
  /** If it is given, the other of the two may group thousands. */
  readonly decimalSeparator: "." | "," | undefined;
  /** Whether to refuse what a declared column would drop: an unknown name, or digits past its precision. */
  readonly isStrict?: boolean;
  /** Whether a record may all the same have a name that is no column. */
  readonly ignoresColumns?: boolean;
  /** The full name of one of the format's options, for messages. */
  optionName(name: string): string;
}

export function textOptionsOf(options: OptionReader): TextOptions {
  return {
    standard: options.choice("timestamp-format.standard", ["SQL", "ISO-8601"]),
    dateOrder: options.choice("date-order", ["DMY", "MDY"]),
    decimalSeparator: options.choice("decimal-separator", [".", ","]),
    isStrict: options.boolean("strict"),
    ignoresColumns: options.boolean(IGNORES_COLUMNS),
    optionName: (name) => options.fullName(name),
  };
}

export function refusesColumns({ isStrict, ignoresColumns }: TextOptions): boolean {
  return isStrict === true && !ignoresColumns;
}

/** The user's options do not describe text that we made ourselves, so that is read with these. */
export function defaultTextOptions({ optionName }: TextOptions): TextOptions {
  return { standard: undefined, dateOrder: undefined, decimalSeparator: undefined, optionName };
}

/** Text that is no value of its type. The message, if there is one, is a sentence of advice. */
export class BadValue extends Error {
  override readonly name: string = "BadValue";
}

/** The error under the option `strict` for a value that its column would change. */
export function inexact(what: string, textOptions: TextOptions): BadValue {
  const option = textOptions.optionName("strict");
  return new BadValue(
    `It would lose ${what}. Change the type with ALTER TABLE, or in the columns of a path in FROM, or set '${option}' to 'false'.`,
  );
}

/** The flags that tell the kernel which written forms of a type it may read by itself. */
export function textFlags(type: SqlType, textOptions: TextOptions, timeZone: string): number {
  return (
    (textOptions.standard === "ISO-8601" ? 0 : Flag.TakesSpace) |
    (textOptions.standard === "SQL" ? 0 : Flag.TakesT) |
    zoneFlags(type, timeZone) |
    (textOptions.decimalSeparator === "," ? Flag.DecimalComma : 0) |
    (textOptions.isStrict ? Flag.Strict : 0) |
    (type.kind === "ROW" ? Flag.MatchesNames : 0)
  );
}

/** `columns` are those of the declared `fields` that are read. */
export function kernelRecord(
  fields: readonly Field[],
  columns: readonly number[],
  textOptions: TextOptions,
): KernelRecord {
  const read = new Set(columns);
  const unread = fields.filter((_, index) => !read.has(index));
  return {
    flags: (fields.length > 0 ? Flag.MatchesNames : 0) | (refusesColumns(textOptions) ? Flag.Strict : 0),
    unread: unread.map(({ name }) => kernelField({ name, type: NULL_TYPE }, () => Flag.Unread)),
  };
}
