/** JSON as Flink's functions read and write it: numbers keep all their digits, and keys come out sorted. */

export class JsonNumber {
  constructor(private readonly source: string) {}

  /** As Java's BigDecimal prints it, so `1.50` stays and `1e3` becomes `1E+3`. */
  toString(): string {
    const { source } = this;
    if (!/^-?0|[eE]/.test(source)) return source;
    const [, sign, whole, fraction = "", exponent = "0"] = /^(-?)(\d+)(?:\.(\d+))?(?:[eE](.+))?$/.exec(source) ?? [];
    const digits = (whole + fraction).replace(/^0+(?=.)/, "");
    const scale = fraction.length - Number(exponent);
    const power = digits.length - 1 - scale;
    const pointed = (text: string, at: number): string =>
      at < text.length ? `${text.slice(0, at)}.${text.slice(at)}` : text;
    const shown = digits === "0" ? "" : sign;
    if (scale < 0 || power < -6) return `${shown}${pointed(digits, 1)}E${power < 0 ? "" : "+"}${power}`;
    const padded = digits.padStart(scale + 1, "0");
    return shown + pointed(padded, padded.length - scale);
  }

  valueOf(): number {
    return Number(this.source);
  }
}

export type Json = null | boolean | string | JsonNumber | Json[] | Map<string, Json>;

export function isScalar(json: Json): boolean {
  return !Array.isArray(json) && !(json instanceof Map);
}

const MAX_DEPTH = 1000;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?(?![\w.])/y;
const WORD = /(?:true|false|null)(?!\w)/y;

/** Undefined if the text does not start with a JSON value. As in Flink, what follows the value is ignored. */
export function parseJson(text: string): Json | undefined {
  return new JsonReader(text).value(0);
}

/** Each method gives undefined for text that is not JSON. */
class JsonReader {
  private position = 0;

  constructor(private readonly text: string) {}

  value(depth: number): Json | undefined {
    if (depth > MAX_DEPTH) return undefined;
    if (this.accept('"')) return this.string();
    if (this.accept("{")) return this.object(depth);
    if (this.accept("[")) return this.array(depth);
    const number = this.match(NUMBER);
    if (number !== undefined) return new JsonNumber(number);
    const word = this.match(WORD);
    return word === undefined ? undefined : word === "null" ? null : word === "true";
  }

  private object(depth: number): Json | undefined {
    const members = new Map<string, Json>();
    if (this.accept("}")) return members;
    do {
      const key = this.accept('"') ? this.string() : undefined;
      const value = this.accept(":") ? this.value(depth + 1) : undefined;
      if (key === undefined || value === undefined) return undefined;
      members.set(key, value);
    } while (this.accept(","));
    return this.accept("}") ? members : undefined;
  }

  private array(depth: number): Json | undefined {
    const elements: Json[] = [];
    if (this.accept("]")) return elements;
    do {
      const element = this.value(depth + 1);
      if (element === undefined) return undefined;
      elements.push(element);
    } while (this.accept(","));
    return this.accept("]") ? elements : undefined;
  }

  private string(): string | undefined {
    const { text, position: start } = this;
    let hasEscapes = false;
    for (let end = start; text.charCodeAt(end) >= 0x20; end++) {
      if (text[end] === '"') {
        this.position = end + 1;
        return hasEscapes ? unescapeJson(text.slice(start, end)) : text.slice(start, end);
      }
      if (text[end] === "\\") [hasEscapes, end] = [true, end + 1];
    }
    return undefined;
  }

  private accept(character: string): boolean {
    let next = this.text[this.position];
    while (next === " " || next === "\n" || next === "\r" || next === "\t") next = this.text[++this.position];
    if (next === character) this.position++;
    return next === character;
  }

  private match(pattern: RegExp): string | undefined {
    const start = this.position;
    pattern.lastIndex = start;
    if (!pattern.test(this.text)) return undefined;
    this.position = pattern.lastIndex;
    return this.text.slice(start, this.position);
  }
}

const ESCAPED: Record<string, string | undefined> = {
  '"': '"',
  "\\": "\\",
  "/": "/",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
};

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

export function printJson(json: Json): string {
  if (typeof json === "string") {
    const quoted = JSON.stringify(json);
    // Jackson writes the digits of an escape in upper case.
    return quoted.includes("\\u")
      ? quoted.replace(/\\u(....)|\\./g, (all, code) => (code ? `\\u${code.toUpperCase()}` : all))
      : quoted;
  }
  if (Array.isArray(json)) return `[${json.map(printJson).join(",")}]`;
  if (!(json instanceof Map)) return String(json);
  const members = [...json.keys()].sort().map((key) => `${printJson(key)}:${printJson(json.get(key) ?? null)}`);
  return `{${members.join(",")}}`;
}
