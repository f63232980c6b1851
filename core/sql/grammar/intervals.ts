import { type Span, UserError } from "../../errors.ts";
import { MS_PER_UNIT } from "../../types/calendar.ts";
import { formatDecimal } from "../../types/decimal.ts";
import { parseInterval } from "../../types/interval-text.ts";
import type { Expression, IntervalLiteral, IntervalUnit } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";

type Qualifier = Pick<IntervalLiteral, "unit" | "lastUnit" | "type">;

/** The length of each unit, in months or in milliseconds. */
const SIZES: Readonly<Record<IntervalUnit, number>> = { YEAR: 12, QUARTER: 3, MONTH: 1, ...MS_PER_UNIT };
const UNITS = Object.keys(SIZES) as IntervalUnit[];

/** The field that may follow each one in a compound interval, and what separates them. */
const SUCCESSORS: Readonly<Partial<Record<IntervalUnit, { unit: IntervalUnit; separator: string }>>> = {
  YEAR: { unit: "MONTH", separator: "-" },
  DAY: { unit: "HOUR", separator: " " },
  HOUR: { unit: "MINUTE", separator: ":" },
  MINUTE: { unit: "SECOND", separator: ":" },
};

/** `interval` is a column's name unless a quantity follows it. */
export function atInterval(cursor: Cursor): boolean {
  if (cursor.peek().key !== "INTERVAL") return false;
  const { kind, key } = cursor.peek(1);
  if (key === "-" || key === "+") return cursor.peek(2).kind === "string" || unitOf(cursor.peek(3).key) !== undefined;
  if (kind === "string" || kind === "number" || key === "(") return true;
  return kind !== "symbol" && key !== "AS" && key !== "FROM" && unitOf(cursor.peek(2).key) !== undefined;
}

/** A literal, or `INTERVAL n DAY`, which is `n * INTERVAL '1' DAY`. */
export function intervalExpression(cursor: Cursor): Expression {
  const { kind, key } = cursor.peek(1);
  const hasNoUnit =
    kind === "string" && unitOf(cursor.peek(2).key) === undefined && /[a-z:]/i.test(cursor.peek(1).text);
  if (key !== "(" && kind !== "word" && kind !== "quotedName" && !hasNoUnit) return intervalLiteral(cursor);
  const start = cursor.next().start;
  if (hasNoUnit) return intervalOfText(cursor.string(), cursor.spanFrom(start));
  const quantity: Expression =
    key === "(" ? cursor.parenthesized(() => cursor.expression()) : { kind: "name", ...cursor.name("a column name") };
  const one = literalOf("1", intervalQualifier(cursor), cursor.spanFrom(start));
  return { kind: "operation", name: "*", args: [quantity, one], span: one.span };
}

/** `(a - b) DAY TO SECOND`, after the parenthesis. The units only choose between the two kinds of interval. */
export function optionalTimeDifference(cursor: Cursor, inside: Expression, start: number): Expression | null {
  if (inside.kind !== "operation" || inside.name !== "-" || !UNITS.some((unit) => cursor.at(unit))) return null;
  const word = intervalQualifier(cursor).type === "INTERVAL_YEAR_MONTH" ? "MONTH" : "SECOND";
  const span = cursor.spanFrom(start);
  return { kind: "operation", name: "TIME DIFFERENCE", args: [...inside.args, { kind: "keyword", word, span }], span };
}

export function intervalLiteral(cursor: Cursor): IntervalLiteral {
  const start = cursor.start;
  if (!cursor.accept("INTERVAL")) cursor.fail("an interval literal, such as INTERVAL '5' MINUTE");
  const negated = cursor.acceptOneOf(["-", "+"]) === "-";
  const text = cursor.peek().kind === "number" ? cursor.next().text : cursor.string().trim();
  const magnitude = text.startsWith("-") || text.startsWith("+") ? text.slice(1) : text;
  const sign = negated !== text.startsWith("-") ? "-" : "";
  return literalOf(sign + magnitude, intervalQualifier(cursor), cursor.spanFrom(start));
}

