/**
 * Every limit past which something is refused, in one table. The values hold for the whole process: a worker is
 * given them when it starts.
 */
import { didYouMean, type Span, UserError } from "./errors.ts";
import { parseByteSize, parseDuration, printByteSize } from "./units.ts";

const NO_BOUND = "none";

const UNITS = {
  bytes: { parse: (text: string) => (text === NO_BOUND ? Infinity : parseByteSize(text)), print: printByteSize },
  time: { parse: parseDuration, print: (ms: number) => (ms % 1000 === 0 ? `${ms / 1000} s` : `${ms} ms`) },
  count: { parse: (text: string) => (/^\d+$/.test(text) ? Number(text) : undefined), print: String },
} as const;

interface Limit {
  readonly unit: keyof typeof UNITS;
  readonly initial: string;
  /** What the call stack, a buffer, a string or a timer can take. */
  readonly most: string;
}

const LIMITS = {
  "body-size": { unit: "bytes", initial: "256 MB", most: "4000 MB" },
  "pending-bodies": { unit: "bytes", initial: "1 GB", most: "1 TB" },
  "statement-size": { unit: "bytes", initial: "16 MB", most: "1 GB" },
  "line-size": { unit: "bytes", initial: "128 MB", most: "1 GB" },
  "decompressed-size": { unit: "bytes", initial: "2 GB", most: "1 TB" },
  "block-size": { unit: "bytes", initial: "256 MB", most: "1 GB" },
  "result-size": { unit: "bytes", initial: "256 MB", most: "1 GB" },
  "value-size": { unit: "bytes", initial: "32 MB", most: "512 MB" },
  "state-size": { unit: "bytes", initial: NO_BOUND, most: NO_BOUND },
  "changelog-size": { unit: "bytes", initial: "256 MB", most: "1 TB" },
  "sql-nesting": { unit: "count", initial: "200", most: "400" },
  "sql-chain": { unit: "count", initial: "1000", most: "2000" },
  "planning-steps": { unit: "count", initial: "10000000", most: "1000000000000" },
  "regex-steps": { unit: "count", initial: "10000000", most: "1000000000" },
  "pattern-rows": { unit: "count", initial: "1000000", most: "100000000" },
  "pattern-steps": { unit: "count", initial: "10000000", most: "1000000000" },
  "json-nesting": { unit: "count", initial: "1000", most: "2000" },
  "header-time": { unit: "time", initial: "1 min", most: "24 d" },
  "query-time": { unit: "time", initial: "1 h", most: "24 d" },
  "function-time": { unit: "time", initial: "10 s", most: "24 d" },
  "catalog-time": { unit: "time", initial: "1 min", most: "24 d" },
  queries: { unit: "count", initial: "1000", most: "1000000" },
  sessions: { unit: "count", initial: "1000", most: "1000000" },
  operations: { unit: "count", initial: "1000", most: "1000000" },
  subscribers: { unit: "count", initial: "1000", most: "1000000" },
} as const satisfies Record<string, Limit>;

export type LimitName = keyof typeof LIMITS;
export type LimitValues = Readonly<Record<LimitName, number>>;

export const LIMIT_NAMES = Object.keys(LIMITS) as LimitName[];

export class LimitError extends UserError {}

/** The request is sound, but there is no room for it now. It may be tried again. */
export class BusyError extends LimitError {}

let values = readLimits({});
const occupied = new Map<LimitName, number>();

export function limit(name: LimitName): number {
  return values[name];
}

/** The most that it can be set to. */
export function ceilingOf(name: LimitName): number {
  const { unit, most } = LIMITS[name];
  return UNITS[unit].parse(most) as number;
}

export function allLimits(): LimitValues {
  return values;
}

export function setLimits(given: LimitValues): void {
  values = given;
}

/** The defaults, but for those that are given, as in `{ "body-size": "1 GB" }`. */
export function readLimits(given: Readonly<Record<string, string>>): LimitValues {
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(LIMITS, name));
  if (unknown !== undefined) {
    const advice = `${didYouMean(unknown, LIMIT_NAMES)} There are: ${LIMIT_NAMES.join(", ")}.`;
    throw new UserError(`There is no limit '${unknown}'.${advice}`);
  }
  const read = (name: LimitName): number => {
    const { unit, initial, most } = LIMITS[name];
    const value = UNITS[unit].parse(given[name] ?? initial) ?? 0;
    if (value >= 1 && value <= ceilingOf(name)) return value;
    const examples = most === NO_BOUND ? `'100 GB' or '${NO_BOUND}'` : `'${initial}', up to '${most}'`;
    throw new UserError(`The limit ${name} takes a value such as ${examples}, not '${given[name]}'.`);
  };
  return Object.fromEntries(LIMIT_NAMES.map((name) => [name, read(name)])) as LimitValues;
}

/** A refusal that names the limit. `problem` is a sentence without its full stop, and `advice` a whole one. */
export function pastLimit(name: LimitName, problem: string, advice = "", span?: Span): LimitError {
  return new LimitError(
    refusal(name, problem, advice),
    span,
    LIMITS[name].unit === "time" ? { condition: "overdue" } : {},
  );
}

export function noRoom(name: LimitName, problem: string): BusyError {
  return new BusyError(refusal(name, problem, "Try again soon."));
}

/** Counts `amount` against the limit until the result is disposed. Only the main thread does so. */
export function occupy(name: LimitName, amount = 1, problem = `There are too many ${name}`): Disposable {
  const add = (change: number): void => void occupied.set(name, (occupied.get(name) ?? 0) + change);
  if ((occupied.get(name) ?? 0) + amount > limit(name)) throw noRoom(name, problem);
  const place = new DisposableStack();
  add(amount);
  place.defer(() => add(-amount));
  return place;
}

function refusal(name: LimitName, problem: string, advice: string): string {
  const value = UNITS[LIMITS[name].unit].print(limit(name));
  const change = limit(name) < ceilingOf(name) ? "and --limit changes it" : "which is the most that it can be";
  return `${problem}: the limit ${name} is ${value}, ${change}. ${advice}`.trimEnd();
}
