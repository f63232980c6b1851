/**
 * A regular expression in RE2's syntax that no text can stall. RE2 matches in linear time, but JavaScript's
 * backtracking engine is some twenty times faster, so that one takes the texts too short to make it backtrack much.
 */
import type { RE2JS } from "re2js";
import { checkPartCount } from "../../allowance.ts";
import { announceLongStep, keepTime } from "../../patience.ts";

/** Where a match starts, with its whole text at 0 and the group that was asked for at its number. */
export interface Match {
  readonly index: number;
  readonly 0: string;
  readonly [group: number]: string | undefined;
}

export const ANY_CHARACTER = "[\\x00-\\x{10ffff}]";

/** The most paths that the backtracking engine may have to try on one text. */
const PATH_LIMIT = 500_000;

/** Any other pattern may take long to compile, as RE2 writes each counted repeat out. */
const SHORT_PATTERN_LENGTH = 1000;
const LARGE_REPEAT = /\{(\d*,)?\d{3}/;
const COMPILING_STEPS = 512;

export class Regex {
  readonly groupCount: number;
  private readonly linear: RE2JS;
  private readonly backtracking?: RegExp;
  private readonly backtrackingMaxLength: number;

  /** Throws RE2's own error if the source is malformed. */
  constructor(source: string) {
    if (source.length > SHORT_PATTERN_LENGTH || LARGE_REPEAT.test(source)) announceLongStep();
    keepTime(COMPILING_STEPS);
    // Loading RE2 takes tens of milliseconds, so only a query with a pattern does.
    const { RE2JS } = require("re2js") as typeof import("re2js");
    this.linear = RE2JS.compile(source, /\(\?<[=!]/.test(source) ? RE2JS.LOOKBEHINDS : 0);
    this.groupCount = this.linear.groupCount();
    this.backtracking = backtrackingTwin(source);
    this.backtrackingMaxLength = safeLength(source);
  }

  test(text: string): boolean {
    return this.backtrackingFor(text)?.test(text) ?? this.linear.test(text);
  }

  /** The first matches, at most `limit` of them. */
  matches(text: string, group = 0, limit = Infinity): Match[] {
    const backtracking = this.backtrackingFor(text);
    if (backtracking) {
      if (limit > 1) return Array.from(text.matchAll(backtracking)).slice(0, limit);
      const first = backtracking.exec(text);
      return first ? [first] : [];
    }
    const [matcher, found] = [this.linear.matcher(text), [] as Match[]];
    while (found.length < limit && matcher.find()) {
      checkPartCount(found.length);
      const index = matcher.start();
      found.push({ index, 0: text.slice(index, matcher.end()), [group]: matcher.group(group) ?? undefined });
    }
    return found;
  }

  private backtrackingFor(text: string): RegExp | undefined {
    if (!this.backtracking || text.length > this.backtrackingMaxLength) return undefined;
    this.backtracking.lastIndex = 0;
    return this.backtracking;
  }
}

export function quoteRegex(text: string): string {
  return text.replace(/[\\.+*?()|[\]{}^$-]/g, (special) => `\\x${special.charCodeAt(0).toString(16)}`);
}

/** The source with each escape and each class as one plain character, and each group as a plain group. */
function outlineOf(source: string): string {
  return source.replace(/\\[pPx]\{[^}]*\}|\\.|\[(?:\\.|[^\]\\])*\]/gs, "c").replaceAll("(?:", "(");
}

/** Undefined if a group repeats, which can take exponential time, or if the two engines could disagree. */
function backtrackingTwin(source: string): RegExp | undefined {
  if (/\)[*+?{]|\(\?|\./.test(outlineOf(source)) || /\\[sSB]/.test(source)) return undefined;
  try {
    return new RegExp(
      source.replace(/\\x\{|\\./gs, (found) => (found === "\\x{" ? "\\u{" : found)),
      "gu",
    );
  } catch {
    return undefined;
  }
}

/** The start and each repeat can be tried at every position of the text, and each `|` or `?` both ways. */
function safeLength(source: string): number {
  const outline = outlineOf(source);
  const repeats = outline.match(/[*+]|\{\d+,/g)?.length ?? 0;
  const choices = outline.match(/[|?]/g)?.length ?? 0;
  return (PATH_LIMIT / 2 ** choices) ** (1 / (repeats + 1)) - 1;
}
