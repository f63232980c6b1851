import type { ByFunction } from "../../functions/calls/registry.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import { safeShiftOf } from "../../functions/operators/interval-arithmetic.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { isInteger, isInterval, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { combineWith, Operator } from "./numbers.ts";
import { chain, literalText, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { fitting, narrowing } from "./ranges.ts";
import { VectorType } from "./vector-type.ts";
import {
  fromWallClock,
  isShortTimestamp,
  MICROS_PER_DAY,
  MICROS_PER_MS,
  Part,
  roundDown,
  toMicros,
  toWallClock,
} from "./wall-clock.ts";

type Table<T> = Readonly<Record<string, T | undefined>>;

const UNIT_MICROS: Table<bigint> = {
  SECOND: 1_000_000n,
  MINUTE: 60_000_000n,
  HOUR: 3_600_000_000n,
  DAY: MICROS_PER_DAY,
};
const UNIT_CYCLES: Table<bigint> = { SECOND: 60n, MINUTE: 60n, HOUR: 24n };
const DATE_PARTS: Table<number> = {
  YEAR: Part.Year,
  QUARTER: Part.Quarter,
  MONTH: Part.Month,
  DAY: Part.Day,
  DOY: Part.DayOfYear,
};
const PERIOD_STARTS: Table<number> = { YEAR: Part.YearStart, QUARTER: Part.QuarterStart, MONTH: Part.MonthStart };
const SHORTHANDS: ByFunction<string> = {
  YEAR: "YEAR",
  QUARTER: "QUARTER",
  MONTH: "MONTH",
  DAYOFMONTH: "DAY",
  DAYOFYEAR: "DOY",
  DAYOFWEEK: "DOW",
  HOUR: "HOUR",
  MINUTE: "MINUTE",
  SECOND: "SECOND",
};

function datePart(part: number): Primitive {
  return ({ wasm }, live, micros) => wasm.partsOfDates(live, wasm.countUnits(live, micros, MICROS_PER_DAY, 0n), part);
}

/** Sunday is 1, and 1970 began on a Thursday. */
const dayOfWeek: Primitive = (kernel, live, micros) => {
  const sinceSunday = combineWith(kernel, live, micros, Operator.Add, 4n * MICROS_PER_DAY);
  return combineWith(kernel, live, kernel.wasm.countUnits(live, sinceSunday, MICROS_PER_DAY, 7n), Operator.Add, 1n);
};

function extract(unit: string, { type }: Expr, timeZone: string): Primitive | undefined {
  if (unit === "DOW") return chain(toWallClock(type, timeZone), dayOfWeek);
  const [part, size, cycle] = [DATE_PARTS[unit], UNIT_MICROS[unit], UNIT_CYCLES[unit]];
  const clockPart: Primitive | undefined =
    size && cycle ? ({ wasm }, live, micros) => wasm.countUnits(live, micros, size, cycle) : undefined;
  return chain(toWallClock(type, timeZone), part === undefined ? clockPart : datePart(part));
}

function floor({ args: [moment, unit], type }: Call, { timeZone }: FunctionContext): Primitive | undefined {
  const [start, size] = [PERIOD_STARTS[literalText(unit) ?? ""], UNIT_MICROS[literalText(unit) ?? ""]];
  let round: Primitive | undefined;
  if (size) round = (kernel, live, micros) => roundDown(kernel, live, micros, size);
  if (start) round = chain(datePart(start), (kernel, live, days) => toMicros(kernel, live, days, MICROS_PER_DAY));
  const toLocal = toWallClock(moment.type, timeZone);
  const isWithinDay = size !== undefined && size < MICROS_PER_DAY;
  if (!isWithinDay || type.kind !== "TIMESTAMP_LTZ" || !toLocal || !round)
    return chain(toLocal, round, fromWallClock(type, timeZone));
  // Keeping the offset keeps apart the two hours that share a name when the clocks go back.
  return (kernel, live, instants) => {
    const local = toLocal(kernel, live, instants);
    const dropped = kernel.wasm.combineNumbers(
      live,
      VectorType.Long,
      Operator.Subtract,
      local,
      round(kernel, live, local),
    );
    return kernel.wasm.combineNumbers(live, VectorType.Long, Operator.Subtract, instants, dropped);
  };
}

function precisionMicros(type: SqlType): bigint {
  return isTimestamp(type) ? powerOfTen(Math.max(0, SHORT_TIMESTAMP_PRECISION - type.precision)) : 1n;
}

export function temporalCast(from: SqlType, to: SqlType, timeZone: string): Primitive | undefined {
  const truncate: Primitive = (kernel, live, micros) => roundDown(kernel, live, micros, precisionMicros(to));
  if (from.kind === to.kind) return isShortTimestamp(from) && isShortTimestamp(to) ? truncate : undefined;
  return chain(toWallClock(from, timeZone), fromWallClock(to, timeZone), truncate);
}

function move(operator: typeof Operator.Add | typeof Operator.Subtract): Rule {
  return ({ args: [, { type: interval }], type }) => {
    if (!isInterval(interval) || (type.kind !== "DATE" && !isShortTimestamp(type))) return undefined;
    if (interval.kind === "INTERVAL_YEAR_MONTH") {
      const [unitsPerDay, sign] = [type.kind === "DATE" ? 1n : MICROS_PER_DAY, operator === Operator.Add ? 1n : -1n];
      return (kernel, live, moments, months) =>
        kernel.wasm.moveByMonths(
          live,
          moments,
          unitsPerDay,
          combineWith(kernel, live, months, Operator.Multiply, sign),
        );
    }
    const [scaling, factor] =
      type.kind === "DATE" ? [Operator.Divide, MICROS_PER_DAY / MICROS_PER_MS] : [Operator.Multiply, MICROS_PER_MS];
    const safeMs = BigInt(safeShiftOf(interval));
    const shift: Primitive = (kernel, live, moments, ms) => {
      kernel.wasm.declineOutside(live, ms, -safeMs, safeMs - 1n);
      return kernel.wasm.combineNumbers(
        live,
        VectorType.Long,
        operator,
        moments,
        combineWith(kernel, live, ms, scaling, factor),
      );
    };
    return chain(shift, narrowing(type));
  };
}

/** TIMESTAMPDIFF in a unit of fixed length. It looks at whole milliseconds, and not at the time zone. */
function difference({ args: [unit, ...moments], type }: Call, context: FunctionContext): Primitive | undefined {
  const size = UNIT_MICROS[literalText(unit) ?? ""];
  if (!size || !moments.every((moment) => moment.type.kind === "DATE" || isShortTimestamp(moment.type))) {
    return undefined;
  }
  const fit = fitting(type, context);
  return (kernel, live, _unit, ...operands) => {
    const [from, to] = operands.map((vector, index) =>
      moments[index].type.kind === "DATE"
        ? combineWith(kernel, live, vector, Operator.Multiply, MICROS_PER_DAY / MICROS_PER_MS)
        : kernel.wasm.countUnits(live, vector, MICROS_PER_MS, 0n),
    );
    const ms = kernel.wasm.combineNumbers(live, VectorType.Long, Operator.Subtract, to, from);
    return fit(kernel, live, combineWith(kernel, live, ms, Operator.Divide, size / MICROS_PER_MS));
  };
}

/** TIMESTAMPADD to a timestamp, in a unit of fixed length. */
function addUnits({ args: [unit, , moment] }: Call): Primitive | undefined {
  const size = UNIT_MICROS[literalText(unit) ?? ""];
  if (!size || !isShortTimestamp(moment.type)) return undefined;
  return (kernel, live, _unit, counts, moments) => {
    const micros = toMicros(kernel, live, counts, size);
    return kernel.wasm.combineNumbers(live, VectorType.Long, Operator.Add, moments, micros);
  };
}

function fromEpoch({ args: [count, precision], type }: Call): Primitive | undefined {
  const digits = precision === undefined ? 3 : precision.kind === "literal" && Number(precision.value);
  if (!isInteger(count.type) || !isShortTimestamp(type) || (digits !== 0 && digits !== 3)) return undefined;
  return (kernel, live, counts) => toMicros(kernel, live, counts, powerOfTen(SHORT_TIMESTAMP_PRECISION - digits));
}

export const TEMPORAL_RULES: PrimitiveRules = {
  "+": move(Operator.Add),
  "-": move(Operator.Subtract),
  EXTRACT({ args: [unit, moment] }, { timeZone }) {
    const primitive = extract(literalText(unit) ?? "", moment, timeZone);
    return primitive && ((kernel, live, _unit, moments) => primitive(kernel, live, moments));
  },
  ...Object.fromEntries(
    Object.entries(SHORTHANDS).map(([name, unit]) => [
      name,
      ({ args }: Call, { timeZone }: FunctionContext) => extract(unit, args[0], timeZone),
    ]),
  ),
  FLOOR: floor,
  TIMESTAMPADD: addUnits,
  TIMESTAMPDIFF: difference,
  TO_TIMESTAMP_LTZ: fromEpoch,
};
