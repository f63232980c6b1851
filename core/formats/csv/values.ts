/** From CSV cells to SQL values, by Flink's rules; but an empty cell is NULL where Flink would fail. */
import { UserError } from "../../errors.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  type Field,
  isJsonShaped,
  isNested,
  isString,
  quoteName,
  type SqlType,
  typeName,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { ErrorHandler } from "../rows/parse-errors.ts";
import { BadValue } from "../text/options.ts";
import { checkedValue, invalidValue, textReader, type ValueSource } from "../text/values.ts";
import type { CsvOptions } from "./options.ts";

export type CellReader = (cell: ValueSource, onError: ErrorHandler) => Value;

export function checkCsvType({ name, type }: Field): void {
  const parts = type.kind === "ARRAY" ? [type.element] : type.kind === "ROW" ? type.fields.map((f) => f.type) : [type];
  if (!isNested(type) || !parts.some(isJsonShaped)) return;
  throw new UserError(
    `CSV cannot hold ${typeName(type)}, in the column ${quoteName(name)}: only an ARRAY or a ROW of simple values.`,
  );
}

export function cellReader(field: Field, options: CsvOptions, semantics: Semantics): CellReader {
  const read = valueReader(field, options, semantics);
  return (cell, onError) =>
    checkedValue(field, cell, onError, () => (isNull(cell.text, field.type, options) ? null : read(cell, onError)));
}

/** Whether it is one of the words that other programs write for NULL. */
export function looksLikeNull(text: string): boolean {
  return /^(?:null|none|nil|na|nan|#?n\/a|\\n|-)$/i.test(text.trim());
}

function isNull(text: string, type: SqlType, { nullLiteral, emptyIsNull }: CsvOptions): boolean {
  if (text === nullLiteral || (text === "" && emptyIsNull)) return true;
  const canBeEmpty = isString(type) || type.kind === "ARRAY" || type.kind === "BINARY" || type.kind === "VARBINARY";
  return !canBeEmpty && text.trim() === "";
}

function valueReader({ name, type }: Field, options: CsvOptions, semantics: Semantics): CellReader {
  const elementsOf = ({ text, offset }: ValueSource): ValueSource[] =>
    text === "" ? [] : text.split(options.elementDelimiter).map((element) => ({ text: element, offset }));
  if (type.kind === "ARRAY") {
    const read = cellReader({ name: `${name}[]`, type: type.element }, options, semantics);
    return (cell, onError) => elementsOf(cell).map((element) => read(element, onError));
  }
  if (type.kind === "ROW") {
    const readers = type.fields.map((field) =>
      cellReader({ ...field, name: `${name}.${field.name}` }, options, semantics),
    );
    return (cell, onError) => {
      const elements = elementsOf(cell);
      if (elements.length !== readers.length) {
        const problem = `It has ${elements.length} parts.`;
        if (!onError) throw new BadValue(problem);
        onError(invalidValue({ name, type }, cell, problem));
      }
      return readers.map((read, index) => (index < elements.length ? read(elements[index], onError) : null));
    };
  }
  const read = textReader(type, options.textOptions, semantics);
  return ({ text }) => {
    try {
      return read(text);
    } catch (error) {
      if (!(error instanceof BadValue) || !looksLikeNull(text)) throw error;
      throw new BadValue(`If it stands for NULL, set '${options.textOptions.optionName("null-literal")}'.`);
    }
  };
}