/** From text that holds its own units, as Postgres has it. */
export function intervalOfText(text: string, span: Span): IntervalLiteral {
  const interval = parseInterval(text);
  if (!interval) {
    throw new UserError(
      `'${text}' is not an interval such as '3 months' or '1 day 02:00:00'. None has both months and days.`,
      span,
    );
  }
  const { kind: type, value } = interval;
  const isMonths = type === "INTERVAL_YEAR_MONTH";
  const count = isMonths ? String(value) : formatDecimal(BigInt(value), 3);
  return literalOf(count, { unit: isMonths ? "MONTH" : "SECOND", lastUnit: null, type }, span);
}

export function atIntervalUnit(cursor: Cursor): boolean {
  return unitOf(cursor.peek().key) !== undefined;
}

/** `DAY(3) TO SECOND(2)`. The precisions only limit how a literal may be written, so they are passed over. */
export function intervalQualifier(cursor: Cursor): Qualifier {
  const unit = intervalField(cursor);
  const lastUnit = cursor.accept("TO") ? intervalField(cursor) : null;
  return { unit, lastUnit, type: SIZES[unit] <= SIZES.YEAR ? "INTERVAL_YEAR_MONTH" : "INTERVAL_DAY_TIME" };
}

function intervalField(cursor: Cursor): IntervalUnit {
  const unit = unitOf(cursor.peek().key) ?? cursor.expectOneOf(UNITS);
  cursor.next();
  if (cursor.at("(") && cursor.peek(1).kind === "number") {
    cursor.parenthesizedList(() => cursor.integer("a precision", 0, 10));
  }
  return unit;
}

function unitOf(word: string): IntervalUnit | undefined {
  return UNITS.find((unit) => word === unit || word === `${unit}S`);
}

function literalOf(text: string, qualifier: Qualifier, span: Span): IntervalLiteral {
  const { unit, lastUnit, type } = qualifier;
  const written = `'${text}' ${unit}${lastUnit ? ` TO ${lastUnit}` : ""}`;
  const negative = text.startsWith("-");
  const magnitude = magnitudeOf(negative ? text.slice(1) : text, unit, lastUnit ?? unit);
  if (Number.isNaN(magnitude)) throw new UserError(`INTERVAL ${written} is not a valid interval literal.`, span);
  if (magnitude > (type === "INTERVAL_YEAR_MONTH" ? 2 ** 31 - 1 : Number.MAX_SAFE_INTEGER)) {
    throw new UserError(`INTERVAL ${written} is too long.`, span);
  }
  return { kind: "interval", text, ...qualifier, value: negative ? 0 - magnitude : magnitude, span };
}

/** NaN if the text does not fit the fields from `unit` to `lastUnit`. */
function magnitudeOf(text: string, unit: IntervalUnit, lastUnit: IntervalUnit): number {
  if (unit === lastUnit) {
    const [whole, fraction = "0", ...rest] = unit === "SECOND" ? text.split(".") : [text];
    return rest.length > 0
      ? Number.NaN
      : digits(whole) * SIZES[unit] + (unit === "SECOND" ? milliseconds(fraction) : 0);
  }
  const successor = SUCCESSORS[unit];
  const cut = successor ? text.indexOf(successor.separator) : -1;
  if (!successor || cut < 0) return Number.NaN;
  const rest = magnitudeOf(text.slice(cut + 1), successor.unit, lastUnit);
  return rest < SIZES[unit] ? digits(text.slice(0, cut)) * SIZES[unit] + rest : Number.NaN;
}

function milliseconds(fraction: string): number {
  return Number.isNaN(digits(fraction)) ? Number.NaN : Number(fraction.padEnd(3, "0").slice(0, 3));
}

function digits(text: string): number {
  return text !== "" && [...text].every((character) => character >= "0" && character <= "9")
    ? Number(text)
    : Number.NaN;
}
