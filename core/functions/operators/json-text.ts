/** JSON as Flink's functions read and write it: numbers keep all their digits, and keys come out sorted. */

import { bigDecimalText } from "../../types/decimal.ts";
import { asciiClass, type JsonDialect, JsonParser, quoteJson } from "../../types/json-parser.ts";
import type { Verbatim } from "../../types/variant.ts";

export class JsonNumber {
  constructor(private readonly source: string) {}

  /** As Java's BigDecimal prints it, so `1.50` stays and `1e3` becomes `1E+3`. */
  toString(): string {
    const { source } = this;
    if (!/^-0|^0\.0{6}|[eE]/.test(source)) return source;
    const [, whole, fraction = "", exponent = "0"] = /^(-?\d+)(?:\.(\d+))?(?:[eE](.+))?$/.exec(source) ?? [];
    return bigDecimalText(whole + fraction, fraction.length - Number(exponent));
  }

  valueOf(): number {
    return Number(this.source);
  }
}

export type Json = null | boolean | string | JsonNumber | Json[] | Map<string, Json>;

export type Printable = Json | Verbatim | Printable[] | Map<string, Printable>;

export function isScalar(json: Json): boolean {
  return !Array.isArray(json) && !(json instanceof Map);
}

const MAX_DEPTH = 1000;
const [continuesNumber, continuesWord] = [/[\w.]/, /\w/].map(asciiClass);

const FUNCTIONS: JsonDialect<Json> = {
  maxDepth: () => MAX_DEPTH,
  allowsControlCharacters: false,
  continuesLiteral: (code, isNumber) => (isNumber ? continuesNumber(code) : continuesWord(code)),
  scalar: (kind, text) =>
    kind === "string" ? text : kind === "number" ? new JsonNumber(text) : kind === "null" ? null : text === "true",
  array: (items) => items,
  object: (members) => members,
};

/** Undefined if the text does not start with a JSON value. As in Flink, what follows the value is ignored. */
export function parseJson(text: string): Json | undefined {
  return new JsonParser(text, 0, FUNCTIONS).value();
}

export function printJson(json: Printable): string {
  if (typeof json === "string") return quoteJson(json);
  if (Array.isArray(json)) return `[${json.map(printJson).join(",")}]`;
  if (!(json instanceof Map)) return String(json);
  const members = [...json.keys()].sort().map((key) => `${printJson(key)}:${printJson(json.get(key) ?? null)}`);
  return `{${members.join(",")}}`;
}
