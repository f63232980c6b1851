/** What can be told of a client's text from its tokens. */
import { limit, pastLimit, type Token, tokenAt, turnTaker } from "../../../runtime/engine.ts";
import type { Excerpt } from "./commands.ts";

const QUERY_WORDS = ["SELECT", "WITH", "VALUES", "TABLE", "(", "WATCH"];
const HARMLESS_WORDS = [...QUERY_WORDS, "SHOW", "DESCRIBE", "DESC", "EXPLAIN", "USE", "SET", "RESET", "FLUSH"];
const OBJECT_WORDS = ["TABLE", "VIEW", "DATABASE", "SCHEMA", "CATALOG", "USER", "FUNCTION"];
const MOST_WORDS_BEFORE_OBJECT = 5;

/** The statements, without their semicolons. The text may be long, so other clients get turns. */
export async function statementsIn(script: string): Promise<Excerpt[]> {
  const statements: Excerpt[] = [];
  const takeTurn = turnTaker();
  const add = (offset: number, end: number): void => {
    if (end - offset > limit("statement-size")) throw pastLimit("statement-size", "The statement is too long");
    statements.push({ text: script.slice(offset, end), offset });
  };
  for (let token = tokenAt(script, 0); token.kind !== "end"; token = tokenAt(script, token.end)) {
    if (token.key === ";") continue;
    const { start } = token;
    if (!script.includes(";", start)) {
      add(start, script.length);
      break;
    }
    let isInSet = false;
    for (
      let previous = "";
      token.kind !== "end" && (isInSet || token.key !== ";");
      token = tokenAt(script, token.end)
    ) {
      if (previous === "STATEMENT" && token.key === "SET") isInSet = true;
      if (previous === ";" && token.key === "END") isInSet = false;
      previous = token.key;
      const turn = takeTurn();
      if (turn) await turn;
    }
    add(start, token.start);
  }
  return statements;
}

export function* tokensOf(text: string): Generator<Token> {
  for (let token = tokenAt(text, 0); token.kind !== "end"; token = tokenAt(text, token.end)) yield token;
}

export function isQuery(statement: string): boolean {
  return QUERY_WORDS.includes(tokenAt(statement, 0).key);
}

/** Whether it may change anything that outlasts the session. */
export function mayWrite(statement: string): boolean {
  return !HARMLESS_WORDS.includes(tokenAt(statement, 0).key);
}

/** As Postgres names a statement when it is complete, such as `CREATE TABLE`. */
export function commandTagOf(statement: string): string {
  const [verb, ...words] = tokensOf(statement)
    .take(MOST_WORDS_BEFORE_OBJECT + 1)
    .map(({ key }) => key);
  if (!["CREATE", "ALTER", "DROP", "TRUNCATE"].includes(verb)) return verb;
  const index = words.findIndex((word) => OBJECT_WORDS.includes(word));
  return [verb, ...(words[index - 1] === "MATERIALIZED" ? ["MATERIALIZED"] : []), words[index] ?? "TABLE"].join(" ");
}
