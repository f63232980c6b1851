/**
 * The JSON parser of the SQL functions and of the formats. Unlike `JSON.parse`, it keeps each number's digits, says
 * where each value and each fault lies, and stops after one value. It never throws, because an exception would cost a
 * function such as IS JSON more than parsing does.
 */

export type JsonScalarKind = "null" | "boolean" | "number" | "string";

/** What a user of the parser accepts, and the tree of `T` that it wants. */
export interface JsonDialect<T> {
  maxDepth(): number;
  /** Whether control characters other than a line feed may stand unescaped in a string. */
  readonly allowsControlCharacters: boolean;
  readonly refusesRepeatedNames?: boolean;
  /** Whether a number, or else a word such as `true`, is malformed if this character follows it. */
  continuesLiteral(code: number, isNumber: boolean): boolean;
  scalar(kind: JsonScalarKind, text: string, offset: number): T;
  array(items: T[], offset: number): T;
  /** Of two members with one name, the later gives the value and the earlier the position. */
  object(members: Map<string, T>, offset: number): T;
}

/** `value` means that no value starts there. `token` says in words what was expected. */
export type JsonFault = { readonly kind: "depth" | "value" } | { readonly kind: "token"; readonly expected: string };

const [TAB, LINE_FEED, RETURN, SPACE, QUOTE, BACKSLASH, COMMA, COLON] = Buffer.from('\t\n\r "\\,:');
const [OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE, CLOSE_BRACE] = Buffer.from("[]{}");
const [PLUS, MINUS, POINT, ZERO, NINE, LOWER_E, UPPER_E, LOWER_F, LOWER_T, LOWER_U] = Buffer.from("+-.09eEftu");
const END = -1;
const isHexDigit = asciiClass(/[\da-f]/i);
const ESCAPED: Readonly<Record<string, string | undefined>> = {
  '"': '"',
  "\\": "\\",
  "/": "/",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
};

export function isJsonSpace(code: number): boolean {
  return code === SPACE || code === LINE_FEED || code === RETURN || code === TAB;
}

/** With the fewest escapes, whose digits are in upper case as Jackson writes them. */
export function quoteJson(text: string): string {
  const quoted = JSON.stringify(text);
  return quoted.includes("\\u")
    ? quoted.replace(/\\u(....)|\\./g, (all, code) => (code ? `\\u${code.toUpperCase()}` : all))
    : quoted;
}

/** The inside of a JSON string with its escapes undone, or undefined if one of them is not valid. */
export function unescapeJson(text: string): string | undefined {
  let valid = true;
  const result = text.replace(/\\(?:u([\da-fA-F]{4})|(.?))/gs, (_, code, letter) => {
    const character = code ? String.fromCharCode(Number.parseInt(code, 16)) : ESCAPED[letter];
    valid &&= character !== undefined;
    return character ?? "";
  });
  return valid ? result : undefined;
}

/** The input is a string, or UTF-8 that is not checked here. Each method gives undefined at a fault. */
export class JsonParser<T> {
  fault: JsonFault = { kind: "value" };
  private readonly maxDepth: number;

  /** `at` ends up just after the value, or at the fault. */
  constructor(
    private readonly input: string | Buffer,
    public at: number,
    private readonly dialect: JsonDialect<T>,
  ) {
    this.maxDepth = dialect.maxDepth();
  }

  value(depth = 0): T | undefined {
    const first = this.peek();
    const offset = this.at;
    if (depth > this.maxDepth) return this.fail({ kind: "depth" });
    if (first === OPEN_BRACE) return this.object(depth);
    if (first === OPEN_BRACKET) return this.array(depth);
    if (first !== QUOTE) return this.literal(first);
    const text = this.string();
    return text === undefined ? undefined : this.dialect.scalar("string", text, offset);
  }

  private object(depth: number): T | undefined {
    const offset = this.at++;
    const members = new Map<string, T>();
    if (this.take(CLOSE_BRACE)) return this.dialect.object(members, offset);
    do {
      const name = this.peek() === QUOTE ? this.string() : this.expected("a name in double quotes");
      if (name === undefined) return undefined;
      if (this.dialect.refusesRepeatedNames && members.has(name)) return this.expected("each key only once");
      const value = this.take(COLON) ? this.value(depth + 1) : this.expected("':'");
      if (value === undefined) return undefined;
      members.set(name, value);
    } while (this.take(COMMA));
    return this.take(CLOSE_BRACE) ? this.dialect.object(members, offset) : this.expected("',' or '}'");
  }

