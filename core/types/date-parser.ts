/** Reads text by a Java date pattern. The modern dialect is strict; the legacy one takes almost anything. */

import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../units.ts";
import { daysFromCivil, daysInMonth, isoWeekday, nanosFromMs } from "./calendar.ts";
import {
  type Dialect,
  isWord,
  type LetterRun,
  MONTH_NAMES,
  type PatternPart,
  patternError,
  splitPattern,
  WEEKDAY_NAMES,
} from "./date-pattern.ts";
import { findTimeZone, type TimeZone } from "./time-zone.ts";

/** What the text has said so far. */
class Reading {
  position = 0;
  year?: number;
  month?: number;
  day?: number;
  dayOfYear?: number;
  weekday?: number;
  hour?: number;
  hourOfHalfDay?: number;
  /** 1 is AM and 2 is PM. */
  halfDay?: number;
  minute = 0;
  second = 0;
  nano = 0;
  zone?: TimeZone;
}

type Slot = Exclude<keyof Reading, "position" | "zone">;
/** Moves the reading past one part of the pattern, or returns false. */
type Step = (text: string, reading: Reading) => boolean;

const NUMBER_SLOTS: Record<string, Slot | undefined> = {
  y: "year",
  u: "year",
  M: "month",
  L: "month",
  d: "day",
  D: "dayOfYear",
  H: "hour",
  k: "hour",
  h: "hourOfHalfDay",
  K: "hourOfHalfDay",
  m: "minute",
  s: "second",
  S: "nano",
  n: "nano",
};

/** SimpleDateFormat slides its century with the clock. A fixed one keeps a table's answers the same. */
const LEGACY_FIRST_YEAR = 1950;
const MAX_DIGITS = 9;

const ZONE_TEXT = /(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Za-z]+(?:\/[\w+-]+)*/y;
const ABBREVIATED_OFFSETS = new Map(
  Object.entries({
    "-08": ["PST"],
    "-07": ["PDT", "MST"],
    "-06": ["MDT", "CST"],
    "-05": ["CDT", "EST"],
    "-04": ["EDT"],
    "+01": ["CET", "BST"],
    "+02": ["CEST", "EET"],
    "+03": ["EEST", "MSK"],
    "+05:30": ["IST"],
    "+09": ["JST", "KST"],
  }).flatMap(([offset, names]) => names.map((name) => [name, offset])),
);

/** The wall-clock time in nanoseconds. The whole text must fit the pattern; a zone in it is read and ignored. */
export function compileParser(pattern: string): (text: string) => bigint | undefined {
  const step = stepOf(splitPattern(pattern, "modern"), "modern", pattern);
  return (text) => {
    const reading = new Reading();
    if (!step(text, reading) || reading.position < text.length) return undefined;
    const { year = 1970, month = 1, day = 1, dayOfYear, weekday, hourOfHalfDay = 0, halfDay } = reading;
    const { hour = halfDay ? (hourOfHalfDay % 12) + (halfDay - 1) * 12 : 0, minute, second, nano } = reading;
    if (month < 1 || month > 12 || day < 1 || day > 31 || hourOfHalfDay > 12 || minute > 59 || second > 59) {
      return undefined;
    }
    if (hour > (minute + second + nano === 0 ? 24 : 23)) return undefined;
    if (dayOfYear !== undefined && (dayOfYear < 1 || dayOfYear > 337 + daysInMonth(year, 2))) return undefined;
    const days = dayOfYear
      ? daysFromCivil(year, 1, dayOfYear)
      : daysFromCivil(year, month, Math.min(day, daysInMonth(year, month)));
    if (weekday && reading.year && reading.day && weekday !== isoWeekday(days)) return undefined;
    return nanosFromMs(msOf(days, hour, reading)) + BigInt(nano);
  };
}

/**
 * The instant in milliseconds, in `zone` unless the text names its own. A field out of range carries into the next,
 * and text after the pattern's end is ignored.
 */
export function compileLegacyParser(pattern: string): (text: string, zone: TimeZone) => number | undefined {
  const step = stepOf(splitPattern(pattern, "legacy"), "legacy", pattern);
  return (text, zone) => {
    const reading = new Reading();
    if (!step(text, reading)) return undefined;
    const { year = 1970, month = 1, day = 1, dayOfYear, hourOfHalfDay = 0, halfDay = 1 } = reading;
    const { hour = (hourOfHalfDay === 12 ? 0 : hourOfHalfDay) + (halfDay - 1) * 12 } = reading;
    const days = dayOfYear === undefined ? daysFromCivil(year, month, day) : daysFromCivil(year, 1, dayOfYear);
    const localMs = msOf(days, hour, reading) + reading.nano / 1e6;
    return Number.isSafeInteger(localMs) ? (reading.zone ?? zone).toInstantMs(localMs, "later") : undefined;
  };
}

function msOf(days: number, hour: number, { minute, second }: Reading): number {
  return days * MS_PER_DAY + hour * MS_PER_HOUR + minute * MS_PER_MINUTE + second * MS_PER_SECOND;
}

