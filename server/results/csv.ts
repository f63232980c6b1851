/**
 * Results as RFC 4180 CSV. NULL is an empty cell, and an empty string is `""`.
 *
 * A spreadsheet runs a cell such as `=1+1` however it is quoted, and any mark that stops it would change the data for
 * a program. So there are two dialects, and the reader says which it is.
 */
import { type Cell, cellJson, type ResultColumn } from "../../runtime/engine.ts";
import type { StatementResult } from "./statement-result.ts";

export type CsvDialect = "exact" | "spreadsheet";

/** Without it, Excel reads UTF-8 in a legacy encoding. */
const BYTE_ORDER_MARK = "\uFEFF";
const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
/** Some locales split cells at a semicolon or a tab, which would start a cell in the middle of ours. */
const NEEDS_QUOTES = /[",;\t\r\n]|^$/;

/** The header comes with the first rows, so a query that fails before them has written nothing. */
export async function* csvLines(
  result: StatementResult,
  dialect: CsvDialect,
  onFormula: (column: string) => void = () => {},
): AsyncGenerator<string> {
  const { columns } = result;
  const field = (text: string, isText: boolean, column: string): string => {
    if (!isText || !FORMULA.test(text)) return quoted(text);
    if (dialect === "spreadsheet") return quoted(`'${text}`);
    onFormula(column);
    return quoted(text);
  };
  const areText = columns.map(holdsText);
  const line = (row: readonly Cell[]): string =>
    `${row.map((cell, index) => (cell === null ? "" : field(cellText(cell), areText[index], columns[index].name))).join(",")}\r\n`;

  let header = dialect === "spreadsheet" ? BYTE_ORDER_MARK : "";
  header += `${columns.map(({ name }) => field(name, true, name)).join(",")}\r\n`;
  for await (const page of result.pages()) {
    yield header + page.map(line).join("");
    header = "";
  }
  if (header) yield header;
}

export function cellText(cell: Cell): string {
  return typeof cell === "string" ? cell : cellJson(cell);
}

/** Base64 counts, as it can start with `+`. A negative number must stay a number. */
function holdsText({ type }: ResultColumn): boolean {
  return /^(?:STRING|BYTES|(?:VAR)?(?:CHAR|BINARY))/.test(type);
}

function quoted(text: string): string {
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
