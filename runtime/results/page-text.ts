/**
 * A page of rows as text. In JSON an integer keeps all its digits. CSV follows RFC 4180: NULL is an empty cell, and an
 * empty string is `""`.
 *
 * A spreadsheet runs a cell such as `=1+1` however it is quoted, and any mark that stops it would change the data for
 * a program. So CSV has two forms, and the reader says which it is.
 */
import { type Cell, cellJson, type ResultColumn } from "./cells.ts";

/** With "json rows", a page is the items of an array of rows, without its brackets, so that pages can be joined. */
export type TextForm = "json rows" | "json lines" | "csv" | "spreadsheet";

export interface TextLayout {
  readonly form: TextForm;
  readonly columns: readonly ResultColumn[];
  /** Hears of each cell that "csv" leaves for a spreadsheet to run. */
  readonly onFormula?: (column: string) => void;
}

/** Without it, Excel reads UTF-8 in a legacy encoding. */
const BYTE_ORDER_MARK = "\uFEFF";
const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
/** Some locales split cells at a semicolon or a tab, which would start a cell in the middle of ours. */
const NEEDS_QUOTES = /[",;\t\r\n]|^$/;

/** What comes before the first page. */
export function headerText(layout: TextLayout): string {
  const { form, columns } = layout;
  if (form === "json rows" || form === "json lines") return "";
  const names = columns.map(({ name }) => csvText(layout, name, name));
  return `${form === "spreadsheet" ? BYTE_ORDER_MARK : ""}${names.join(",")}\r\n`;
}

export function pageText(layout: TextLayout, page: readonly (readonly Cell[])[]): string {
  const { form, columns } = layout;
  switch (form) {
    case "json rows":
      return page.map(cellJson).join(",");
    case "json lines": {
      const keys = columns.map(({ name }) => `${JSON.stringify(name)}:`);
      return page.map((row) => `{${row.map((cell, index) => keys[index] + cellJson(cell)).join(",")}}\n`).join("");
    }
    case "csv":
    case "spreadsheet": {
      const areText = columns.map(holdsText);
      const field = (cell: Cell, index: number): string => {
        if (cell === null) return "";
        return areText[index] ? csvText(layout, cellText(cell), columns[index].name) : quoted(cellText(cell));
      };
      return page.map((row) => `${row.map(field).join(",")}\r\n`).join("");
    }
  }
}

export function cellText(cell: Cell): string {
  return typeof cell === "string" ? cell : cellJson(cell);
}

function csvText({ form, onFormula }: TextLayout, text: string, column: string): string {
  if (!FORMULA.test(text)) return quoted(text);
  if (form === "spreadsheet") return quoted(`'${text}`);
  onFormula?.(column);
  return quoted(text);
}

/** Base64 counts, as it can start with `+`. A negative number must stay a number. */
function holdsText({ type }: ResultColumn): boolean {
  return /^(?:STRING|BYTES|(?:VAR)?(?:CHAR|BINARY))/.test(type);
}

function quoted(text: string): string {
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
