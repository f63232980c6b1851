/** Casts, sums and differences of dates and times. Only a cast takes notice of the time zone. */
import { columnOf } from "../../batch/values.ts";
import { functionOf } from "../../functions/calls/call.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import { MONTHS_IN } from "../../functions/library/time-units.ts";
import { safeShiftOf } from "../../functions/operators/interval-arithmetic.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { isInteger, isInterval, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { Outcome } from "./comparisons.ts";
import { combine, combineWith, Operator, over, roundingDown, times } from "./longs.ts";
import { chain, literalText, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { between, fitting, narrowing } from "./ranges.ts";
import { UNIT_MICROS } from "./time-units.ts";
import { constantVector } from "./vector-type.ts";
import { fromWallClock, isShortTimestamp, MICROS_PER_DAY, MICROS_PER_MS, toMicros, toWallClock } from "./wall-clock.ts";

const MOST_MONTHS = 120_000n;

export function temporalCast(from: SqlType, to: SqlType, timeZone: string): Primitive | undefined {
  const finest = to.kind === "TIME" ? 3 : SHORT_TIMESTAMP_PRECISION;
  const truncate = roundingDown(powerOfTen("precision" in to ? Math.max(0, finest - to.precision) : 0));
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
      return combine(kernel, live, moments, operator, combineWith(kernel, live, ms, scaling, factor));
    };
    return chain(shift, narrowing(type));
  };
}

/** Flink's differences look at whole milliseconds. */
function wholeMs({ type }: Expr): Primitive | undefined {
  return chain(toWallClock(type, "UTC"), isTimestamp(type) ? roundingDown(MICROS_PER_MS) : chain());
}

/** The whole months or the microseconds from the operand at one index to that at another. */
function distance({ args }: Call, from: number, to: number, isInMonths: boolean): Primitive | undefined {
  const [start, end] = [wholeMs(args[from]), wholeMs(args[to])];
  if (!start || !end) return undefined;
  return (kernel, live, ...operands) => {
    const [starts, ends] = [start(kernel, live, operands[from]), end(kernel, live, operands[to])];
    return isInMonths
      ? kernel.wasm.monthsBetween(live, starts, ends)
      : combine(kernel, live, ends, Operator.Subtract, starts);
  };
}

function difference(call: Call, context: FunctionContext): Primitive | undefined {
  const unit = literalText(call.args[0]) ?? "";
  const months = MONTHS_IN[unit];
  const size = months ? BigInt(months) : UNIT_MICROS[unit];
  return size ? chain(distance(call, 1, 2, months !== undefined), over(size), fitting(call.type, context)) : undefined;
}

function interval(call: Call): Primitive | undefined {
  const isInMonths = call.type.kind === "INTERVAL_YEAR_MONTH";
  return chain(distance(call, 1, 0, isInMonths), over(isInMonths ? 1n : MICROS_PER_MS));
}

function addUnits({ args: [written, , moment], type }: Call): Primitive | undefined {
  const unit = literalText(written) ?? "";
  const [months, size] = [MONTHS_IN[unit], unit === "MILLISECOND" ? MICROS_PER_MS : UNIT_MICROS[unit]];
  const start = toWallClock(moment.type, "UTC");
  if (!start || !(months || size)) return undefined;
  const inMonths = chain(between(-MOST_MONTHS, MOST_MONTHS), times(BigInt(months ?? 0)));
  const add: Primitive = (kernel, live, _unit, counts, moments) => {
    const micros = start(kernel, live, moments);
    if (size) return combine(kernel, live, micros, Operator.Add, toMicros(kernel, live, counts, size));
    return kernel.wasm.moveByMonths(live, micros, MICROS_PER_DAY, inMonths(kernel, live, counts));
  };
  return chain(add, fromWallClock(type, "UTC"));
}

const msAsMicros: Primitive = (kernel, live, ms) => toMicros(kernel, live, ms, MICROS_PER_MS);

/** Two periods overlap unless both ends of one lie before both ends of the other. */
function overlaps({ args }: Call): Primitive | undefined {
  const readers = args.map((arg) => (arg.type.kind === "INTERVAL_DAY_TIME" ? msAsMicros : wholeMs(arg)));
  if (!readers.every((read) => read !== undefined)) return undefined;
  return (kernel, live, ...operands) => {
    const { wasm } = kernel;
    const ends = operands.map((operand, index) => readers[index](kernel, live, operand));
    for (const index of [1, 3]) {
      if (isInterval(args[index].type)) ends[index] = combine(kernel, live, ends[index - 1], Operator.Add, ends[index]);
    }
    const [before, after] = [Outcome.Less, Outcome.Greater].map((outcome) =>
      ends
        .slice(0, 2)
        .flatMap((first) =>
          ends.slice(2).map((second) => wasm.trueRowsOf(wasm.compareVectors(live, outcome, first, second))),
        )
        .reduce((both, rows) => wasm.rowsInBoth(both, rows)),
    );
    return wasm.bitsVector(live, wasm.rowsExcept(live, wasm.rowsInEither(before, after)));
  };
}

function fromEpoch({ args: [count, precision], type }: Call): Primitive | undefined {
  const digits = precision === undefined ? 3 : precision.kind === "literal" && Number(precision.value);
  if (!isInteger(count.type) || !isShortTimestamp(type) || (digits !== 0 && digits !== 3)) return undefined;
  return (kernel, live, counts) => toMicros(kernel, live, counts, powerOfTen(SHORT_TIMESTAMP_PRECISION - digits));
}

export const TEMPORAL_RULES: PrimitiveRules = {
  CURRENT_WATERMARK(call, context) {
    const current = functionOf(call).compile(call, context);
    return (kernel) => constantVector(kernel, columnOf(call.type, [current()]));
  },
  "+": move(Operator.Add),
  "-": move(Operator.Subtract),
  TIMESTAMPADD: addUnits,
  TIMESTAMPDIFF: difference,
  "TIME DIFFERENCE": interval,
  OVERLAPS: overlaps,
  TO_TIMESTAMP_LTZ: fromEpoch,
};
