/** The conversions that the user did not write, which may lose less than a CAST may. */

import { UserError } from "../../errors.ts";
import { childTypes, digitsOf } from "../../types/coercion.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call } from "../../types/expression.ts";
import { LOSSY_VALUES_KEY, LossError, type Semantics } from "../../types/semantics.ts";
import { bareTypeName, isBinary, isNested, isString, type SqlType } from "../../types/sql-type.ts";
import { formatValue, quoteText } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import type { InternalFunction, RowFunction } from "../definition.ts";
import { refuseLoss } from "../overflow.ts";
import { MIN_ADJUSTED_SCALE } from "./arithmetic.ts";
import { castCanFail, castCanOverflow, castFunction, partByPart } from "./cast.ts";
import { keepsValue } from "./keeping.ts";

/** Whether a column of one type could refuse a value of the other. */
export function canMisfit(from: SqlType, to: SqlType): boolean {
  if (isNested(from) && isNested(to)) {
    return childTypes(from).some((child, index) => canMisfit(child, childTypes(to)[index]));
  }
  return "length" in from && "length" in to ? from.length > to.length : castCanOverflow(from, to);
}

/** As a CAST, but it does not cut text or bytes short. Spaces at the end of text may go, as in standard SQL. */
export function fitFunction(from: SqlType, to: SqlType, semantics: Semantics): (value: Value) => Value {
  if (isNested(from) && isNested(to)) return partByPart(from, to, (a, b) => fitFunction(a, b, semantics));
  const cast = castFunction(from, to, semantics);
  if (!isString(from) && !isBinary(from)) return cast;
  return (value) => {
    const kept = cast(value);
    if (value !== null && "length" in to && isCut(value as string | Uint8Array, kept as string | Uint8Array)) {
      refuseLoss(semantics, to, shown(value, from, semantics));
    }
    return kept;
  };
}

function isCut(whole: string | Uint8Array, kept: string | Uint8Array): boolean {
  return whole.length > kept.length && (typeof whole !== "string" || /[^ ]/.test(whole.slice(kept.length)));
}

function shown(value: Value, type: SqlType, { timeZone }: Semantics): string {
  const text = formatValue(value, type, timeZone, (bytes) => bytes.toHex());
  if (isBinary(type)) return `x${quoteText(text)}`;
  return isString(type) || isNested(type) ? quoteText(text) : text;
}

function compileFit({ args, type }: Call, semantics: Semantics): RowFunction {
  const from = args[0].type;
  const fit = fitFunction(from, type, semantics);
  return (value, place) => {
    try {
      return fit(value);
    } catch (error) {
      if (!(error instanceof LossError)) throw error;
      // A sum that has passed every DECIMAL is only known to be too large.
      const isKnown = from.kind !== "DECIMAL" || from.precision < SATURATED_PRECISION;
      throw new LossError(isKnown ? error.value : undefined, error.type, place as string);
    }
  };
}

/** Whether a common type, to make room before the point, keeps less of a fraction than arithmetic ever does. */
export function dropsFraction(from: SqlType, to: SqlType): boolean {
  if (from.kind === "DECIMAL" && to.kind === "DECIMAL") return to.scale < Math.min(from.scale, MIN_ADJUSTED_SCALE);
  return isNested(to) && childTypes(from).some((child, index) => dropsFraction(child, childTypes(to)[index]));
}

function meetFunction(from: SqlType, to: SqlType, semantics: Semantics): (value: Value) => Value {
  const cast = castFunction(from, to, semantics);
  if (!dropsFraction(from, to)) return cast;
  if (isNested(to)) return partByPart(from, to, (a, b) => meetFunction(a, b, semantics));
  const lastKept = powerOfTen(digitsOf(from).scale - digitsOf(to).scale);
  return (value) => {
    if (value !== null && (value as bigint) % lastKept !== 0n) refuseLoss(semantics, to, shown(value, from, semantics));
    return cast(value);
  };
}

function compileKeep({ args, type }: Call, { timeZone }: Semantics): RowFunction {
  const semantics = { timeZone, lossyValues: "error" } as const;
  const from = args[0].type;
  const [cast, keeps] = [castFunction(from, type, semantics), keepsValue(from, type, semantics)];
  return (value, place) => {
    if (keeps(value)) return cast(value);
    const target = bareTypeName(type);
    const problem = `The value ${shown(value, from, semantics)} of ${place} would not stay the same as ${target}`;
    throw new UserError(`${problem}. An ALTER never changes a stored value, whatever '${LOSSY_VALUES_KEY}' says.`);
  };
}

/** The precision of a sum of DECIMALs that stops at 10^38, the first number that no DECIMAL holds. */
export const SATURATED_PRECISION = 39;

/** Whether the call's errors name the place in its second argument, and need no word of the call itself. */
export function namesItsPlace({ name }: Call): boolean {
  return name === "$FIT" || name === "$KEEP";
}

/** `fitTo`, `keepAs` and `meetAs` make their calls. */
export const FITTINGS: readonly InternalFunction<"$FIT" | "$MEET" | "$KEEP">[] = [
  {
    name: "$FIT",
    compile: compileFit,
    canFail: ({ args, type }) => castCanFail(args[0].type, type),
    canOverflow: ({ args, type }) => canMisfit(args[0].type, type),
  },
  {
    name: "$MEET",
    compile: ({ args, type }, context) => meetFunction(args[0].type, type, context),
    canOverflow: () => true,
  },
  { name: "$KEEP", compile: compileKeep, canFail: () => true },
];
