/** Cuts SQL text into tokens, one at a time. It never throws: what is left open becomes a token that says so. */
import type { Span } from "../errors.ts";

export interface Token extends Span {
  readonly kind: "word" | "quotedName" | "string" | "code" | "number" | "symbol" | "unclosed" | "end";
  /** The text has no quotes. In an `unclosed` token, it says what was left open. */
  readonly text: string;
  /** What the grammar matches: a word in upper case, a symbol, or else nothing. */
  readonly key: string;
  /** The inside of a hint comment just before the token. Where the grammar takes no hint, it is a comment. */
  readonly hint?: Span;
}

const LONG_SYMBOLS = ["<>", "!=", "<=", ">=", "||", "=>", "::", "!~*", "!~", "~*"];
/** These begin no longer token. */
const PUNCTUATION = ",();";
const QUOTES = "'`\"";
const SPACE = /\s*/y;
const WORD = /[\p{L}_$][\p{L}\p{M}\p{N}_$]*/uy;
/** Opens and closes a function's body: `$$`, or `$tag$` if the body has two dollar signs of its own. */
const FENCE = /\$(?:[a-z_]\w*)?\$/iy;
const NUMBER = /(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?/y;

/** The first token at or after `offset`. */
export function tokenAt(text: string, offset: number): Token {
  let hint: Span | undefined;
  let start = endOfSpace(text, offset);
  for (;;) {
    if (text.startsWith("--", start) || text.startsWith("//", start)) {
      start = endOfLine(text, start);
    } else if (text.startsWith("/*", start)) {
      const close = text.indexOf("*/", start + 2);
      if (close < 0) return unclosed("comment", text, start);
      if (text[start + 2] === "+") hint = { start: start + 3, end: close };
      start = close + 2;
    } else {
      const token = bareToken(text, start);
      return hint ? { ...token, hint } : token;
    }
    start = endOfSpace(text, start);
  }
}

export function endOfLine(text: string, offset: number): number {
  let end = offset;
  while (end < text.length && text[end] !== "\n" && text[end] !== "\r") end++;
  return end;
}

function bareToken(text: string, start: number): Token {
  if (start >= text.length) return { kind: "end", text: "", key: "", start, end: start };
  if (QUOTES.includes(text[start])) return quotedToken(text, start);
  const fenceEnd = text[start] === "$" ? endOf(FENCE, text, start) : start;
  if (fenceEnd > start) return codeToken(text, start, text.slice(start, fenceEnd));
  if (PUNCTUATION.includes(text[start]))
    return { kind: "symbol", text: text[start], key: text[start], start, end: start + 1 };
  let end = endOf(NUMBER, text, start);
  if (end > start) return { kind: "number", text: text.slice(start, end), key: "", start, end };
  end = endOf(WORD, text, start);
  if (end > start) {
    const word = text.slice(start, end);
    return { kind: "word", text: word, key: word.toUpperCase(), start, end };
  }
  const symbol =
    LONG_SYMBOLS.find((one) => text.startsWith(one, start)) ?? String.fromCodePoint(text.codePointAt(start) ?? 0);
  return { kind: "symbol", text: symbol, key: symbol === "!=" ? "<>" : symbol, start, end: start + symbol.length };
}

/** A quote is doubled to stand for itself. In `E'…'` a backslash protects one too, and the parser resolves it. */
function quotedToken(text: string, start: number): Token {
  const quote = text[start];
  const hasEscapes = quote === "'" && text[start - 1]?.toUpperCase() === "E" && endOf(WORD, text, start - 2) !== start;
  for (let at = start + 1; at < text.length; at++) {
    if (hasEscapes && text[at] === "\\") at++;
    else if (text[at] === quote && text[++at] !== quote) {
      const inside = text.slice(start + 1, at - 1);
      const kind = quote === "'" ? "string" : "quotedName";
      return { kind, text: hasEscapes ? inside : inside.replaceAll(quote + quote, quote), key: "", start, end: at };
    }
  }
  return unclosed(quote === "'" ? "string" : "quoted name", text, start);
}

function codeToken(text: string, start: number, fence: string): Token {
  const close = text.indexOf(fence, start + fence.length);
  if (close < 0) return unclosed(fence, text, start);
  return { kind: "code", text: text.slice(start + fence.length, close), key: "", start, end: close + fence.length };
}

function unclosed(what: string, text: string, start: number): Token {
  return { kind: "unclosed", text: what, key: "", start, end: text.length };
}

/** Most tokens follow one another directly, and then a pattern would cost more than the token. */
function endOfSpace(text: string, offset: number): number {
  const code = text.charCodeAt(offset);
  return code > 0x20 && code < 0x7f ? offset : endOf(SPACE, text, offset);
}

function endOf(pattern: RegExp, text: string, offset: number): number {
  if (offset < 0) return offset;
  pattern.lastIndex = offset;
  return pattern.test(text) ? pattern.lastIndex : offset;
}
