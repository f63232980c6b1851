/**
 * A page of rows as text. In JSON an integer keeps all its digits. CSV follows RFC 4180: NULL is an empty cell, and an
 * empty string is `""`.
 *
 * Any mark that stops a spreadsheet from running a cell would change the data for a program. So CSV has two forms, and
 * the reader says which it is.
 */
import type { Batch } from "../../core/batch/batch.ts";
import { batchOf } from "../../core/batch/values.ts";
import { ByteFlag, type Envelope, escapingOf, type Part, type Template } from "../../core/formats/text/assemble.ts";
import { Form, putWritten, type Spelling, type ValueWriter } from "../../core/formats/text/value-writer.ts";
import {
  type Field,
  isBinary,
  isFloating,
  isInteger,
  isInterval,
  isJsonShaped,
  isString,
  type SqlType,
  STRING,
} from "../../core/types/sql-type.ts";
import { cellJson, cellText, printedCellOf } from "./cells.ts";
import { castSpelling, JSON_ESCAPING, textWriter } from "./column-text.ts";
import { disarmed } from "./formula-rule.ts";
import { holdsFormula } from "./formulas.ts";

/** With "json rows", a page is the items of an array of rows, without its brackets, so that pages can be joined. */
export const TEXT_FORMS = ["json rows", "json lines", "csv", "spreadsheet"] as const;
export type TextForm = (typeof TEXT_FORMS)[number];

const ENVELOPES: Readonly<Record<TextForm, Envelope>> = {
  "json rows": ["[", "]"],
  "json lines": ["{", "}\n"],
  csv: ["", "\r\n"],
  spreadsheet: ["", "\r\n"],
};

/** Some locales split cells at a semicolon or a tab, which would start a cell in the middle of ours. */
const CSV_MARKS = ",;\t\r\n";

const CSV_ESCAPING = escapingOf({
  quote: '"'.charCodeAt(0),
  bareLengths: [1, 2 ** 31 - 1],
  ruleOf(byte) {
    const [character, flags] = [String.fromCharCode(byte), ByteFlag.NeedsQuotes];
    if (character === '"') return { text: '""', flags };
    return CSV_MARKS.includes(character) ? { flags } : {};
  },
});

export function isCsv(form: TextForm): boolean {
  return form === "csv" || form === "spreadsheet";
}

/** The header of CSV is a row of text like any other. */
export function headerOf(fields: readonly Field[]): { readonly fields: readonly Field[]; readonly batch: Batch } {
  const titles = fields.map(({ name }) => ({ name, type: STRING }));
  return {
    fields: titles,
    batch: batchOf(
      titles.map(({ type }) => type),
      [titles.map(({ name }) => name)],
    ),
  };
}

export function textTemplate(form: TextForm, fields: readonly Field[], timeZone: string): Template {
  const parts = fields.map(({ name, type }): Part => {
    if (isCsv(form)) return csvPart(type, timeZone, form === "spreadsheet");
    const cell = printedCellOf(type, timeZone);
    const isQuoted = !(isJsonShaped(type) || isInteger(type) || isFloating(type) || type.kind === "BOOLEAN");
    const spell = isQuoted ? cellText : cellJson;
    return {
      label: form === "json lines" ? `${JSON.stringify(name)}:` : "",
      nullText: "null",
      escaping: isQuoted ? JSON_ESCAPING : null,
      putText: textWriter(type, timeZone, cellSpelling(type), (value) => spell(cell(value))),
    };
  });
  return { insert: ENVELOPES[form], delete: ENVELOPES[form], separator: ",", parts };
}

function csvPart(type: SqlType, timeZone: string, disarms: boolean): Part {
  const cell = printedCellOf(type, timeZone);
  const write: ValueWriter = (value) => cellText(cell(value));
  const putText = textWriter(type, timeZone, cellSpelling(type), write);
  return {
    label: "",
    nullText: "",
    escaping: isString(type) || isBinary(type) || isJsonShaped(type) ? CSV_ESCAPING : null,
    // An interval starts with its sign, and `+1-02` would be worked out as a sum.
    putText: (kernel, column) =>
      disarms && (isInterval(type) || holdsFormula(column))
        ? putWritten(kernel, column, (value) => disarmed(write(value)))
        : putText(kernel, column),
  };
}

function cellSpelling(type: SqlType): Spelling | undefined {
  if (type.kind === "BOOLEAN") return { form: Form.Boolean };
  return isFloating(type) ? { form: Form.ScriptFloating } : castSpelling(type);
}
