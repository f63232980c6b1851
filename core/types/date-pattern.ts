/**
 * Java's date patterns, such as `yyyy-MM-dd HH:mm`, in US English. Flink uses two dialects that differ in a few
 * letters: `java.time`'s for timestamps, and `SimpleDateFormat`'s, here called legacy, for seconds and strings.
 */
import { UserError } from "../errors.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../units.ts";
import { type CivilDate, civilFromDays, dayOfYear, floorMod, isoWeekday } from "./calendar.ts";
import { zeroPadded } from "./temporal-text.ts";
import { formatOffset, type TimeZone } from "./time-zone.ts";

export type Dialect = "modern" | "legacy";

export interface LetterRun {
  readonly kind: "letters";
  readonly letter: string;
  readonly count: number;
}

export type PatternPart =
  | LetterRun
  | { readonly kind: "text"; readonly text: string }
  | { readonly kind: "optional"; readonly parts: PatternPart[] };

export const MONTH_NAMES =
  "January February March April May June July August September October November December".split(" ");
export const WEEKDAY_NAMES = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split(" ");
const QUARTER_NAMES = ["1st quarter", "2nd quarter", "3rd quarter", "4th quarter"];

const LETTERS: Record<Dialect, string> = {
  modern: "GyuYQqMLwWdDFEecaHkKhmsSnNAVzOZXx",
  legacy: "GyYMLwWDdFEuaHkKhmsSzZX",
};
const ZONE_LETTERS = "VzOZXx";

export function splitPattern(pattern: string, dialect: Dialect): PatternPart[] {
  const open: PatternPart[][] = [[]];
  for (const [token, quoted, letter] of pattern.matchAll(/'((?:[^']|'')*)'|([A-Za-z])\2*|./gs)) {
    const parts = open[open.length - 1];
    if (letter) {
      if (!LETTERS[dialect].includes(letter)) throw patternError(pattern, `has the unknown letter '${letter}'`);
      parts.push({ kind: "letters", letter, count: token.length });
    } else if (quoted !== undefined) {
      parts.push({ kind: "text", text: quoted.replaceAll("''", "'") || "'" });
    } else if (token === "'") {
      throw patternError(pattern, "has a quote that is not closed");
    } else if (dialect === "modern" && token === "[") {
      open.push([]);
      parts.push({ kind: "optional", parts: open[open.length - 1] });
    } else if (dialect === "modern" && token === "]") {
      if (open.length === 1) throw patternError(pattern, "has a ']' with no '['");
      open.pop();
    } else {
      parts.push({ kind: "text", text: token });
    }
  }
  return open[0];
}

export function patternError(pattern: string, fault: string): UserError {
  return new UserError(`The date pattern '${pattern}' ${fault}.`);
}

interface Moment {
  readonly days: number;
  readonly date: CivilDate;
  readonly msOfDay: number;
  readonly nanoOfSecond: number;
  readonly offsetMs: number;
}

type Printer = (moment: Moment) => string;

/** Prints a wall-clock time. `nanoOfSecond` gives it more digits than its milliseconds have. */
export function compileFormatter(pattern: string): (localMs: number, nanoOfSecond?: number) => string {
  const printerOf = (parts: PatternPart[]): Printer =>
    joined(
      parts.map((part) => {
        if (part.kind === "text") return () => part.text;
        if (part.kind === "optional") return part.parts.some(isZone) ? () => "" : printerOf(part.parts);
        if (isZone(part)) {
          throw patternError(pattern, `prints a time zone ('${part.letter}'), but a timestamp has none`);
        }
        return modernPrinter(part);
      }),
    );
  const print = printerOf(splitPattern(pattern, "modern"));
  return (localMs, nanoOfSecond) => print(momentAt(localMs, 0, nanoOfSecond));
}

/** Prints an instant as the clocks of a zone show it. */
export function compileLegacyFormatter(pattern: string): (instantMs: number, zone: TimeZone) => string {
  const printers = splitPattern(pattern, "legacy").map((part) => {
    if (part.kind === "letters") return part.letter === "z" ? zoneNamer(part.count) : legacyPrinter(part);
    return () => (part.kind === "text" ? part.text : "");
  });
  return (instantMs, zone) => {
    const moment = momentAt(instantMs, zone.offsetMs(instantMs));
    let text = "";
    for (const print of printers) text += print(moment, zone);
    return text;
  };
}

function isZone(part: PatternPart): boolean {
  return part.kind === "letters" && ZONE_LETTERS.includes(part.letter);
}

function momentAt(instantMs: number, offsetMs: number, nanoOfSecond?: number): Moment {
  const days = Math.floor((instantMs + offsetMs) / MS_PER_DAY);
  const msOfDay = instantMs + offsetMs - days * MS_PER_DAY;
  return { days, date: civilFromDays(days), msOfDay, nanoOfSecond: nanoOfSecond ?? (msOfDay % 1000) * 1e6, offsetMs };
}

function joined(printers: readonly Printer[]): Printer {
  return (moment) => {
    let text = "";
    for (const print of printers) text += print(moment);
    return text;
  };
}

const hourOf = (moment: Moment): number => Math.floor(moment.msOfDay / MS_PER_HOUR);
const quarterOf = (moment: Moment): number => Math.ceil(moment.date.month / 3);
/** A US week runs from Sunday, and belongs to the year of its Saturday. */
const daysSinceSunday = (moment: Moment): number => isoWeekday(moment.days) % 7;
const saturdayOf = (moment: Moment): number => moment.days - daysSinceSunday(moment) + 6;

