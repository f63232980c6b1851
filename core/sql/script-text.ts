/** What a shell or an error report needs to know of SQL text, which need not parse. */

import { endOfLine, tokenAt } from "./lexer.ts";
import { scriptWithoutSecrets } from "./script-secrets.ts";

export interface Location {
  /** Lines and columns count from 1. */
  readonly line: number;
  readonly column: number;
  /** The line, with a caret on a second line. */
  readonly snippet: string;
}

/** How much of a long line a snippet shows on each side of the caret. */
const SNIPPET_REACH = 100;
/** How far past the caret the hint or the URL may end that makes a secret of what the snippet shows. */
const SECRET_REACH = 65_536;
const SURROGATE_PAIR = /[\ud800-\udbff][\udc00-\udfff]/g;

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

/** The snippet shows no secret. The text may be one line of many megabytes. */
export function locate(script: string, offset: number): Location {
  const reach = 2 * SNIPPET_REACH + 2;
  const text = scriptWithoutSecrets(script.slice(0, offset + SECRET_REACH));
  const lineStart = text.slice(0, offset).lastIndexOf("\n") + 1;
  const before = [...text.slice(Math.max(lineStart, offset - reach), offset)];
  const after = [...text.slice(offset, Math.min(offset + reach, endOfLine(text, offset)))];
  const left = before.length > SNIPPET_REACH ? ["…", ...before.slice(-SNIPPET_REACH)] : before;
  const right = after.length > SNIPPET_REACH ? [...after.slice(0, SNIPPET_REACH), "…"] : after;
  const indent = left.map((character) => (character === "\t" ? "\t" : " ")).join("");
  return {
    line: countIn(script.slice(0, lineStart), /\n/g) + 1,
    column: offset - lineStart - countIn(script.slice(lineStart, offset), SURROGATE_PAIR) + 1,
    snippet: `${left.join("")}${right.join("")}\n${indent}^`,
  };
}

function countIn(text: string, pattern: RegExp): number {
  return text.matchAll(pattern).reduce((count) => count + 1, 0);
}
