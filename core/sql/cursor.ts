/** A place in the token stream, with the small steps that every rule of the grammar is made of. */

import { type Condition, type Span, UserError } from "../errors.ts";
import { ceilingOf, type LimitName, pastLimit } from "../limits.ts";
import { keepTime } from "../patience.ts";
import type { Expression, Identifier, Name } from "./ast/expression.ts";
import type { Query } from "./ast/query.ts";
import { type Token, tokenAt } from "./lexer.ts";
import { scriptWithoutSecrets } from "./script-secrets.ts";

/** The rules that the others recur into. They come through the cursor, so the grammar's files form no cycle. */
export interface RecursiveRules {
  expression(cursor: Cursor): Expression;
  query(cursor: Cursor): Query;
}

/** The last two bound the depth of a tree, as everything that reads one is recursive. */
export interface Bounds {
  readonly length: number;
  readonly nesting: number;
  readonly chain: number;
}

export function boundsOf(read: (name: LimitName) => number): Bounds {
  return { length: read("statement-size"), nesting: read("sql-nesting"), chain: read("sql-chain") };
}

/** Text that the catalog holds must still parse after a limit has been lowered. */
export const WIDEST_BOUNDS = boundsOf(ceilingOf);

/** As many as Postgres's protocol can count. */
const MOST_PARAMETERS = 65_535;

export class Cursor {
  /** Set within the MEASURES of MATCH_RECOGNIZE, where RUNNING and FINAL are keywords. */
  isInMeasures = false;
  /** On text that parses, but is unlikely to mean what its author does. */
  readonly warnings: string[] = [];
  private readonly ahead: Token[] = [];
  private previous: Token;
  private nesting = 0;
  private statementStart: number;
  private readonly firstParameter: number;
  private areParametersNumbered: boolean | undefined;

  constructor(
    readonly text: string,
    readonly rules: RecursiveRules,
    readonly bounds = WIDEST_BOUNDS,
    readonly offset = 0,
    private parameters = 0,
  ) {
    this.statementStart = offset;
    this.firstParameter = parameters;
    this.previous = { kind: "end", text: "", key: "", start: offset, end: offset };
  }

  /**
   * Takes the hint comment before the next token, if there is one, and gives a cursor over its inside. The comment then
   * counts in spans, so that the text of a statement which ends in a hint still has it.
   */
  takeHint(): Cursor | undefined {
    const { hint } = this.peek();
    if (!hint) return undefined;
    this.previous = { ...this.previous, end: hint.end + "*/".length };
    return new Cursor(this.text.slice(0, hint.end), this.rules, this.bounds, hint.start);
  }

  /** Takes the text between dollar signs, and gives a cursor over it. */
  takeCode(): Cursor {
    const { start, end, text } = this.next();
    const fence = (end - start - text.length) / 2;
    return new Cursor(this.text.slice(0, end - fence), this.rules, this.bounds, start + fence);
  }

  /** A statement with no semicolon in reach is refused unread. */
  beginStatement(): void {
    this.statementStart = this.start;
    const semicolon = this.text.indexOf(";", this.start);
    this.checkLength(semicolon < 0 ? this.text.length : semicolon);
  }

  peek(distance = 0): Token {
    const { ahead } = this;
    while (ahead.length <= distance) {
      keepTime();
      ahead.push(tokenAt(this.text, (ahead.length > 0 ? ahead[ahead.length - 1] : this.previous).end));
    }
    return ahead[distance];
  }

  next(): Token {
    this.previous = this.peek();
    if (this.previous.key !== ";") this.checkLength(this.previous.end);
    this.ahead.shift();
    return this.previous;
  }

  /** Takes the text up to `end` as it stands, for the little syntax that is not made of tokens. */
  takeText(end: number): string {
    const token = this.peek();
    this.previous = { ...token, end };
    this.ahead.length = 0;
    return this.text.slice(token.start, end).trim();
  }

  get start(): number {
    return this.peek().start;
  }

  /** From `start` to the end of the last token taken. */
  spanFrom(start: number): Span {
    return { start, end: this.previous.end };
  }

  /** Whether these words or symbols come next. */
  at(...keys: string[]): boolean {
    return this.peek().key === keys[0] && keys.every((key, distance) => this.peek(distance).key === key);
  }

  accept(...keys: string[]): boolean {
    if (!this.at(...keys)) return false;
    for (let taken = 0; taken < keys.length; taken++) this.next();
    return true;
  }

  expect(...keys: string[]): void {
    for (const key of keys) if (!this.accept(key)) this.fail(describeKey(key));
  }

  acceptOneOf<Key extends string>(keys: readonly Key[]): Key | null {
    return keys.find((key) => this.accept(key)) ?? null;
  }

  expectOneOf<Key extends string>(keys: readonly Key[]): Key {
    return this.acceptOneOf(keys) ?? this.fail(listOf(keys.map(describeKey)));
  }

  /** Takes one of the table's keys, and runs its rule. */
  choose<T>(rules: Readonly<Record<string, () => T>>): T {
    return rules[this.expectOneOf(Object.keys(rules))]();
  }