const NUMBERS: Record<string, (moment: Moment) => number> = {
  y: ({ date }) => (date.year > 0 ? date.year : 1 - date.year),
  u: ({ date }) => date.year,
  Y: (moment) => civilFromDays(saturdayOf(moment)).year,
  Q: quarterOf,
  q: quarterOf,
  M: ({ date }) => date.month,
  L: ({ date }) => date.month,
  w: (moment) => Math.ceil(dayOfYear(saturdayOf(moment)) / 7),
  W: (moment) => Math.ceil((moment.date.day + 6 - daysSinceSunday(moment)) / 7),
  d: ({ date }) => date.day,
  D: ({ days }) => dayOfYear(days),
  F: ({ date }) => Math.ceil(date.day / 7),
  e: (moment) => daysSinceSunday(moment) + 1,
  c: (moment) => daysSinceSunday(moment) + 1,
  H: hourOf,
  k: (moment) => hourOf(moment) || 24,
  K: (moment) => hourOf(moment) % 12,
  h: (moment) => hourOf(moment) % 12 || 12,
  m: ({ msOfDay }) => Math.floor(msOfDay / MS_PER_MINUTE) % 60,
  s: ({ msOfDay }) => Math.floor(msOfDay / MS_PER_SECOND) % 60,
  n: ({ nanoOfSecond }) => nanoOfSecond,
  N: ({ msOfDay, nanoOfSecond }) => Math.floor(msOfDay / MS_PER_SECOND) * 1e9 + nanoOfSecond,
  A: ({ msOfDay }) => msOfDay,
};

/** Whether the letters stand for a word, such as `Feb` or `PM`. */
export function isWord({ letter, count }: LetterRun): boolean {
  return "GEa".includes(letter) || (count >= 3 && "MLQqec".includes(letter));
}

function modernPrinter(run: LetterRun): Printer {
  const { letter, count } = run;
  if (isWord(run)) return wordPrinter(run);
  if (letter === "S") return ({ nanoOfSecond }) => zeroPadded(nanoOfSecond, 9).slice(0, count);
  const read = NUMBERS[letter];
  if (count === 2 && "yuY".includes(letter)) return (moment) => zeroPadded(floorMod(read(moment), 100), 2);
  return (moment) => zeroPadded(read(moment), count);
}

function wordPrinter({ letter, count }: LetterRun): Printer {
  const sized = (words: readonly string[]): string[] =>
    words.map((word) => (count === 4 ? word : word.slice(0, count > 4 ? 1 : 3)));
  if (letter === "a") return (moment) => (hourOf(moment) < 12 ? "AM" : "PM");
  if (letter === "G") {
    const eras = sized(count === 4 ? ["Before Christ", "Anno Domini"] : ["BC", "AD"]);
    return ({ date }) => eras[date.year > 0 ? 1 : 0];
  }
  if (letter === "Q" || letter === "q") {
    const quarters = count === 3 ? ["Q1", "Q2", "Q3", "Q4"] : sized(QUARTER_NAMES);
    return (moment) => quarters[quarterOf(moment) - 1];
  }
  const [months, weekdays] = [sized(MONTH_NAMES), sized(WEEKDAY_NAMES)];
  if (letter === "M" || letter === "L") return ({ date }) => months[date.month - 1];
  return ({ days }) => weekdays[isoWeekday(days) - 1];
}

function legacyPrinter(run: LetterRun): Printer {
  const { letter, count } = run;
  switch (letter) {
    case "S":
      return ({ msOfDay }) => zeroPadded(msOfDay % MS_PER_SECOND, count);
    case "u":
      return ({ days }) => zeroPadded(isoWeekday(days), count);
    case "Z":
      return ({ offsetMs }) => formatOffset(offsetMs).replace(":", "");
    case "X":
      return ({ offsetMs }) => {
        if (offsetMs === 0) return "Z";
        const offset = formatOffset(offsetMs);
        return count === 1 ? offset.slice(0, 3) : count === 2 ? offset.replace(":", "") : offset;
      };
    default:
      return isWord(run) ? wordPrinter({ ...run, count: Math.min(count, letter === "G" ? 3 : 4) }) : modernPrinter(run);
  }
}

/** Each English locale knows only the abbreviations of its own part of the world. */
const NAMING_LOCALES = ["en-US", "en-GB", "en-IN", "en-AU"];

function zoneNamer(count: number): (moment: Moment, zone: TimeZone) => string {
  const known = new Map<string, string>();
  return ({ days, msOfDay, offsetMs }, zone) => {
    const key = `${zone.id} ${offsetMs}`;
    return known.getOrInsertComputed(key, () => {
      const options = { timeZone: zone.id, timeZoneName: count < 4 ? "short" : "long" } as const;
      const names = NAMING_LOCALES.map((locale) => {
        const parts = new Intl.DateTimeFormat(locale, options).formatToParts(days * MS_PER_DAY + msOfDay - offsetMs);
        return parts.find((part) => part.type === "timeZoneName")?.value ?? "";
      });
      return names.find((name) => !/\d/.test(name)) ?? `GMT${formatOffset(offsetMs)}`;
    });
  };
}
