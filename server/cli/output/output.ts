/** A script's results on standard output in the chosen format, and its warnings on standard error. */
import { cellText, type TextForm } from "../../../runtime/engine.ts";
import type { ReadOptions } from "../../client/client.ts";
import { bytesOf, jsonDocument, type Part } from "../../results/json.ts";
import { discardRows, holdsData, type StatementResult } from "../../results/statement-result.ts";
import { canRedraw, print, printable, printableLines, report } from "../terminal/terminal.ts";
import { tableLines } from "./table.ts";
import { watch } from "./watch.ts";

/** The form in which each format needs the rows. */
const FORMS = {
  table: "json rows",
  csv: "csv",
  json: "json rows",
  jsonl: "json lines",
  spreadsheet: "spreadsheet",
} as const satisfies Record<string, TextForm>;

export type Format = keyof typeof FORMS;
export const FORMATS = Object.keys(FORMS) as Format[];

/** How the results must be asked for, to be printed in the format. */
export function readingFor(format: Format): Omit<ReadOptions, "signal"> {
  return { form: FORMS[format], sortKeys: showsLive(format) };
}

/** Whether a query that is followed is shown as a table that changes in place, and not as its changes. */
function showsLive(format: Format): boolean {
  return format === "table" && canRedraw(process.stdout) && canRedraw(process.stderr);
}

export async function printResults(results: AsyncIterable<StatementResult>, format: Format): Promise<void> {
  const write = (text: Part): Promise<void> =>
    print(process.stdout.isTTY ? printableLines(bytesOf([text]).toString()) : text);
  if (format === "json") {
    return write(await jsonDocument(reportingWarnings(results)));
  }
  let separator = "";
  for await (const result of reportingWarnings(results)) {
    // A program that reads the output wants the rows, without an OK for each statement before them.
    if (format !== "table" && !holdsData(result)) continue;
    if (result.changelog && showsLive(format)) {
      await watch(result);
      continue;
    }
    for await (const text of linesOf(result, format)) {
      await write(separator ? bytesOf([separator, text]) : text);
      separator = "";
    }
    if (format === "csv" || format === "spreadsheet") separator = "\r\n";
  }
}

/** Runs a script for its effects. */
export async function discardResults(results: AsyncIterable<StatementResult>): Promise<void> {
  for await (const result of reportingWarnings(results)) await discardRows(result);
}

async function* reportingWarnings(results: AsyncIterable<StatementResult>): AsyncGenerator<StatementResult> {
  for await (const result of results) {
    for (const warning of result.warnings) report("warning", warning);
    yield result;
  }
}

function linesOf(result: StatementResult, format: Exclude<Format, "json">): AsyncIterable<Part> {
  if (format !== "table") return result.text(FORMS[format], warnOfFormula);
  return isProse(result) ? proseLines(result) : tableLines(result);
}

/** A plan, a definition or an acknowledgement reads better without a frame. */
function isProse(result: StatementResult): boolean {
  const isDocument = result.kind === "showCreate" || result.kind.startsWith("explain");
  return result.columns.length === 1 && (isDocument || !holdsData(result));
}

async function* proseLines(result: StatementResult): AsyncGenerator<string> {
  const [{ name }] = result.columns;
  const label = holdsData(result) || name === "result" ? "" : `${printable(name)}: `;
  for await (const page of result.pages()) {
    for (const [cell] of page) yield `${label}${printableLines(cellText(cell)).trimEnd()}\n`;
  }
}

function warnOfFormula(column: string): void {
  const risk = `The column '${column}' has text that a spreadsheet would run as a formula.`;
  report("warning", `${risk} To open the output in one, use --format spreadsheet.`);
}
