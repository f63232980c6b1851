import { divideRounded, powerOfTen, rescale } from "../../types/decimal.ts";
import type { Call, Expr } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  decimal,
  isFloating,
  isInteger,
  MAX_DECIMAL_PRECISION,
  notNull,
  type SqlType,
  type TypeOf,
} from "../../types/sql-type.ts";
import type { ScalarFunction } from "../definition.ts";
import { fitDigits, fitFloat, fitInteger } from "../overflow.ts";
import { define, either, INTEGER, keyword, literalValue, optional } from "./define.ts";
import { NUMBER, type Numeric } from "./math.ts";
import { POINT, ROUNDING_UNITS, timeRounder } from "./time-units.ts";

type Mode = "nearest" | "toward zero";

/** The largest power of ten that a double holds exactly. */
const EXACT_POWER = 22;
/** Past this many digits either way, rounding changes nothing or leaves nothing, for every type. */
const FARTHEST_DIGIT = 400;

/** Drops the last `count` digits. */
function dropDigits(unscaled: bigint, count: number, mode: Mode): bigint {
  return mode === "nearest" ? divideRounded(unscaled, powerOfTen(count)) : unscaled / powerOfTen(count);
}

/** Rounds the shortest decimal that identifies x, so that 1.005 rounds up although the double lies just under it. */
function roundDouble(x: number, digits: number, mode: Mode): number {
  if (!Number.isFinite(x)) return x;
  if (digits >= 0 && digits <= EXACT_POWER) {
    const factor = 10 ** digits;
    const shifted = Math.abs(x) * factor + (mode === "nearest" ? 0.5 : 0);
    const whole = Math.floor(shifted);
    // Far enough from a boundary, the error of one multiplication cannot change the side.
    if (whole < 1e12 && Math.abs(shifted - whole - 0.5) < 0.499) return (x < 0 ? 0 - whole : whole) / factor;
  }
  const [mantissa, exponent] = x.toExponential().split("e");
  const excess = (mantissa.split(".")[1]?.length ?? 0) - Number(exponent) - digits;
  if (excess <= 0) return x + 0;
  return Number(`${dropDigits(BigInt(mantissa.replace(".", "")), excess, mode)}e${-digits}`);
}

function scaleOf(type: SqlType): number {
  return type.kind === "DECIMAL" ? type.scale : 0;
}

function rounder({ type, args }: Call, mode: Mode, semantics: Semantics): (x: Numeric, digits?: number) => Numeric {
  const scale = scaleOf(args[0].type);
  return (x, wanted = 0) => {
    const digits = Math.min(Math.max(wanted, -FARTHEST_DIGIT), FARTHEST_DIGIT);
    if (isFloating(type)) {
      const rounded = roundDouble(Number(x), digits, mode);
      return type.kind === "FLOAT" ? fitFloat(rounded, semantics) : rounded;
    }
    if (digits >= scale) return x;
    const exact = rescale(dropDigits(BigInt(x), scale - digits, mode), digits, scaleOf(type));
    if (isInteger(type)) return fitInteger(exact, type, semantics);
    // Flink lets the carry pass the last digit.
    return fitDigits(exact, type as TypeOf<"DECIMAL">, semantics) ?? exact;
  };
}

/** Literal digits set a DECIMAL's scale, and it gains a digit for the carry. */
function roundedType({ type }: Expr, digits?: Expr): SqlType {
  const wanted = digits ? Number(literalValue(digits) ?? Infinity) : 0;
  if (type.kind !== "DECIMAL" || wanted >= type.scale) return type;
  const scale = Math.max(wanted, 0);
  return notNull(decimal(Math.min(type.precision - type.scale + scale + 1, MAX_DECIMAL_PRECISION), scale));
}

/** Whether rounding up can need a digit that the result's type lacks. */
function canCarryOut({ args: [x, digits], type }: Call): boolean {
  const wanted = digits ? Number(literalValue(digits) ?? -Infinity) : 0;
  if (wanted >= scaleOf(x.type)) return false;
  if (type.kind !== "DECIMAL" || x.type.kind !== "DECIMAL") return true;
  return type.precision - type.scale <= x.type.precision - x.type.scale;
}

function rounding<Name extends string>(name: Name, mode: Mode, summary: string): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(x[, digits])`,
    summary,
    takes: [NUMBER, optional(INTEGER)],
    returns: roundedType,
    canOverflow: (call) => mode === "nearest" && canCarryOut(call),
    compile: (call, context) => rounder(call, mode, context),
  });
}

function wholeRounder(type: SqlType, up: boolean): (x: Numeric) => Numeric {
  const one = powerOfTen(scaleOf(type));
  return (x) => {
    if (typeof x === "number") return up ? Math.ceil(x) : Math.floor(x);
    const rest = x % one;
    return x / one + (up && rest > 0n ? 1n : !up && rest < 0n ? -1n : 0n);
  };
}

function floorOrCeiling<Name extends string>(
  name: Name,
  aliases: readonly string[],
  direction: "down" | "up",
): ScalarFunction<Name> {
  return define({
    name,
    aliases,
    usage: `${name}(x) or ${name}(time TO unit)`,
    summary: `Rounds ${direction} to a whole number, or to the start of a unit of time. Weeks start on Sunday.`,
    takes: [either(NUMBER, POINT), optional(keyword(ROUNDING_UNITS))],
    returns(x, unit) {
      if (!(unit ? POINT : NUMBER).fit(x)) return undefined;
      return x.type.kind === "DECIMAL" ? { ...x.type, scale: 0 } : x.type;
    },
    compile({ args: [x, unit] }, { timeZone }) {
      const up = direction === "up";
      return unit ? timeRounder(x.type, unit, up, timeZone) : wholeRounder(x.type, up);
    },
  });
}

export const ROUNDING = [
  rounding("ROUND", "nearest", "Rounds to `digits` decimal places, by default 0, with halves away from zero."),
  rounding("TRUNCATE", "toward zero", "Cuts to `digits` decimal places, by default 0."),
  floorOrCeiling("FLOOR", [], "down"),
  floorOrCeiling("CEIL", ["CEILING"], "up"),
];
