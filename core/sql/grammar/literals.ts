import { UserError } from "../../errors.ts";
import type { LiteralExpression, TemporalLiteral } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";

const CHARACTER_SETS = ["N", "_UTF8", "_UTF16", "_LATIN1"];
const CONTROL_ESCAPES: Readonly<Record<string, string>> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };

/** Any literal but an interval. */
export function optionalLiteral(cursor: Cursor): LiteralExpression | null {
  const { kind, key, start, end } = cursor.peek();
  const span = { start, end };
  if (kind === "number") return { kind, text: cursor.next().text.toUpperCase(), span };
  if (kind === "string") return { kind, value: continuedString(cursor), span: cursor.spanFrom(start) };
  if (kind !== "word") return null;
  if (cursor.accept("NULL")) return { kind: "null", span };
  if (cursor.acceptOneOf(["TRUE", "FALSE", "UNKNOWN"])) {
    return { kind: "boolean", value: key === "UNKNOWN" ? null : key === "TRUE", span };
  }
  return optionalTemporal(cursor) ?? optionalPrefixedString(cursor);
}

export function optionalTemporal(cursor: Cursor): TemporalLiteral | null {
  const start = cursor.start;
  let type: TemporalLiteral["type"] | null = null;
  if (cursor.peek(1).kind === "string") type = cursor.acceptOneOf(["DATE", "TIME", "TIMESTAMP", "TIMESTAMP_LTZ"]);
  else if (cursor.accept("TIMESTAMP", "WITH", "LOCAL", "TIME", "ZONE")) type = "TIMESTAMP_LTZ";
  return type && { kind: "temporal", type, text: cursor.string(), span: cursor.spanFrom(start) };
}

/** A string goes on in another on a later line. */
function continuedString(cursor: Cursor): string {
  let last = cursor.next();
  let value = last.text;
  while (cursor.peek().kind === "string" && cursor.text.slice(last.end, cursor.start).includes("\n")) {
    last = cursor.next();
    value += last.text;
  }
  return value;
}

/** `X'00ff'`, `E'a\n'`, `U&'\00e9'` or `_UTF8'a'`. */
function optionalPrefixedString(cursor: Cursor): LiteralExpression | null {
  const { key, start, end } = cursor.peek();
  const isUnicode = key === "U" && cursor.peek(1).key === "&";
  const body = cursor.peek(isUnicode ? 2 : 1);
  if (body.kind !== "string" || body.start !== end + Number(isUnicode)) return null;
  if (!isUnicode && !["X", "E", ...CHARACTER_SETS].includes(key)) return null;
  while (cursor.peek() !== body) cursor.next();
  const text = continuedString(cursor);
  const marker = isUnicode && cursor.accept("UESCAPE") ? cursor.string() : "\\";
  const span = cursor.spanFrom(start);
  try {
    if (key === "X") return { kind: "binary", value: Uint8Array.fromHex(text), span };
    if (key === "E") return { kind: "string", value: resolveBackslashes(text), span };
    return { kind: "string", value: isUnicode ? resolveUnicode(text, marker) : text, span };
  } catch (cause) {
    const problem = key === "X" ? "needs an even number of hexadecimal digits" : "has a malformed escape";
    throw new UserError(`This literal ${problem}.`, span, { cause });
  }
}

function resolveBackslashes(text: string): string {
  const sequence = /''|\\(?:([0-7]{1,3})|(x[\da-fA-F]{1,2}|u.{0,4}|U.{0,8})|(.))/gs;
  return text.replace(sequence, (_, octal?: string, hex?: string, other = "'") => {
    if (octal) return String.fromCodePoint(Number.parseInt(octal, 8));
    return hex ? characterOf(hex.slice(1)) : (CONTROL_ESCAPES[other] ?? other);
  });
}

function resolveUnicode(text: string, marker: string): string {
  let result = "";
  for (let at = 0; at < text.length; at++) {
    if (text[at] !== marker) {
      result += text[at];
    } else if (text[at + 1] === marker) {
      result += text[++at];
    } else {
      const [skipped, digits] = text[at + 1] === "+" ? [1, 6] : [0, 4];
      result += characterOf(text.slice(at + 1 + skipped, at + 1 + skipped + digits).padEnd(digits, "?"));
      at += skipped + digits;
    }
  }
  return result;
}

/** Throws if the digits are not hexadecimal, or name no character. */
function characterOf(hex: string): string {
  return String.fromCodePoint(Number(`0x${hex}`));
}
