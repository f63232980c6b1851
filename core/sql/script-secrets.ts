import { isHidden, masked } from "../secrets.ts";
import { type Token, tokenAt } from "./lexer.ts";

/** A key as SET and hints may spell it, without quotes. */
const BARE_KEY = /[\w.-]{1,100}/y;
const BARE_VALUE = /[^\s,;)]*/y;

/** Stars out each secret value in place, so that an error can quote the script. The script need not parse. */
export function scriptWithoutSecrets(script: string): string {
  const parts: string[] = [];
  let copiedTo = 0;
  const put = (start: number, text: string): void => {
    if (start < copiedTo) return;
    parts.push(script.slice(copiedTo, start), text);
    copiedTo = start + text.length;
  };
  let takesBareKeys = false;
  for (let token = tokenAt(script, 0); ; token = tokenAt(script, token.end)) {
    const { hint } = token;
    if (hint) put(hint.start, scriptWithoutSecrets(script.slice(hint.start, hint.end)));
    if (token.kind === "end") return parts.join("") + script.slice(copiedTo);
    const isKey = token.kind === "string" || token.kind === "quotedName" || (takesBareKeys && token.kind === "word");
    const value = isKey ? secretAfter(script, token) : undefined;
    if (value) put(value.start, value.text.replace(/[^\r\n]/g, "*"));
    if (["SET", "OPTIONS", "WITH", ";"].includes(token.key)) takesBareKeys = token.key !== ";";
  }
}

function secretAfter(script: string, token: Token): { start: number; text: string } | undefined {
  const isBare = token.kind === "word";
  const key = isBare ? matchAt(BARE_KEY, script, token.start) : token.text;
  const sign = tokenAt(script, isBare ? token.start + key.length : token.end);
  if (isBare && sign.key !== "=") return undefined;
  // The mistake may be that the sign is missing, or that the value is not quoted, or never closed.
  const { kind, start, end } = sign.key === "=" ? tokenAt(script, sign.end) : sign;
  if (kind === "string" || kind === "unclosed") {
    const text = script.slice(start + 1, kind === "string" ? end - 1 : end);
    return masked(key, text) === text ? undefined : { start: start + 1, text };
  }
  const text = matchAt(BARE_VALUE, script, start);
  return sign.key === "=" && isHidden(key, text) ? { start, text } : undefined;
}

function matchAt(pattern: RegExp, text: string, offset: number): string {
  pattern.lastIndex = offset;
  return pattern.exec(text)?.[0] ?? "";
}
