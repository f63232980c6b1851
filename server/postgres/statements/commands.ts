/** The grammar of the statements that are about the connection, and that the engine therefore does not have. */
import {
  atStatementEnd,
  type CopyFormat,
  type Cursor,
  cursorOver,
  dataType,
  LimitError,
  type Name,
  oidOf,
  postgresTypeOf,
  UserError,
} from "../../../runtime/engine.ts";
import { copyFormat } from "./copy-options.ts";
import { isKnownSetting } from "./settings.ts";

/** A part of a client's text, and where in that it starts. */
export interface Excerpt {
  readonly text: string;
  readonly offset: number;
}

export interface TransactionModes {
  readonly isolation?: string;
  readonly isReadOnly?: boolean;
}

export interface CopyTable {
  readonly table: Name;
  readonly columns: readonly string[] | null;
}

export type Command =
  | ({ readonly kind: "begin" } & TransactionModes)
  | ({ readonly kind: "setModes"; readonly isLasting: boolean } & TransactionModes)
  | { readonly kind: "commit" | "rollback"; readonly chains: boolean }
  | { readonly kind: "savepoint" | "release" | "rollbackTo"; readonly name: string }
  /** A null value is the default. */
  | { readonly kind: "set"; readonly name: string; readonly value: string | null; readonly isLocal: boolean }
  /** A null name is ALL. */
  | { readonly kind: "show" | "reset" | "deallocate" | "close"; readonly name: string | null }
  | { readonly kind: "discard"; readonly isAll: boolean }
  | { readonly kind: "unlisten" | "createIndex" }
  | { readonly kind: "prepare"; readonly name: string; readonly oids: readonly number[]; readonly query: Excerpt }
  /** Each value is in Postgres's text form. */
  | { readonly kind: "execute"; readonly name: string; readonly values: readonly (string | null)[] }
  | {
      readonly kind: "declare";
      readonly name: string;
      readonly isBinary: boolean;
      readonly isHeld: boolean;
      readonly query: Excerpt;
    }
  | { readonly kind: "fetch" | "move"; readonly name: string; readonly count: number }
  | ({ readonly kind: "copyIn"; readonly format: CopyFormat } & CopyTable)
  | { readonly kind: "copyOut"; readonly source: CopyTable | Excerpt; readonly format: CopyFormat };

/** They are parsed on the thread that serves everyone. */
const MOST_CHARACTERS = 1_000_000;
const ISOLATION_LEVELS = ["SERIALIZABLE", "REPEATABLE READ", "READ COMMITTED", "READ UNCOMMITTED"];

/** What follows each first word. Undefined if the statement is the engine's, which shares some of the words. */
const RULES: Readonly<Record<string, (cursor: Cursor) => Command | undefined>> = {
  BEGIN: (cursor) => (cursor.at("STATEMENT") ? undefined : begin(cursor)),
  START: begin,
  COMMIT: (cursor) => end(cursor, "commit"),
  END: (cursor) => end(cursor, "commit"),
  ROLLBACK: (cursor) => end(cursor, "rollback"),
  ABORT: (cursor) => end(cursor, "rollback"),
  SAVEPOINT: (cursor) => ({ kind: "savepoint", name: foldedName(cursor) }),
  RELEASE: (cursor) => ({ kind: "release", name: savepointName(cursor) }),
  SET: set,
  SHOW: (cursor) => ofSetting(cursor, "show"),
  RESET: (cursor) => ofSetting(cursor, "reset"),
  DISCARD: (cursor) => ({
    kind: "discard",
    isAll: cursor.expectOneOf(["ALL", "PLANS", "SEQUENCES", "TEMP", "TEMPORARY"]) === "ALL",
  }),
  DEALLOCATE: (cursor) => {
    cursor.accept("PREPARE");
    return { kind: "deallocate", name: cursor.accept("ALL") ? null : foldedName(cursor) };
  },
  UNLISTEN: (cursor) => {
    if (!cursor.accept("*")) cursor.identifier();
    return { kind: "unlisten" };
  },
  LISTEN: (cursor) => cursor.reject("LISTEN is not supported. Declare a cursor for a WATCH query.", "unsupported"),
  CREATE: (cursor) => {
    if (!cursor.accept("INDEX")) return undefined;
    restOf(cursor);
    return { kind: "createIndex" };
  },
  PREPARE: prepare,
  EXECUTE: execute,
  DECLARE: declare,
  FETCH: (cursor) => fetch(cursor, "fetch"),
  MOVE: (cursor) => fetch(cursor, "move"),
  CLOSE: (cursor) => ({ kind: "close", name: cursor.accept("ALL") ? null : foldedName(cursor) }),
  COPY: copy,
};

