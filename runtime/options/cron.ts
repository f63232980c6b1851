/** The ticks of a cron expression. croner works them out, once the forms of Quartz that it lacks are spelled otherwise. */
import { Cron } from "croner";

export interface Ticks {
  /** The first tick after this time; Infinity if there is none. */
  next(afterMs: number): number;
  /** The last tick at or before this time. */
  previous(atMs: number): number;
}

/** The first tick after a time or, going backwards, the last before it. */
type Search = (fromMs: number, direction: 1 | -1) => number | undefined;

interface Cycle {
  readonly first: number;
  readonly length: number;
  readonly names?: readonly string[];
}

/** Quartz's fields from the second to the month. croner itself takes a range of weekdays round the end of the week. */
const CYCLES: readonly Cycle[] = [
  { first: 0, length: 60 },
  { first: 0, length: 60 },
  { first: 0, length: 24 },
  { first: 1, length: 31 },
  { first: 1, length: 12, names: "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split(" ") },
];
const [DAY, WEEKDAY] = [3, 5];
const SATURDAY = "7";
const MOST_DAYS_BEFORE_LAST = 30;
/** Leap years repeat within this many days, so a search that finds nothing in them never will. */
const SEARCHED_DAYS = 8 * 366;

/** Five fields are Unix's, where Sunday is 0. Six or seven are Quartz's, where it is 1. Throws if there is no tick. */
export function ticksOf(pattern: string, timeZone: string): Ticks {
  const written = pattern.trim().split(/\s+/);
  const isQuartz = written.length > 5;
  const fields = isQuartz
    ? written.map((field, index) => withoutWrapping(field.toUpperCase(), CYCLES[index]))
    : written;
  if (isQuartz && fields[WEEKDAY] === "L") fields[WEEKDAY] = SATURDAY;
  const beforeLast = isQuartz ? /^L-(\d+)(W?)$/.exec(fields[DAY]) : null;
  if (beforeLast) fields[DAY] = "*";

  const cron = new Cron(fields.join(" "), { timezone: timeZone, sloppyRanges: true, alternativeWeekdays: isQuartz });
  const everyDay: Search = (fromMs, direction) =>
    (direction > 0 ? cron.nextRun(new Date(fromMs)) : cron.previousRuns(1, new Date(fromMs))[0])?.getTime();
  const search = beforeLast
    ? onDayBeforeLast(everyDay, Number(beforeLast[1]), beforeLast[2] === "W", timeZone)
    : everyDay;
  if (cron.getOnce() || search(0, 1) === undefined) throw new Error("it gives no ticks.");
  return {
    next: (afterMs) => search(afterMs, 1) ?? Infinity,
    previous: (atMs) => search(atMs - (atMs % 1000) + 1000, -1) ?? atMs,
  };
}

/** A range that runs past the end of its cycle, such as the hours `22-2`, becomes a list. */
function withoutWrapping(field: string, cycle: Cycle | undefined): string {
  if (!cycle) return field;
  const { first, length, names = [] } = cycle;
  const indexOf = (word: string): number => (names.includes(word) ? names.indexOf(word) : Number(word) - first);
  return field.replace(/(?<=^|,)(\w+)-(\w+)(?:\/([1-9]\d*))?(?=,|$)/g, (range, start, end, step = 1) => {
    const [from, to] = [indexOf(start), indexOf(end)];
    if (!(to >= 0 && to < from && from < length)) return range;
    const count = Math.floor((to + length - from) / Number(step)) + 1;
    return Array.from({ length: count }, (_, index) => first + ((from + index * Number(step)) % length)).join(",");
  });
}

/** `L-3` is three days before a month's last, and `L-3W` the weekday of that month which is nearest to it. */
function onDayBeforeLast(everyDay: Search, days: number, isWeekday: boolean, timeZone: string): Search {
  if (days > MOST_DAYS_BEFORE_LAST) throw new Error(`L takes an offset of up to ${MOST_DAYS_BEFORE_LAST} days.`);
  const isWanted = (time: Temporal.ZonedDateTime): boolean => {
    const day = time.daysInMonth - days;
    return day >= 1 && time.day === (isWeekday ? nearestWeekday(time.toPlainDate().with({ day })) : day);
  };
  return (fromMs, direction) => {
    let tickMs = everyDay(fromMs, direction);
    for (let searched = 0; tickMs !== undefined && searched < SEARCHED_DAYS; searched++) {
      const time = Temporal.Instant.fromEpochMilliseconds(tickMs).toZonedDateTimeISO(timeZone);
      if (isWanted(time)) return tickMs;
      const edgeMs =
        direction > 0
          ? time.add({ days: 1 }).startOfDay().epochMilliseconds - 1000
          : time.startOfDay().epochMilliseconds;
      tickMs = everyDay(edgeMs, direction);
    }
    return undefined;
  };
}

function nearestWeekday({ day, dayOfWeek, daysInMonth }: Temporal.PlainDate): number {
  if (dayOfWeek === 6) return day === 1 ? 3 : day - 1;
  if (dayOfWeek === 7) return day === daysInMonth ? day - 2 : day + 1;
  return day;
}
