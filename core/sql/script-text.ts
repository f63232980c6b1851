/** What a shell or an error report needs to know of SQL text, which need not parse. */
import { endOfLine, tokenAt } from "./lexer.ts";

export interface Location {
  /** Both count from 1. */
  readonly line: number;
  readonly column: number;
  /** The line, with a caret on a second line. */
  readonly snippet: string;
}

/** How much of a long line a snippet shows on each side of the caret. */
const SNIPPET_REACH = 100;

/** Whether the text ends with a `;` outside quotes, comments and statement sets. */
export function isComplete(text: string): boolean {
  let inStatementSet = false;
  let previous = "";
  for (let token = tokenAt(text, 0); token.kind !== "end"; token = tokenAt(text, token.end)) {
    if (previous === "STATEMENT" && token.key === "SET") inStatementSet = true;
    if (previous === ";" && token.key === "END") inStatementSet = false;
    previous = token.key;
  }
  return previous === ";" && !inStatementSet;
}

/** Whether only semicolons and comments follow `offset`. */
export function endsAt(text: string, offset: number): boolean {
  let token = tokenAt(text, offset);
  while (token.key === ";") token = tokenAt(text, token.end);
  return token.kind === "end";
}

export function locate(text: string, offset: number): Location {
  const lines = text.slice(0, offset).split("\n");
  const before = [...lines[lines.length - 1]];
  const after = [...text.slice(offset, endOfLine(text, offset))];
  const left = before.length > SNIPPET_REACH ? ["…", ...before.slice(-SNIPPET_REACH)] : before;
  const right = after.length > SNIPPET_REACH ? [...after.slice(0, SNIPPET_REACH), "…"] : after;
  const indent = left.map((character) => (character === "\t" ? "\t" : " ")).join("");
  return { line: lines.length, column: before.length + 1, snippet: `${left.join("")}${right.join("")}\n${indent}^` };
}