  list<T>(item: (cursor: Cursor) => T): T[] {
    const items = [item(this)];
    while (this.accept(",")) items.push(item(this));
    return items;
  }

  parenthesized<T>(inside: (cursor: Cursor) => T): T {
    this.expect("(");
    const result = inside(this);
    this.expect(")");
    return result;
  }

  parenthesizedList<T>(item: (cursor: Cursor) => T): T[] {
    return this.parenthesized(() => this.list(item));
  }

  /** Any word will do. Where a keyword could come instead, the caller looks first. */
  identifier(what = "a name"): Identifier {
    const { kind, text, start, end } = this.peek();
    if (kind !== "word" && kind !== "quotedName") this.fail(what);
    if (text === "") this.reject("A name cannot be empty. A string takes 'single quotes'.");
    this.next();
    return { name: text, span: { start, end } };
  }

  identifiers(): Identifier[] {
    return this.parenthesizedList(() => this.identifier("a column name"));
  }

  name(what: string, maxParts = 3): Name {
    const start = this.start;
    const parts = [this.identifier(what)];
    while (this.accept(".")) parts.push(this.identifier());
    const span = this.spanFrom(start);
    if (parts.length > maxParts) throw new UserError(`Expected ${what}, but this one has too many parts.`, span);
    return { parts, span };
  }

  string(what = "a string in single quotes"): string {
    if (this.peek().kind !== "string") this.fail(what);
    return this.next().text;
  }

  /** A string that names something. */
  key(what: string): string {
    if (this.peek().kind === "string" && this.peek().text === "")
      this.reject(`Expected ${what}, but this one is empty.`);
    return this.string(`${what} in single quotes`);
  }

  integer(what: string, least: number, most: number): number {
    const token = this.peek();
    const value = token.kind === "number" ? Number(token.text) : Number.NaN;
    if (!(Number.isInteger(value) && value >= least && value <= most)) this.fail(`${what} from ${least} to ${most}`);
    this.next();
    return value;
  }

  get parameterCount(): number {
    return this.parameters;
  }

  /** For the placeholder that comes next. `$1` is the first of its own statement. */
  nextParameterIndex(number?: number): number {
    this.areParametersNumbered ??= number !== undefined;
    if (this.areParametersNumbered !== (number !== undefined)) this.reject("A statement cannot have both ? and $1.");
    if (number === undefined) return this.parameters++;
    if (number > MOST_PARAMETERS) this.reject(`The last parameter that there can be is $${MOST_PARAMETERS}.`);
    this.parameters = Math.max(this.parameters, this.firstParameter + number);
    return this.firstParameter + number - 1;
  }

  expression(): Expression {
    return this.rules.expression(this);
  }

  expressions(): Expression[] {
    return this.list(this.rules.expression);
  }

  query(): Query {
    return this.rules.query(this);
  }

  nested<T>(rule: () => T): T {
    const most = this.bounds.nesting;
    if (++this.nesting > most) this.exceed("sql-nesting", `The statement is nested more than ${most} levels deep`);
    const result = rule();
    this.nesting--;
    return result;
  }

  checkChain(length: number, what: string): void {
    if (length > this.bounds.chain)
      this.exceed("sql-chain", `More than ${this.bounds.chain} ${what} follow one another`);
  }

  private checkLength(end: number): void {
    const start = this.statementStart;
    if (end - start <= this.bounds.length) return;
    throw pastLimit("statement-size", "The statement is too long", "Upload many rows instead.", { start, end });
  }

  private exceed(name: LimitName, problem: string): never {
    const { start, end } = this.peek();
    throw pastLimit(name, problem, "", { start, end });
  }

  /** Fails at the next token. */
  reject(message: string, condition: Condition = "syntax"): never {
    const { start, end } = this.peek();
    throw new UserError(message, { start, end }, { condition });
  }

  /** `advice` is a whole sentence that says what to do instead. */
  refuse(feature: string, advice = ""): never {
    this.reject(`${feature} is not supported. ${advice}`.trimEnd(), "unsupported");
  }

  fail(expected: string): never {
    const token = this.peek();
    if (token.kind === "unclosed") this.reject(`This ${token.text} is never closed.`);
    const found = token.kind === "end" ? "the end of the text" : this.excerpt(token);
    const advice = quotingAdvice(this.text[token.start], expected);
    this.reject(`Syntax error: expected ${expected}, but found ${found}.${advice}`);
  }

  private excerpt(token: Token): string {
    const end = Math.min(token.end, token.start + 40);
    const text = scriptWithoutSecrets(this.text.slice(0, end)).slice(token.start);
    return token.kind === "string" ? text : `'${text}'`;
  }
}

/** Other dialects take either quote for a string, or for a name. */
function quotingAdvice(quote: string, expected: string): string {
  if (quote === '"') return " Strings take 'single quotes'.";
  return quote === "'" && /(name|alias)$/.test(expected) ? " Names take `back quotes`." : "";
}

function describeKey(key: string): string {
  return key.toLowerCase() === key ? `'${key}'` : key;
}

function listOf(choices: readonly string[]): string {
  return choices.length === 1 ? choices[0] : `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`;
}
