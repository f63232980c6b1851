/** The words that could stand at a place in a script, which need not parse. */

import { UserError } from "../../core/errors.ts";
import { allAggregates } from "../../core/functions/aggregates/registry.ts";
import { allFunctions, findFunction } from "../../core/functions/calls/registry.ts";
import { SYNONYMS } from "../../core/functions/synonyms/synonyms.ts";
import { briefly, TooLongError } from "../../core/patience.ts";
import { bindQuery } from "../../core/plan/bind/index.ts";
import { parseQuery } from "../../core/sql/grammar/parser.ts";
import { type Token, tokenAt } from "../../core/sql/lexer.ts";
import { quoteName, typeName } from "../../core/types/sql-type.ts";
import { fullName, kindOf } from "../catalog/objects/definitions.ts";
import { calledName } from "../catalog/objects/routines.ts";
import { INFORMATION_SCHEMA } from "../planner/resolver.ts";
import type { StatementContext } from "../statements/context/context.ts";
import { LIMITS } from "../system/limits.ts";
import { EXPRESSION, expectationAfter, isBareName } from "./expectation.ts";

export interface Candidate {
  /** The text to insert, which is in back quotes if it needs them. */
  readonly text: string;
  readonly kind: "keyword" | "catalog" | "database" | "table" | "column" | "function";
  readonly detail?: string;
}

export interface Completion {
  /** A candidate replaces the text from here to the position. */
  readonly from: number;
  readonly candidates: readonly Candidate[];
}

const BEFORE_TABLES = ["FROM", "JOIN", "INTO", "OVERWRITE", "UPDATE", "TABLE"];

export function complete(context: StatementContext, script: string, position: number): Completion {
  if (!(Number.isInteger(position) && position >= 0 && position <= script.length)) {
    throw new UserError(`The position must be from 0 to ${script.length}, the length of the text.`);
  }
  if (script.length > LIMITS.completedLength) return { from: position, candidates: [] };
  const before = lastStatement(tokensOf(script.slice(0, position), 0));
  const word =
    before.at(-1)?.end === position && isBeingTyped(before.at(-1) as Token, script) ? before.pop() : undefined;
  const from = word?.start ?? position;
  // In a string or a comment, a letter would begin no word.
  if (tokensOf(`${script.slice(0, from)}x`, 0).at(-1)?.start !== from) return { from, candidates: [] };
  const start = before[0]?.start ?? from;
  const qualifier: string[] = [];
  while (before.at(-1)?.key === "." && isName(before.at(-2))) qualifier.unshift(before.splice(-2)[0].text);

  const { keywords, needed } = expectationAfter(script.slice(start, before.at(-1)?.end ?? start));
  const isExpression = needed === EXPRESSION;
  const words = qualifier.length > 0 ? [] : [...keywords];
  const candidates = [
    ...(isExpression || needed.includes("column")
      ? columns(context, statementAround(script, start, position), qualifier)
      : []),
    ...names(context, needed, qualifier),
    ...words.sort().map((text): Candidate => ({ text, kind: "keyword" })),
    ...(isExpression && qualifier.length === 0 ? [...userFunctions(context), ...functions()] : []),
  ];
  const unquoted = (text: string): string => text.replace(/^`/, "").toLowerCase();
  const typed = unquoted(script.slice(from, position));
  const fitting = candidates.filter(({ text }) => unquoted(text).startsWith(typed));
  return { from, candidates: [...Map.groupBy(fitting, ({ text }) => text).values()].map(([first]) => first) };
}

function tokensOf(text: string, offset: number): Token[] {
  const tokens: Token[] = [];
  for (let token = tokenAt(text, offset); token.kind !== "end"; token = tokenAt(text, token.end)) tokens.push(token);
  return tokens;
}

function lastStatement(tokens: Token[]): Token[] {
  return tokens.slice(tokens.findLastIndex(({ key }) => key === ";") + 1);
}

function statementAround(script: string, start: number, position: number): Token[] {
  const isOpen = tokensOf(script, start).at(-1)?.kind === "unclosed";
  const tokens = tokensOf(isOpen ? `${script.slice(0, position)}\`${script.slice(position)}` : script, start);
  const end = tokens.findIndex(({ key }) => key === ";");
  return end < 0 ? tokens : tokens.slice(0, end);
}

