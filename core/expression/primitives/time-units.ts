/** The fields of a time, and its rounding to a unit. Both work on wall-clock microseconds. */
import type { ByFunction } from "../../functions/calls/registry.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import { MONTHS_IN } from "../../functions/library/time-units.ts";
import type { Expr } from "../../types/expression.ts";
import { combine, Operator, over, plus, roundingDown, times, units } from "./longs.ts";
import { chain, literalText, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { fromWallClock, MICROS_PER_DAY, MICROS_PER_MS, MICROS_PER_SECOND, Part, toWallClock } from "./wall-clock.ts";

type Table<T> = Readonly<Record<string, T | undefined>>;

const MICROS_PER_WEEK = 7n * MICROS_PER_DAY;

export const UNIT_MICROS: Table<bigint> = {
  SECOND: MICROS_PER_SECOND,
  MINUTE: 60n * MICROS_PER_SECOND,
  HOUR: 3600n * MICROS_PER_SECOND,
  DAY: MICROS_PER_DAY,
  WEEK: MICROS_PER_WEEK,
};

function datePart(part: number): Primitive {
  return chain(units(MICROS_PER_DAY), ({ wasm }, live, days) => wasm.partsOfDates(live, days, part));
}

/** An ISO week belongs to the year of its Thursday, and 1970 began on one. */
const thursday = chain(plus(3n * MICROS_PER_DAY), roundingDown(MICROS_PER_WEEK));
const sunday = chain(plus(4n * MICROS_PER_DAY), roundingDown(MICROS_PER_WEEK), plus(-4n * MICROS_PER_DAY));
const year = datePart(Part.Year);

const FIELDS: Table<Primitive> = {
  MILLENNIUM: chain(year, plus(999n), over(1000n)),
  CENTURY: chain(year, plus(99n), over(100n)),
  DECADE: chain(year, over(10n)),
  YEAR: year,
  ISOYEAR: chain(thursday, year),
  QUARTER: datePart(Part.Quarter),
  MONTH: datePart(Part.Month),
  WEEK: chain(thursday, datePart(Part.DayOfYear), plus(6n), over(7n)),
  DAY: datePart(Part.Day),
  DOY: datePart(Part.DayOfYear),
  DOW: chain(plus(4n * MICROS_PER_DAY), units(MICROS_PER_DAY, 7n), plus(1n)),
  ISODOW: datePart(Part.Weekday),
  HOUR: units(3600n * MICROS_PER_SECOND, 24n),
  MINUTE: units(60n * MICROS_PER_SECOND, 60n),
  SECOND: units(MICROS_PER_SECOND, 60n),
  MILLISECOND: units(MICROS_PER_MS, 1000n),
  MICROSECOND: units(1n, MICROS_PER_SECOND),
  NANOSECOND: chain(units(1n, MICROS_PER_SECOND), times(1000n)),
  EPOCH: chain(units(MICROS_PER_MS), over(1000n)),
};
const SHORTHANDS: ByFunction<string> = {
  ...Object.fromEntries(
    ["YEAR", "QUARTER", "MONTH", "WEEK", "HOUR", "MINUTE", "SECOND"].map((field) => [field, field]),
  ),
  DAYOFMONTH: "DAY",
  DAYOFYEAR: "DOY",
  DAYOFWEEK: "DOW",
};
const PERIOD_STARTS: Table<number> = { YEAR: Part.YearStart, QUARTER: Part.QuarterStart, MONTH: Part.MonthStart };

/** As in Flink, a unit longer than a day looks only at the date, so all of its first day counts as its start. */
function rounder(unit: string, isUp: boolean): Primitive | undefined {
  const [start, size] = [PERIOD_STARTS[unit], UNIT_MICROS[unit]];
  if (size && size <= MICROS_PER_DAY) return chain(plus(isUp ? size - MICROS_PER_MS : 0n), roundingDown(size));
  if (size) return chain(plus(isUp ? size - MICROS_PER_DAY : 0n), sunday);
  if (!start) return undefined;
  const down = chain(datePart(start), times(MICROS_PER_DAY));
  const months = BigInt(MONTHS_IN[unit] ?? 0);
  const next: Primitive = ({ wasm }, live, micros) =>
    wasm.moveByMonths(live, micros, MICROS_PER_DAY, wasm.vectorOfLong(months));
  return isUp ? chain(plus(-MICROS_PER_DAY), down, next) : down;
}

function rounding(isUp: boolean): Rule {
  return ({ args: [moment, written], type }, { timeZone }) => {
    const unit = literalText(written) ?? "";
    const [toLocal, round] = [toWallClock(moment.type, timeZone), rounder(unit, isUp)];
    const isWithinDay = (UNIT_MICROS[unit] ?? MICROS_PER_DAY) < MICROS_PER_DAY;
    if (!toLocal || !round || (type.kind === "TIME" && !isWithinDay)) return undefined;
    if (!isWithinDay || type.kind !== "TIMESTAMP_LTZ") return chain(toLocal, round, fromWallClock(type, timeZone));
    // Keeping the offset keeps apart the two hours that share a name when the clocks go back.
    return (kernel, live, instants) => {
      const local = toLocal(kernel, live, instants);
      return combine(
        kernel,
        live,
        instants,
        Operator.Add,
        combine(kernel, live, round(kernel, live, local), Operator.Subtract, local),
      );
    };
  };
}

function extracting(field: string, { type }: Expr, { timeZone }: FunctionContext): Primitive | undefined {
  return chain(toWallClock(type, timeZone), FIELDS[field]);
}

export const TIME_UNIT_RULES: PrimitiveRules = {
  EXTRACT: ({ args: [field, moment] }, context) =>
    chain((_kernel, _live, _field, moments) => moments, extracting(literalText(field) ?? "", moment, context)),
  ...Object.fromEntries(
    Object.entries(SHORTHANDS).map(([name, field]): [string, Rule] => [
      name,
      ({ args }, context) => extracting(field, args[0], context),
    ]),
  ),
  FLOOR: rounding(false),
  CEIL: rounding(true),
};
