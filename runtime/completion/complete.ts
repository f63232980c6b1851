/** The words that could stand at a place in a script, which need not parse. */

import { UserError } from "../../core/errors.ts";
import { allAggregates } from "../../core/functions/aggregates/registry.ts";
import { allFunctions, findFunction } from "../../core/functions/calls/registry.ts";
import { SYNONYMS } from "../../core/functions/synonyms/synonyms.ts";
import { type Token, tokenAt } from "../../core/sql/lexer.ts";
import { quoteName, typeName } from "../../core/types/sql-type.ts";
import { kindOf } from "../catalog/objects/definitions.ts";
import { calledName } from "../catalog/objects/routines.ts";
import { INFORMATION_SCHEMA } from "../planner/resolver.ts";
import type { StatementContext } from "../statements/context/context.ts";
import { LIMITS } from "../system/limits.ts";
import { ELEMENT, isName, type Path, Reach } from "./columns.ts";
import { EXPRESSION, expectationAfter, isBareName } from "./expectation.ts";

export interface Candidate {
  /** The text to insert, which is in back quotes if it needs them. */
  readonly text: string;
  readonly kind: "keyword" | "catalog" | "database" | "table" | "column" | "function";
  readonly detail?: string;
}

export interface Completion {
  /** A candidate replaces the text from here to `to`, which is the position, or the end of a word that the position is in. */
  readonly from: number;
  readonly to: number;
  readonly candidates: readonly Candidate[];
}

export function complete(context: StatementContext, script: string, position: number): Completion {
  if (!(Number.isInteger(position) && position >= 0 && position <= script.length)) {
    throw new UserError(`The position must be from 0 to ${script.length}, the length of the text.`);
  }
  if (script.length > LIMITS.completedLength) return { from: position, to: position, candidates: [] };
  const before = lastStatement(tokensOf(script.slice(0, position), 0));
  const word =
    before.at(-1)?.end === position && isBeingTyped(before.at(-1) as Token, script) ? before.pop() : undefined;
  const from = word?.start ?? position;
  // In a string or a comment, a letter would begin no word.
  if (tokensOf(`${script.slice(0, from)}x`, 0).at(-1)?.start !== from) return { from, to: position, candidates: [] };
  const start = before[0]?.start ?? from;
  const qualifier = takePath(before);
  const reach = reachAt(script, start, position);

  const { keywords, needed } = expectationAfter(script.slice(start, before.at(-1)?.end ?? start));
  const isExpression = needed === EXPRESSION;
  const words = qualifier.length > 0 ? [] : [...keywords];
  const definitions = qualifier.length === 0 && needed.startsWith("a table") ? reach.definitions : [];
  const candidates = [
    ...(isExpression || needed.includes("column")
      ? reach.columns(context.binding, qualifier).map(({ name, type }) => named(name, "column", typeName(type)))
      : []),
    ...definitions.map(({ name }) => named(name, "table", "WITH")),
    ...names(context, needed, qualifier.map(String)),
    ...words.sort().map((text): Candidate => ({ text, kind: "keyword" })),
    ...(isExpression && qualifier.length === 0 ? [...userFunctions(context), ...functions()] : []),
  ];
  const unquoted = (text: string): string => text.replace(/^`/, "").toLowerCase();
  const typed = unquoted(script.slice(from, position));
  const fitting = candidates.filter(({ text }) => unquoted(text).startsWith(typed));
  const distinct = [...Map.groupBy(fitting, ({ text }) => text).values()].map(([first]) => first);
  return { from, to: endOfWord(script, from, position), candidates: distinct };
}

function tokensOf(text: string, offset: number): Token[] {
  const tokens: Token[] = [];
  for (let token = tokenAt(text, offset); token.kind !== "end"; token = tokenAt(text, token.end)) tokens.push(token);
  return tokens;
}

function lastStatement(tokens: Token[]): Token[] {
  return tokens.slice(tokens.findLastIndex(({ key }) => key === ";") + 1);
}

/** A back quote that is being typed is closed first, or it would swallow the rest. */
function reachAt(script: string, start: number, position: number): Reach {
  const isOpen = tokensOf(script, start).at(-1)?.kind === "unclosed";
  const text = isOpen ? `${script.slice(0, position)}\`${script.slice(position)}` : script;
  const tokens = tokensOf(text, start);
  const end = tokens.findIndex(({ key }) => key === ";");
  return new Reach(text, end < 0 ? tokens : tokens.slice(0, end), position);
}

/** Takes the names and subscripts that lead up to a dot at the end of the tokens. */
function takePath(tokens: Token[]): Path {
  const path: Path[number][] = [];
  while (tokens.at(-1)?.key === ".") {
    let last = tokens.length - 2;
    const steps: Path[number][] = [];
    for (; tokens[last]?.key === "]"; steps.push(ELEMENT)) {
      last = tokens.slice(0, last).findLastIndex(({ key }) => key === "[") - 1;
    }
    if (!isName(tokens[last])) break;
    path.unshift(tokens.splice(last)[0].text, ...steps);
  }
  return path;
}

/** The end of the word that begins at `from`. A back quote that is still open may pair with one far off. */
function endOfWord(script: string, from: number, position: number): number {
  const token = tokenAt(script, from);
  const isOneName = token.kind === "word" || (token.kind === "quotedName" && !/[\n,(.]|\s$/.test(token.text));
  return from < position && isOneName ? token.end : position;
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
