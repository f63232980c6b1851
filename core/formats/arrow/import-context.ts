/** Where an Arrow array comes from and which column it is for, and the errors that say so. */

import type * as arrow from "apache-arrow";
import { UserError } from "../../errors.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { OptionReader } from "../../option-reader.ts";
import { lossMessage, type Semantics } from "../../types/semantics.ts";
import { bareTypeName, type Field, quoteName, type SqlType, typeName } from "../../types/sql-type.ts";
import { ColumnNames, IGNORES_COLUMNS, lacksColumn, unmatched } from "../format/names.ts";

export interface ImportContext extends Semantics {
  readonly kernel: Kernel;
  /** Errors call the file or upload this. */
  readonly name: string;
  /** How many of its rows come before the array. */
  readonly rowsBefore?: number;
  /** Set for a user's input. Our own files have exact names, and hold nothing that needs a check. */
  readonly table?: ImportingTable;
}

export interface ImportingTable {
  /** All of its columns that input may hold, read or not. */
  readonly fields: readonly Field[];
  /** The full name of the option `strict`, if that is set. */
  readonly strictOption?: string;
  /** Whether the input may all the same have a column that the table lacks. */
  readonly ignoresColumns?: boolean;
}

/** Reads the option `strict`. The function that it returns takes the columns that come from outside the input. */
export function importingTable(
  options: OptionReader,
  fields: readonly Field[],
): (otherColumns?: readonly Field[]) => ImportingTable {
  const ignoresColumns = options.boolean(IGNORES_COLUMNS);
  if (!options.boolean("strict")) return () => ({ fields });
  // A file may repeat the columns that its folders give.
  return (otherColumns = []) => ({
    fields: [...fields, ...otherColumns],
    strictOption: options.fullName("strict"),
    ignoresColumns,
  });
}

/** One column that is being imported, or a part of its values. */
export interface ColumnContext extends ImportContext {
  readonly column: Field;
  readonly columnData: arrow.Data;
}

/** The position of each field among the input's columns; -1 if it is missing. */
export function columnPositions(found: readonly string[], fields: readonly Field[], context: ImportContext): number[] {
  const declared = context.table?.fields ?? [];
  const names = new ColumnNames(declared);
  if (declared.length > 0 && found.length > 0 && names.match(found).size === 0) {
    throw new UserError(`Cannot read ${context.name}: ${names.mismatch(found)}`);
  }
  return positionsOf(found, fields, names, context, "");
}

/** The same for the members of a ROW, which may well all be missing. */
export function memberPositions(
  found: readonly string[],
  fields: readonly Field[],
  context: Omit<ColumnContext, "columnData">,
): number[] {
  return positionsOf(found, fields, new ColumnNames(fields), context, `${context.column.name}.`);
}

function positionsOf(
  found: readonly string[],
  fields: readonly Field[],
  names: ColumnNames,
  { name: input, table }: ImportContext,
  prefix: string,
): number[] {
  if (!table) return fields.map(({ name }) => found.indexOf(name));
  const matches = names.match(found);
  const [unknown] = unmatched(found, matches);
  if (unknown !== undefined && table.strictOption && !(table.ignoresColumns && prefix === "")) {
    throw new UserError(`Cannot read ${input}: ${lacksColumn(prefix + unknown, table.strictOption)}`);
  }
  return fields.map(({ name }) => {
    const match = matches.get(name);
    const position = match === undefined ? -1 : found.indexOf(match);
    if (match === undefined || position === found.lastIndexOf(match)) return position;
    throw new UserError(`Cannot read ${input}: it has two columns named ${quoteName(prefix + match)}.`);
  });
}

export function refuse({ name, column, columnData }: ColumnContext, detail = ""): never {
  throw new UserError(
    `Column '${column.name}' of ${name} has type ${columnData.type}, which cannot be read as ${typeName(column.type)}${detail}.`,
  );
}

/** Throws unless `table.exec.lossy-values` accepts that the value, at this row of `data`, does not fit the type. */
export function checkLoss(value: string, type: SqlType, data: arrow.Data, row: number, context: ColumnContext): void {
  if (context.lossyValues === "flink") return;
  const { name, column, columnData, rowsBefore = 0 } = context;
  const where = data === columnData ? `${name}, row ${rowsBefore + row + 1}` : name;
  const loss = lossMessage(value, bareTypeName(type), `the column ${quoteName(column.name)}`);
  throw new UserError(`Cannot read ${where}: ${loss}`);
}

/** Throws under the option `strict`, for a value whose last digits its column drops. */
export function checkExact(context: ColumnContext): void {
  const option = context.table?.strictOption;
  if (option)
    refuse(context, `: it would lose digits. Change the type with ALTER TABLE, or set '${option}' to 'false'`);
}