function stepOf(parts: readonly PatternPart[], dialect: Dialect, pattern: string): Step {
  const steps = parts.map((part, index): Step => {
    if (part.kind === "text") return (text, reading) => skip(text, part.text, reading);
    if (part.kind === "optional") return optionally(stepOf(part.parts, dialect, pattern));
    const step = letterStep(part, parts.slice(index + 1), dialect);
    if (step) return step;
    throw patternError(pattern, `cannot read '${part.letter}'${part.letter === "Y" ? "; the year is 'y'" : ""}`);
  });
  return (text, reading) => steps.every((step) => step(text, reading));
}

function skip(text: string, expected: string, reading: Reading): boolean {
  if (!text.startsWith(expected, reading.position)) return false;
  reading.position += expected.length;
  return true;
}

function optionally(step: Step): Step {
  return (text, reading) => {
    const attempt = { ...reading };
    if (step(text, attempt)) Object.assign(reading, attempt);
    return true;
  };
}

function letterStep(run: LetterRun, following: readonly PatternPart[], dialect: Dialect): Step | undefined {
  const { letter } = run;
  if ("VzOZXx".includes(letter)) return readZone;
  if (letter === "a") return wordStep(["AM", "PM"], "halfDay", run, dialect);
  if (isWord(run) && "ML".includes(letter)) return wordStep(MONTH_NAMES, "month", run, dialect);
  if (isWord(run) && "Eec".includes(letter)) return wordStep(WEEKDAY_NAMES, "weekday", run, dialect);
  const slot = dialect === "legacy" && letter === "u" ? "weekday" : NUMBER_SLOTS[letter];
  if (!slot) return undefined;
  let adjoiningDigits = 0;
  for (const part of following) {
    if (part.kind !== "letters" || isWord(part) || !NUMBER_SLOTS[part.letter]) break;
    adjoiningDigits += part.count;
  }
  return (dialect === "modern" ? strictNumberStep : lenientNumberStep)(run, slot, adjoiningDigits);
}

function wordStep(words: readonly string[], slot: Slot, { count }: LetterRun, dialect: Dialect): Step {
  const short = words.map((word) => word.slice(0, 3));
  const lenient = dialect === "legacy";
  const choices = lenient ? [...words, ...short].map((word) => word.toLowerCase()) : count === 4 ? words : short;
  return (text, reading) => {
    const subject = lenient ? text.toLowerCase() : text;
    const index = choices.findIndex((word) => skip(subject, word, reading));
    reading[slot] = (index % words.length) + 1;
    return index >= 0;
  };
}

function digitsAt(text: string, position: number): number {
  let end = position;
  while (text.charCodeAt(end) >= 48 && text.charCodeAt(end) <= 57) end++;
  return end - position;
}

function takeNumber(text: string, digits: number, reading: Reading): number {
  let value = 0;
  for (let taken = 0; taken < digits; taken++) value = value * 10 + text.charCodeAt(reading.position++) - 48;
  return value;
}

/** One letter takes any number of digits, but leaves those that the next fields need. More letters fix the width. */
function strictNumberStep({ letter, count }: LetterRun, slot: Slot, adjoiningDigits: number): Step {
  const widens = letter !== "S" && (count === 1 || letter === "D" || letter === "n");
  return (text, reading) => {
    const available = digitsAt(text, reading.position);
    const digits = widens ? Math.min(available - adjoiningDigits, MAX_DIGITS) : Math.min(available, count);
    if (digits < count) return false;
    const value = takeNumber(text, digits, reading);
    if (letter === "S") reading.nano = Math.floor(value * 10 ** (9 - count));
    else if (slot === "year") reading.year = count === 2 ? 2000 + value : value;
    else reading[slot] = letter === "k" && value === 24 ? 0 : value;
    return slot !== "year" || value <= 9999;
  };
}

/** The number of letters matters only where another number follows at once. */
function lenientNumberStep({ letter, count }: LetterRun, slot: Slot, adjoiningDigits: number): Step {
  return (text, reading) => {
    while (text[reading.position] === " " || text[reading.position] === "\t") reading.position++;
    const sign = skip(text, "-", reading) ? -1 : 1;
    const digits = Math.min(digitsAt(text, reading.position), adjoiningDigits > 0 ? count : Infinity);
    const value = sign * takeNumber(text, digits, reading);
    if (letter === "S") {
      reading.nano = value * 1e6;
    } else if (letter === "y" && count <= 2 && digits === 2) {
      reading.year = value + (1900 + value < LEGACY_FIRST_YEAR ? 2000 : 1900);
    } else {
      reading[slot] = letter === "k" && value === 24 ? 0 : value;
    }
    return digits > 0;
  };
}

function readZone(text: string, reading: Reading): boolean {
  ZONE_TEXT.lastIndex = reading.position;
  const id = ZONE_TEXT.exec(text)?.[0] ?? "";
  reading.position += id.length;
  reading.zone = findTimeZone(ABBREVIATED_OFFSETS.get(id) ?? id);
  return reading.zone !== undefined;
}
