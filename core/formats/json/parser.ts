/** JSON as a tree that keeps each number's digits and each value's place. */
import { limit, pastLimit } from "../../limits.ts";
import { DecodeError } from "../format/decoder.ts";

export type Json = { readonly offset: number } & (
  | { readonly kind: "null" | "boolean" | "number" | "string"; readonly text: string }
  | { readonly kind: "array"; readonly items: readonly Json[] }
  | { readonly kind: "object"; readonly members: ReadonlyMap<string, Json> }
);

export type JsonObject = Json & { readonly kind: "object" };

const ESCAPES = /\\(?:u([0-9a-fA-F]{4})|(.))/gs;
const ESCAPED: Readonly<Record<string, string>> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };
const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const [LINE_FEED, QUOTE, BACKSLASH] = Buffer.from('\n"\\');
const IS_WORD_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => Number(/[\w.+-]/.test(String.fromCharCode(byte))));

export function skipSpace(text: Buffer, start: number): number {
  let at = start;
  while (text[at] === 0x20 || text[at] === LINE_FEED || text[at] === 0x0d || text[at] === 0x09) at++;
  return at;
}

/** An error whose offset is the text's length means that the value is cut short. UTF-8 is not checked here. */
export function parseJson(text: Buffer, start: number): { value: Json; end: number } {
  const parser = new Parser(text, start);
  return { value: parser.value(0), end: parser.at };
}

export function unexpected(text: Buffer, offset: number, expected: string): DecodeError {
  const [character] = text.toString("utf8", offset, offset + 4);
  const found = character === undefined ? "the input ends" : `found ${JSON.stringify(character)}`;
  return new DecodeError(`malformed JSON: expected ${expected}, but ${found}.`, offset);
}

class Parser {
  constructor(
    private readonly text: Buffer,
    public at: number,
  ) {}

  value(depth: number): Json {
    const first = this.peek();
    const offset = this.at;
    if (depth > limit("json-nesting")) {
      throw new DecodeError(
        pastLimit("json-nesting", `the JSON is nested more than ${depth - 1} deep`).message,
        offset,
      );
    }
    if (first === '"') return { kind: "string", text: this.string(), offset };
    if (first === "[") {
      const items: Json[] = [];
      for (let more = this.open("]"); more; more = this.separator("]")) items.push(this.value(depth + 1));
      return { kind: "array", items, offset };
    }
    if (first !== "{") return this.literal();
    const members = new Map<string, Json>();
    for (let more = this.open("}"); more; more = this.separator("}")) members.set(this.name(), this.value(depth + 1));
    return { kind: "object", members, offset };
  }

  private peek(): string {
    this.at = skipSpace(this.text, this.at);
    return String.fromCharCode(this.text[this.at] ?? 0);
  }

  private take(character: string): boolean {
    const isThere = this.peek() === character;
    if (isThere) this.at++;
    return isThere;
  }

  private open(closer: string): boolean {
    this.at++;
    return !this.take(closer);
  }

  private separator(closer: string): boolean {
    if (this.take(",")) return true;
    if (this.take(closer)) return false;
    throw unexpected(this.text, this.at, `',' or '${closer}'`);
  }

  private name(): string {
    if (this.peek() !== '"') throw unexpected(this.text, this.at, "a name in double quotes");
    const name = this.string();
    if (!this.take(":")) throw unexpected(this.text, this.at, "':'");
    return name;
  }

  /** Like Flink, it lets control characters other than a line feed stand unescaped. */
  private string(): string {
    const { text } = this;
    const start = ++this.at;
    let hasEscapes = false;
    while (text[this.at] !== QUOTE) {
      if (this.at >= text.length || text[this.at] === LINE_FEED) throw unexpected(text, this.at, "a closing quote");
      if (text[this.at++] !== BACKSLASH) continue;
      hasEscapes = true;
      this.escape();
    }
    const raw = text.toString("utf8", start, this.at++);
    if (!hasEscapes) return raw;
    return raw.replace(ESCAPES, (_, unit: string | undefined, letter: string) =>
      unit ? String.fromCharCode(Number.parseInt(unit, 16)) : (ESCAPED[letter] ?? letter),
    );
  }

  private escape(): void {
    const isUnit = this.text[this.at] === 0x75;
    this.oneOf('"\\/bfnrtu', "an escape such as \\n or \\\\");
    for (let digit = 0; isUnit && digit < 4; digit++) this.oneOf("0123456789abcdefABCDEF", "a hexadecimal digit");
  }

  private oneOf(characters: string, expected: string): void {
    const character = String.fromCharCode(this.text[this.at] ?? 0);
    if (!characters.includes(character)) throw unexpected(this.text, this.at, expected);
    this.at++;
  }

  private literal(): Json {
    const offset = this.at;
    while (IS_WORD_BYTE[this.text[this.at]]) this.at++;
    const text = this.text.toString("latin1", offset, this.at);
    if (text === "" || this.at === this.text.length) {
      if (!LITERAL.test(text)) throw unexpected(this.text, this.at, "a value");
    } else if (!LITERAL.test(text)) {
      throw new DecodeError(`malformed JSON: ${text.slice(0, 40)} is not a value. Text needs double quotes.`, offset);
    }
    const kind = text === "null" ? "null" : text === "true" || text === "false" ? "boolean" : "number";
    return { kind, text, offset };
  }
}