function isName(token: Token | undefined): boolean {
  return token?.kind === "word" || token?.kind === "quotedName";
}

function isBeingTyped(token: Token, script: string): boolean {
  return isName(token) || script[token.start] === "`";
}

function named(name: string, kind: Candidate["kind"], detail?: string): Candidate {
  return { text: isBareName(name) ? name : quoteName(name), kind, detail };
}

/** What is inside `qualifier`: the objects that are needed, and the namespaces that lead to others. */
function names(context: StatementContext, needed: string, qualifier: readonly string[]): Candidate[] {
  const { catalog, resolver, session } = context;
  const depth = [/^a catalog/, /^a database/, /^a (table|view)/].findIndex((pattern) => pattern.test(needed)) + 1;
  const inside = (path: readonly string[]): Candidate[] => {
    if (path.length === 0) return catalog.objects.catalogNames().map((name) => named(name, "catalog"));
    if (!catalog.objects.catalog(path[0])) return [];
    if (path.length === 1) {
      return [...catalog.objects.databaseNames(path[0]), INFORMATION_SCHEMA].map((name) => named(name, "database"));
    }
    if (path[1].toLowerCase() === INFORMATION_SCHEMA)
      return [...resolver.systemViews().keys()].map((name) => named(name, "table"));
    return resolver.objectsIn(path[0], path[1]).map((object) => named(object.name[2], "table", kindOf(object)));
  };
  const scopes = [[session.catalog, session.database], [session.catalog], []];
  return scopes
    .map((scope) => [...scope, ...qualifier])
    .filter((path) => path.length < depth)
    .flatMap((path) => inside(path).sort(byText));
}

/** Of every table that the statement names, before the position or after it. */
function columns({ binding }: StatementContext, tokens: readonly Token[], qualifier: readonly string[]): Candidate[] {
  const found: Candidate[] = [];
  const tables = new Set<string>();
  let clause = "";
  for (const [index, { key }] of tokens.entries()) {
    if (["SELECT", "FROM", "WHERE", "BY"].includes(key)) clause = key;
    if (!(BEFORE_TABLES.includes(key) || (key === "," && clause === "FROM")) || !isName(tokens[index + 1])) continue;
    let last = index + 1;
    while (tokens[last + 1]?.key === "." && isName(tokens[last + 2])) last += 2;
    const parts = tokens.slice(index + 1, last + 1).flatMap((token) => (isName(token) ? token.text : []));
    const alias = tokens[tokens[last + 1]?.key === "AS" ? last + 2 : last + 1]?.text;
    if (qualifier.length > 0 && qualifier.at(-1) !== alias && qualifier.at(-1) !== parts.at(-1)) continue;
    tables.add(fullName(parts));
  }
  const deadlineMs = Date.now() + LIMITS.completionMs;
  for (const table of tables.values().take(LIMITS.completedTables)) {
    try {
      const { fields } = briefly(
        deadlineMs - Date.now(),
        () => bindQuery(parseQuery(`SELECT * FROM ${table}`), binding).plan,
      );
      found.push(...fields.map(({ name, type }) => named(name, "column", typeName(type))));
    } catch (error) {
      if (!(error instanceof UserError || error instanceof TooLongError)) throw error;
    }
  }
  return found;
}

function userFunctions({ catalog, resolver, session }: StatementContext): Candidate[] {
  const own = resolver.functionsIn(session.catalog, session.database).map((routine) => calledName(routine)[2]);
  return [...own, ...(catalog.functions?.names ?? [])].map((text): Candidate => ({ text, kind: "function" }));
}

function functions(): Candidate[] {
  return [...allAggregates(), ...allFunctions(), ...SYNONYMS.filter(({ name }) => !findFunction(name))]
    .flatMap(({ name, aliases = [], usage }) =>
      [name, ...aliases].map((text): Candidate => ({ text, kind: "function", detail: usage })),
    )
    .filter(({ text, detail }) => /^[A-Z]\w*$/.test(text) && /^[A-Z]/.test(detail ?? ""))
    .sort(byText);
}

function byText(a: Candidate, b: Candidate): number {
  return a.text < b.text ? -1 : 1;
}
