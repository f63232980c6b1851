/** Rows and cells for the clipboard. */
import { useEffect, useState } from "preact/hooks";
import { disarmed } from "../../../../runtime/results/formula-rule.ts";
import { isNumeric } from "../../../results/live-rows.ts";
import type { Cell, Rows } from "../data/api.ts";
import { cellText } from "./format.ts";
import { Icon } from "./icon.tsx";

const CONFIRMED_MS = 1500;

/** The lines that a spreadsheet pastes as cells, with the header first. NULL is an empty cell, and no text is a formula. */
export function tabbedCells({ columns, rows }: Rows): string[][] {
  const field = (cell: Cell, isNumber: boolean): string => {
    const text = cell === null ? "" : cellText(cell);
    const safe = !isNumber && typeof cell === "string" ? disarmed(text) : text;
    return /^"|[\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const areNumbers = columns.map(({ type }) => isNumeric(type));
  const header = columns.map(({ name }) => field(name, false));
  return [header, ...rows.map((row) => row.map((cell, index) => field(cell, areNumbers[index])))];
}

export function tabbedText(lines: readonly (readonly string[])[]): string {
  return lines.map((cells) => cells.join("\t")).join("\n");
}

export function putOnClipboard(event: ClipboardEvent, text: string): void {
  event.clipboardData?.setData("text/plain", text);
  event.preventDefault();
  event.stopPropagation();
}

export function CopyButton({ title, text }: { readonly title?: string; readonly text: () => string }) {
  const [isCopied, setCopied] = useState(false);
  useEffect(() => {
    const timer = isCopied ? setTimeout(() => setCopied(false), CONFIRMED_MS) : undefined;
    return () => clearTimeout(timer);
  }, [isCopied]);
  // `navigator.clipboard` is missing on a page that came over plain HTTP from another machine.
  const copy = (): void => {
    const put = (event: ClipboardEvent): void => putOnClipboard(event, text());
    addEventListener("copy", put, true);
    setCopied(document.execCommand("copy"));
    removeEventListener("copy", put, true);
  };
  return (
    <button type="button" title={title} onClick={copy}>
      <Icon name={isCopied ? "done" : "copy"} /> {isCopied ? "Copied" : "Copy"}
    </button>
  );
}