/** The text is one statement. */
export function parseCommand({ text, offset }: Excerpt): Command | undefined {
  const cursor = cursorOver(text.slice(0, MOST_CHARACTERS));
  const { key } = cursor.next();
  const refuseIfLong = (): void => {
    if (text.length > MOST_CHARACTERS) throw new LimitError(`A ${key} can have at most ${MOST_CHARACTERS} characters.`);
  };
  let command: Command | undefined;
  try {
    command = Object.hasOwn(RULES, key) ? RULES[key](cursor) : undefined;
  } catch (error) {
    refuseIfLong();
    throw error;
  }
  if (command) refuseIfLong();
  if (command && !atStatementEnd(cursor)) cursor.fail("the end of the statement");
  const moved = (part: Excerpt): Excerpt => ({ ...part, offset: offset + part.offset });
  if (command && "query" in command) return { ...command, query: moved(command.query) };
  return command?.kind === "copyOut" && "text" in command.source
    ? { ...command, source: moved(command.source) }
    : command;
}

/** Cursors and statements have the names that the protocol's messages give them, so these are folded as in Postgres. */
function foldedName(cursor: Cursor): string {
  const isQuoted = cursor.peek().kind === "quotedName";
  const { name } = cursor.identifier();
  return isQuoted ? name : name.toLowerCase();
}

function savepointName(cursor: Cursor): string {
  if (cursor.peek(1).kind !== "end") cursor.accept("SAVEPOINT");
  return foldedName(cursor);
}

function begin(cursor: Cursor): Command {
  cursor.acceptOneOf(["WORK", "TRANSACTION"]);
  return { kind: "begin", ...transactionModes(cursor) };
}

function transactionModes(cursor: Cursor): TransactionModes {
  let modes: TransactionModes = {};
  for (; !atStatementEnd(cursor); cursor.accept(",")) {
    if (cursor.accept("ISOLATION", "LEVEL")) {
      const level = ISOLATION_LEVELS.find((words) => cursor.accept(...words.split(" ")));
      modes = { ...modes, isolation: level?.toLowerCase() ?? cursor.fail("an isolation level") };
    } else if (cursor.accept("READ")) {
      modes = { ...modes, isReadOnly: cursor.expectOneOf(["ONLY", "WRITE"]) === "ONLY" };
    } else {
      cursor.accept("NOT");
      cursor.expect("DEFERRABLE");
    }
  }
  return modes;
}

function end(cursor: Cursor, kind: "commit" | "rollback"): Command {
  if (cursor.at("PREPARED")) cursor.refuse("A prepared transaction");
  cursor.acceptOneOf(["WORK", "TRANSACTION"]);
  if (kind === "rollback" && cursor.accept("TO")) return { kind: "rollbackTo", name: savepointName(cursor) };
  cursor.accept("AND", "NO", "CHAIN");
  return { kind, chains: cursor.accept("AND", "CHAIN") };
}

function set(cursor: Cursor): Command | undefined {
  const isLasting = cursor.accept("SESSION", "CHARACTERISTICS", "AS");
  if (cursor.accept("TRANSACTION")) return { kind: "setModes", isLasting, ...transactionModes(cursor) };
  if (cursor.at("ROLE") || cursor.at("SESSION", "AUTHORIZATION")) cursor.refuse("Acting as another user");
  const isLocal = cursor.acceptOneOf(["SESSION", "LOCAL"]) === "LOCAL";
  const spelled = { timezone: ["TIME", "ZONE"], client_encoding: ["NAMES"], search_path: ["SCHEMA"] };
  let name = Object.entries(spelled).find(([, words]) => cursor.accept(...words))?.[0];
  if (!name) {
    // The keys of the engine's settings are quoted, or have points in them.
    if (!isSettingName(cursor) || !["TO", "="].includes(cursor.peek(1).key)) return undefined;
    name = cursor.identifier().name.toLowerCase();
    cursor.next();
  }
  const isDefault = cursor.accept("DEFAULT") || (name === "timezone" && cursor.accept("LOCAL"));
  return { kind: "set", name, value: isDefault ? null : cursor.list(settingItem).join(", "), isLocal };
}

function isSettingName(cursor: Cursor): boolean {
  const { kind } = cursor.peek();
  return (kind === "word" || kind === "quotedName") && ![".", "-"].includes(cursor.peek(1).key);
}

function settingItem(cursor: Cursor): string {
  const sign = cursor.acceptOneOf(["-", "+"]) ?? "";
  if (!["word", "quotedName", "string", "number"].includes(cursor.peek().kind)) cursor.fail("a value");
  return sign + cursor.next().text;
}

