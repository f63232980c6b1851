/**
 * A regular expression in RE2's syntax that no text can stall. The kernel runs its instructions, and leaves to RE2's own
 * engine a lookbehind and a very long text.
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

export interface Matcher {
  readonly groupCount: number;
  test(text: string): boolean;
  /** The first matches, at most `limit` of them. */
  matches(text: string, group?: number, limit?: number): Match[];
}

export const ANY_CHARACTER = "[\\x00-\\x{10ffff}]";

/** One step of RE2's compiled program. */
export interface Instruction {
  readonly op: number;
  readonly out: number;
  readonly arg: number;
  /** One code point, or pairs of a first and a last. */
  readonly runes: ArrayLike<number> & Iterable<number>;
  matchRune(code: number): boolean;
}

/** RE2's numbers for its instructions. All others read a character, up to the first of a lookbehind. */
export const Re2 = {
  Choice: 1,
  ChoiceOfMatch: 2,
  Capture: 3,
  Assertion: 4,
  Fail: 5,
  Match: 6,
  Nothing: 7,
  Lookbehind: 12,
} as const;
const FOLDS_CASE = 1;
/** The bits of an assertion. */
export const Place = { LineStart: 1, LineEnd: 2, TextStart: 4, TextEnd: 8, WordEdge: 16, NoWordEdge: 32 } as const;

export const isChoice = ({ op }: Instruction): boolean => op <= Re2.ChoiceOfMatch;
export const isCharacter = ({ op }: Instruction): boolean => op > Re2.Nothing;
export const foldsCase = (instruction: Instruction): boolean =>
  isCharacter(instruction) && instruction.runes.length === 1 && (instruction.arg & FOLDS_CASE) !== 0;

/** Any other pattern may take long to compile, as RE2 writes each counted repeat out. */
const SHORT_PATTERN_LENGTH = 1000;
const LARGE_REPEAT = /\{(\d*,)?\d{3}/;
const COMPILING_STEPS = 512;

export class Regex implements Matcher {
  readonly groupCount: number;
  readonly instructions: readonly Instruction[];
  /** The index of the first to run. */
  readonly start: number;
  private readonly compiled: RE2JS;

  /** Throws RE2's own error if the source is malformed. */
  constructor(source: string) {
    if (source.length > SHORT_PATTERN_LENGTH || LARGE_REPEAT.test(source)) announceLongStep();
    keepTime(COMPILING_STEPS);
    // Loading RE2 takes tens of milliseconds, so only a query with a pattern does.
    const { RE2JS } = require("re2js") as typeof import("re2js");
    this.compiled = RE2JS.compile(source, /\(\?<[=!]/.test(source) ? RE2JS.LOOKBEHINDS : 0);
    this.groupCount = this.compiled.groupCount();
    ({ inst: this.instructions, start: this.start } = this.compiled.re2().prog);
  }

  test(text: string): boolean {
    return this.compiled.test(text);
  }

  matches(text: string, group = 0, limit = Infinity): Match[] {
    const [matcher, found] = [this.compiled.matcher(text), [] as Match[]];
    while (found.length < limit && matcher.find()) {
      checkPartCount(found.length);
      const index = matcher.start();
      found.push({ index, 0: text.slice(index, matcher.end()), [group]: matcher.group(group) ?? undefined });
    }
    return found;
  }
}

export function quoteRegex(text: string): string {
  return text.replace(/[\\.+*?()|[\]{}^$-]/g, (special) => `\\x${special.charCodeAt(0).toString(16)}`);
}
