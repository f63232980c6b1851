import { UserError } from "../errors.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE } from "../units.ts";
import { msFromNanos, nanosFromMs } from "./calendar.ts";

/** A period over which a zone keeps one offset. */
export interface Period {
  readonly fromMs: number;
  readonly untilMs: number;
  readonly offsetMs: number;
}

const MAX_OFFSET_MS = 18 * MS_PER_HOUR;
/** Before the first of these instants no zone changes its offset, and past the last SQL has no dates. */
const EARLIEST_MS = Date.UTC(1800, 0);
const LATEST_MS = Date.UTC(10_001, 0);

/** Converts between instants and wall-clock times, both counted from 1970. */
export class TimeZone {
  /** The periods met so far, ascending. Asking the time-zone database costs microseconds; this, nanoseconds. */
  private readonly periods: Period[] = [];
  private recent: Period;

  constructor(
    /** `UTC`, an offset such as `+08:00`, or an IANA name: a form that `Temporal` and `Intl` take. */
    readonly id: string,
    /** Set if the offset never changes. */
    readonly fixedOffsetMs?: number,
  ) {
    const untilMs = fixedOffsetMs === undefined ? -Infinity : Infinity;
    this.recent = { fromMs: -Infinity, untilMs, offsetMs: fixedOffsetMs ?? 0 };
  }

  offsetMs(instantMs: number): number {
    if (instantMs < this.recent.fromMs || instantMs >= this.recent.untilMs) this.recent = this.periodAt(instantMs);
    return this.recent.offsetMs;
  }

  toLocalMs(instantMs: number): number {
    return instantMs + this.offsetMs(instantMs);
  }

  /**
   * A time that the clocks skipped moves forward by the length of the gap. One that they repeated is its earlier
   * instant, as in `java.time`, or on request its later one, as in `java.util.Calendar`.
   */
  toInstantMs(localMs: number, repeated: "earlier" | "later" = "earlier"): number {
    const before = this.offsetMs(localMs - MS_PER_DAY);
    const after = this.offsetMs(localMs + MS_PER_DAY);
    if (before === after || this.offsetMs(localMs - after) !== after) return localMs - before;
    return repeated === "earlier" && this.offsetMs(localMs - before) === before ? localMs - before : localMs - after;
  }

  toLocalNanos(instant: bigint): bigint {
    return instant + nanosFromMs(this.offsetMs(msFromNanos(instant)));
  }

  toInstantNanos(local: bigint): bigint {
    const localMs = msFromNanos(local);
    return local + nanosFromMs(this.toInstantMs(localMs) - localMs);
  }

  /** The periods that hold the two instants, and all those between them. */
  periodsBetween(firstMs: number, lastMs: number): Period[] {
    const periods = [this.periodAt(firstMs)];
    for (
      let [{ untilMs }] = periods;
      untilMs <= lastMs && untilMs < Infinity;
      { untilMs } = periods[periods.length - 1]
    ) {
      periods.push(this.periodAt(untilMs));
    }
    return periods;
  }

  private periodAt(instantMs: number): Period {
    let [low, high] = [0, this.periods.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (instantMs < this.periods[middle].fromMs) high = middle;
      else if (instantMs >= this.periods[middle].untilMs) low = middle + 1;
      else return this.periods[middle];
    }
    const period = lookUpPeriod(this.id, Math.min(Math.max(Math.floor(instantMs), EARLIEST_MS), LATEST_MS));
    this.periods.splice(low, 0, period);
    return period;
  }
}

function lookUpPeriod(id: string, instantMs: number): Period {
  const moment = Temporal.Instant.fromEpochMilliseconds(instantMs).toZonedDateTimeISO(id);
  const untilMs = moment.getTimeZoneTransition("next")?.epochMilliseconds ?? Infinity;
  return {
    fromMs: moment.add({ milliseconds: 1 }).getTimeZoneTransition("previous")?.epochMilliseconds ?? -Infinity,
    untilMs: untilMs > LATEST_MS ? Infinity : untilMs,
    offsetMs: moment.offsetNanoseconds / 1e6,
  };
}

/** A memo, not state: a zone's answers never change, and only so many ids are valid. */
const zones = new Map<string, TimeZone>();

/** Takes `UTC`, `Europe/Berlin`, and offsets with or without a prefix: `GMT+08:00`, `UTC+8`, `-0530`. */
export function findTimeZone(id: string): TimeZone | undefined {
  const known = zones.get(id);
  if (known) return known;
  const offsetMs = parseOffset(id);
  const canonical = offsetMs === undefined ? ianaName(id) : offsetMs === 0 ? "UTC" : formatOffset(offsetMs);
  if (canonical === undefined) return undefined;
  const zone = zones.get(canonical) ?? new TimeZone(canonical, canonical === "UTC" ? 0 : offsetMs);
  zones.set(canonical, zone);
  if (offsetMs !== undefined) zones.set(id, zone);
  return zone;
}

export function timeZoneOf(id: string): TimeZone {
  const zone = findTimeZone(id);
  if (zone) return zone;
  throw new UserError(
    `'${id}' is not a time zone. Use a name such as 'Europe/Berlin' or an offset such as 'GMT+08:00'.`,
  );
}

function parseOffset(id: string): number | undefined {
  if (id === "UTC" || id === "GMT" || id === "UT" || id === "Z") return 0;
  const match = /^(?:UTC|GMT|UT)?([+-])(\d\d?)(?::?([0-5]\d))?$/.exec(id);
  if (!match) return undefined;
  const size = Number(match[2]) * MS_PER_HOUR + Number(match[3] ?? 0) * MS_PER_MINUTE;
  if (size > MAX_OFFSET_MS) return undefined;
  return match[1] === "-" ? 0 - size : size;
}

function ianaName(id: string): string | undefined {
  if (!/^[A-Za-z][\w/+-]*$/.test(id)) return undefined;
  try {
    return new Temporal.ZonedDateTime(0n, id).timeZoneId;
  } catch {
    return undefined;
  }
}

/** Prints an offset in the form `+05:30`. */
export function formatOffset(offsetMs: number): string {
  const minutes = Math.floor(Math.abs(offsetMs) / MS_PER_MINUTE);
  const [hh, mm] = [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0"));
  return `${offsetMs < 0 ? "-" : "+"}${hh}:${mm}`;
}
