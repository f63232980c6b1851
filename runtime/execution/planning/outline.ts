/** What a client has sent, for a protocol that takes one statement at a time and a statement set in pieces. */
import { UserError } from "../../../core/errors.ts";
import type { Statement } from "../../../core/sql/ast/statement.ts";
import { statementsOf } from "../../../core/sql/grammar/parser.ts";
import { tokenAt } from "../../../core/sql/lexer.ts";
import { endsAt, isComplete } from "../../../core/sql/script-text.ts";

export type Outline =
  /** `text` lacks the closing semicolon. */
  | { readonly kind: Statement["kind"]; readonly text: string; readonly hasQuery: boolean }
  /** Running a text that is `faulty` gives its error, with the place. */
  | { readonly kind: "beginSet" | "endSet" | "unfinished" | "faulty" | "none" | "several" };

export function outlineOf(text: string): Outline {
  if (consistsOf(text, [])) return { kind: "none" };
  const bound = boundOfSet(text);
  if (bound) return { kind: bound };
  try {
    const [statement] = statementsOf(text);
    if (!endsAt(text, statement.span.end)) return { kind: "several" };
    const hasQuery = "query" in statement && statement.query !== null;
    return { kind: statement.kind, text: text.slice(0, statement.span.end), hasQuery };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return { kind: isComplete(`${text}\n;`) ? "faulty" : "unfinished" };
  }
}

export function boundOfSet(text: string): "beginSet" | "endSet" | undefined {
  if (consistsOf(text, ["BEGIN", "STATEMENT", "SET"])) return "beginSet";
  return consistsOf(text, ["END"]) ? "endSet" : undefined;
}

function consistsOf(text: string, words: readonly string[]): boolean {
  let offset = 0;
  for (const word of words) {
    const { key, end } = tokenAt(text, offset);
    if (key !== word) return false;
    offset = end;
  }
  return endsAt(text, offset);
}