  private array(depth: number): T | undefined {
    const offset = this.at++;
    const items: T[] = [];
    if (this.take(CLOSE_BRACKET)) return this.dialect.array(items, offset);
    do {
      const item = this.value(depth + 1);
      if (item === undefined) return undefined;
      items.push(item);
    } while (this.take(COMMA));
    return this.take(CLOSE_BRACKET) ? this.dialect.array(items, offset) : this.expected("',' or ']'");
  }

  private string(): string | undefined {
    const start = this.at + 1;
    let hasEscapes = false;
    for (let code = this.skipPlainText(); code !== QUOTE; code = this.skipPlainText()) {
      if (code === BACKSLASH) {
        hasEscapes = true;
        const letter = this.codeAt(++this.at);
        if (letter !== LOWER_U && !ESCAPED[String.fromCharCode(letter)]) {
          return this.expected("an escape such as \\n or \\\\");
        }
        for (let digit = 0; letter === LOWER_U && digit < 4; digit++) {
          if (!isHexDigit(this.codeAt(++this.at))) return this.expected("a hexadecimal digit");
        }
      } else if (code === END || code === LINE_FEED || !this.dialect.allowsControlCharacters) {
        return this.expected("a closing quote");
      }
    }
    const text = this.slice(start, this.at++);
    return hasEscapes ? unescapeJson(text) : text;
  }

  /** Moves on to the next quote, backslash or control character, and gives its code. Most time is spent here. */
  private skipPlainText(): number {
    let at = this.at + 1;
    let code = this.codeAt(at);
    while (code >= SPACE && code !== QUOTE && code !== BACKSLASH) code = this.codeAt(++at);
    this.at = at;
    return code;
  }

  private literal(first: number): T | undefined {
    const start = this.at;
    const isNumber = first === MINUS || (first >= ZERO && first <= NINE);
    const word = first === LOWER_T ? "true" : first === LOWER_F ? "false" : "null";
    const end = isNumber ? this.numberEnd(start) : this.wordEnd(start, word);
    if (end === start || this.dialect.continuesLiteral(this.codeAt(end), isNumber)) return this.fail({ kind: "value" });
    this.at = end;
    if (isNumber) return this.dialect.scalar("number", this.slice(start, end), start);
    return this.dialect.scalar(word === "null" ? "null" : "boolean", word, start);
  }

  /** Like `wordEnd`, it gives `start` if there is no match. */
  private numberEnd(start: number): number {
    const first = start + Number(this.codeAt(start) === MINUS);
    let end = this.codeAt(first) === ZERO ? first + 1 : this.digitsEnd(first, start);
    if (end === start) return start;
    if (this.codeAt(end) === POINT) end = this.digitsEnd(end + 1, end);
    if (this.codeAt(end) !== LOWER_E && this.codeAt(end) !== UPPER_E) return end;
    const sign = this.codeAt(end + 1);
    return this.digitsEnd(end + (sign === PLUS || sign === MINUS ? 2 : 1), end);
  }

  private digitsEnd(start: number, ifNone: number): number {
    let end = start;
    for (let code = this.codeAt(end); code >= ZERO && code <= NINE; ) code = this.codeAt(++end);
    return end === start ? ifNone : end;
  }

  private wordEnd(start: number, word: string): number {
    for (let index = 0; index < word.length; index++) {
      if (this.codeAt(start + index) !== word.charCodeAt(index)) return start;
    }
    return start + word.length;
  }

  private take(code: number): boolean {
    const isThere = this.peek() === code;
    if (isThere) this.at++;
    return isThere;
  }

  private peek(): number {
    let code = this.codeAt(this.at);
    while (isJsonSpace(code)) code = this.codeAt(++this.at);
    return code;
  }

  private codeAt(at: number): number {
    const { input } = this;
    if (typeof input === "string") return at < input.length ? input.charCodeAt(at) : END;
    return at < input.length ? input[at] : END;
  }

  private slice(start: number, end: number): string {
    return typeof this.input === "string" ? this.input.slice(start, end) : this.input.toString("utf8", start, end);
  }

  private expected(expected: string): undefined {
    return this.fail({ kind: "token", expected });
  }

  private fail(fault: JsonFault): undefined {
    this.fault = fault;
    return undefined;
  }
}

/** A test of whether a character's code is one of the ASCII characters that the pattern matches. */
export function asciiClass(pattern: RegExp): (code: number) => boolean {
  const table = Uint8Array.from({ length: 128 }, (_, code) => Number(pattern.test(String.fromCharCode(code))));
  return (code) => code >= 0 && code < table.length && table[code] === 1;
}