function ofSetting(cursor: Cursor, kind: "show" | "reset"): Command | undefined {
  if (cursor.accept("ALL")) return { kind, name: null };
  if (cursor.accept("TIME", "ZONE")) return { kind, name: "timezone" };
  if (cursor.accept("TRANSACTION", "ISOLATION", "LEVEL")) return { kind, name: "transaction_isolation" };
  if (cursor.accept("SESSION", "AUTHORIZATION")) return { kind, name: "session_authorization" };
  if (!isSettingName(cursor)) return undefined;
  const name = cursor.identifier().name.toLowerCase();
  // No word of the engine's own SHOW has an underscore.
  return kind === "reset" || name.includes("_") || isKnownSetting(name) ? { kind, name } : undefined;
}

function restOf(cursor: Cursor): Excerpt {
  const offset = cursor.start;
  return { text: cursor.takeText(cursor.text.length), offset };
}

function prepare(cursor: Cursor): Command {
  const name = foldedName(cursor);
  const oids = cursor.at("(") ? cursor.parenthesizedList(() => oidOf(postgresTypeOf(dataType(cursor)))) : [];
  cursor.expect("AS");
  return { kind: "prepare", name, oids, query: restOf(cursor) };
}

function execute(cursor: Cursor): Command | undefined {
  if (["STATEMENT", "INSERT", "SELECT", "PLAN"].includes(cursor.peek().key)) return undefined;
  const name = foldedName(cursor);
  return { kind: "execute", name, values: cursor.at("(") ? cursor.parenthesizedList(literalText) : [] };
}

function literalText(cursor: Cursor): string | null {
  const value = cursor.expression();
  if (value.kind === "number" || value.kind === "temporal") return value.text;
  if (value.kind === "string" || value.kind === "boolean") return value.value === null ? null : String(value.value);
  if (value.kind === "null") return null;
  throw new UserError("EXECUTE takes only literals.", value.span, { condition: "unsupported" });
}

function declare(cursor: Cursor): Command {
  const name = foldedName(cursor);
  let isBinary = false;
  while (!cursor.accept("CURSOR")) {
    if (cursor.at("SCROLL")) cursor.refuse("A SCROLL cursor");
    if (cursor.accept("NO", "SCROLL")) continue;
    isBinary = cursor.expectOneOf(["BINARY", "INSENSITIVE", "ASENSITIVE", "CURSOR"]) === "BINARY" || isBinary;
  }
  const isHeld = !cursor.accept("WITHOUT", "HOLD") && cursor.accept("WITH", "HOLD");
  cursor.expect("FOR");
  return { kind: "declare", name, isBinary, isHeld, query: restOf(cursor) };
}

function fetch(cursor: Cursor, kind: "fetch" | "move"): Command {
  const isName = (): boolean => cursor.peek(1).kind === "end";
  const direction = isName()
    ? null
    : cursor.acceptOneOf(["PRIOR", "FIRST", "LAST", "ABSOLUTE", "RELATIVE", "BACKWARD", "-"]);
  if (direction) cursor.reject("A cursor only moves forward.", "unsupported");
  if (!isName()) cursor.acceptOneOf(["NEXT", "FORWARD"]);
  let count = cursor.peek().kind === "number" ? cursor.integer("a number of rows", 0, Number.MAX_SAFE_INTEGER) : 1;
  if (!isName() && cursor.accept("ALL")) count = Infinity;
  cursor.acceptOneOf(["FROM", "IN"]);
  return { kind, name: foldedName(cursor), count };
}

function copy(cursor: Cursor): Command {
  const source = cursor.at("(") ? parenthesizedText(cursor) : copyTable(cursor);
  const isIn = cursor.expectOneOf("table" in source ? ["FROM", "TO"] : ["TO"]) === "FROM";
  if (!cursor.acceptOneOf(["STDIN", "STDOUT"])) {
    cursor.reject("COPY takes only STDIN and STDOUT. For a file, use psql's \\copy.", "unsupported");
  }
  const format = copyFormat(cursor);
  return isIn && "table" in source ? { kind: "copyIn", ...source, format } : { kind: "copyOut", source, format };
}

function copyTable(cursor: Cursor): CopyTable {
  const table = cursor.name("a table's name");
  return { table, columns: cursor.at("(") ? cursor.identifiers().map(({ name }) => name) : null };
}

function parenthesizedText(cursor: Cursor): Excerpt {
  const offset = cursor.next().end;
  for (let depth = 1; ; ) {
    if (cursor.peek().kind === "end") cursor.fail("')'");
    const { key, start } = cursor.next();
    if (key === "(") depth++;
    if (key === ")" && --depth === 0) return { text: cursor.text.slice(offset, start), offset };
  }
}
