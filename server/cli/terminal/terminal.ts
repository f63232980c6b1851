/** Standard output and standard error, and what keeps other people's text from controlling a terminal. */
import { messageOf, UserError } from "../../../runtime/engine.ts";
import { errorBody } from "../../results/error-body.ts";
import { showFrame, shownFrame } from "./frame.ts";

/** Control characters, line separators, and the marks that reorder the text after them. */
const CONTROLS = /[\p{Cc}\u2028\u2029\u202A-\u202E\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** The reader has gone, as `head` does. That ends a command, and is no error. */
export class OutputClosed extends Error {}

/** On one line, with each control character spelled out. */
export function printable(text: string): string {
  return text.replace(
    CONTROLS,
    (control) => SHORT_ESCAPES[control] ?? `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** As `printable`, but line ends and tabs stay. */
export function printableLines(text: string): string {
  return text
    .split(/\r?\n/)
    .map((line) => line.split("\t").map(printable).join("\t"))
    .join("\n");
}

export function canRedraw(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

/** Resolves when standard output has taken the text, which slows a query down to its reader. */
export function print(text: string | Uint8Array): Promise<void> {
  showFrame(undefined);
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error) return resolve();
      reject(error.code === "EPIPE" ? new OutputClosed() : new UserError(`Cannot write the output: ${error.message}`));
    });
  });
}

export function report(level: "warning" | "error", message: string): void {
  const frame = shownFrame();
  showFrame(undefined);
  console.error(`${level}: ${printableLines(message)}`);
  showFrame(frame);
}

/** Since a reading of `performance.now()`. */
export function elapsed(startedMs: number): string {
  const ms = performance.now() - startedMs;
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function describeError(error: unknown): string {
  if (!(error instanceof UserError)) return (error instanceof Error && error.stack) || messageOf(error);
  const body = errorBody(error);
  if (body.statement === undefined) return body.message;
  const { file, line, column, snippet } = body;
  return `${error.message}\n  at ${file ? `${file}, ` : ""}line ${line}, column ${column}:\n${snippetLines(snippet)}`;
}

/** The line of a mistake, and a mark under its place. */
export function snippetLines(snippet: string): string {
  const [text, caret] = snippet.split("\n");
  // The snippet's caret counts characters, and a terminal counts columns.
  const shown = (part: string): string => printable(part.replaceAll("\t", " "));
  const indent = " ".repeat(Bun.stringWidth(shown([...text].slice(0, caret.length - 1).join(""))));
  // For a person, the rest of the word is underlined too.
  const [word = ""] =
    (process.stderr.isTTY && /^[\p{L}\p{N}_$]+/u.exec([...text].slice(caret.length - 1).join(""))) || [];
  const underline = "^".padEnd(Bun.stringWidth(word), "~");
  return `  ${shown(text)}\n  ${indent}${underline}`;
}
