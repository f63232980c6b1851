/** Making typed calls, and what the planner needs to know of them. */

import { allowing, Overrun } from "../../allowance.ts";
import { didYouMean, UserError } from "../../errors.ts";
import { canCast, childTypes, holdsVariant } from "../../types/coercion.ts";
import { type Call, type Expr, type Literal, literal, subexpressions } from "../../types/expression.ts";
import { FIXED_SEMANTICS, type LossyValues } from "../../types/semantics.ts";
import {
  BOOLEAN,
  bareTypeName,
  isNumeric,
  isString,
  isTimestamp,
  type SqlType,
  STRING,
  sameType,
  withNullable,
} from "../../types/sql-type.ts";
import { type Behaviour, type Documented, namesOf, type ScalarFunction, type Volatility } from "../definition.ts";
import { castCanOverflow } from "../operators/cast.ts";
import { canMisfit, dropsFraction } from "../operators/fitting.ts";
import { isoTime } from "../operators/iso-time.ts";
import { isWidening } from "../operators/keeping.ts";
import {
  allFunctions,
  type FunctionName,
  findFunction,
  findInternal,
  type InternalName,
  type PublicName,
} from "./registry.ts";
import { behaviourOf, entryOf, type UserSignature, userCallOf } from "./user.ts";

/** A literal that a cast would pad by more is not converted while planning. */
const PADDED_BYTES = 16 * 1024;

export function functionNamed(name: string): ScalarFunction {
  const found = findFunction(name);
  if (found) return found;
  const names = namesOf(allFunctions());
  throw new UserError(`There is no function '${name}'.${didYouMean(name, names)}`);
}

/** A call whose arguments have been checked, and cast to what the function takes. */
export function call(name: PublicName, args: readonly Expr[]): Expr {
  return checkedCall(functionNamed(name), args);
}

export function userCall(declared: UserSignature, args: readonly Expr[]): Call {
  return { ...checkedCall(entryOf(declared), args), user: userCallOf(declared) };
}

/** A call of a function that SQL cannot reach. Its arguments are not checked. */
export function internalCall(name: InternalName, args: readonly Expr[], type: SqlType): Call {
  return { kind: "call", name, args, type };
}

/** A user's function cannot have a built-in name, so it matches no case of a switch and no key of a table. */
export function nameOf({ name }: Call): FunctionName {
  return name as FunctionName;
}

export function isCallOf<Name extends FunctionName>(expr: Expr, ...names: Name[]): expr is Call & { name: Name } {
  return expr.kind === "call" && names.includes(expr.name as Name);
}

/** How the function of a call that has been checked runs. */
export function functionOf({ name, user }: Call): Behaviour {
  return user ? behaviourOf(user) : (findInternal(name) ?? functionNamed(name));
}

export function misappliedError({ name, usage }: Documented, args: readonly Expr[]): UserError {
  const given = args.length === 0 ? "no arguments" : `(${args.map((arg) => bareTypeName(arg.type)).join(", ")})`;
  return new UserError(
    `Cannot apply '${name}' to ${given}. It is written ${usage}.${adviceOn(name, args)}`,
    undefined,
    {
      condition: "unknownFunction",
    },
  );
}

/** For calls that look right, as another dialect would take them. */
function adviceOn(name: string, args: readonly Expr[]): string {
  const kinds = args.map(({ type }) => type.kind);
  if (name === "+" && args.every(({ type }) => isString(type))) return " Strings are joined with ||.";
  if (name === "||") return " It joins strings. For conditions write OR, and for arrays ARRAY_CONCAT.";
  if (name === "DECODE" && args.length > 2) return " To choose a value, write CASE x WHEN a THEN b ELSE c END.";
  if ((name === "MIN" || name === "MAX") && kinds[0] === "ARRAY") return ` For its elements, write ARRAY_${name}.`;
  const mixesZones = kinds.includes("TIMESTAMP") && kinds.includes("TIMESTAMP_LTZ");
  return mixesZones ? " CAST one of the times to the type of the other, or write LOCALTIMESTAMP for NOW()." : "";
}

function checkedCall(definition: ScalarFunction, args: readonly Expr[]): Call {
  const signature = definition.signature(args);
  if (!signature) throw misappliedError(definition, args);
  const { returns, parameters } = signature;
  const cast = args.map((arg, index) => (parameters?.[index] ? meetAs(arg, parameters[index]) : arg));
  const nullable = returns.nullable || (!definition.takesNulls && cast.some((arg) => arg.type.nullable));
  return { kind: "call", name: definition.name, args: cast, type: withNullable(returns, nullable) };
}

/** The target's own nullability does not count. The cast of a literal is a literal, where it can be. */
export function castTo(expr: Expr, type: SqlType): Expr {
  return converted("CAST", expr, type);
}

/** As `castTo`, for a value that goes into a column or a result of that type. `place` names it in an error. */
export function fitTo(expr: Expr, type: SqlType, place: string): Expr {
  return canMisfit(expr.type, type) ? converted("$FIT", expr, type, literal(place, STRING)) : castTo(expr, type);
}

/** As `fitTo`, for a stored value, which must stay as it is whatever the settings say. */
export function keepAs(expr: Expr, type: SqlType, place: string): Expr {
  return isWidening(expr.type, type) ? castTo(expr, type) : converted("$KEEP", expr, type, literal(place, STRING));
}

/** As `castTo`, to the type in which a value meets others: that of a CASE, a UNION or a function's parameter. */
export function meetAs(expr: Expr, type: SqlType): Expr {
  return converted(dropsFraction(expr.type, type) ? "$MEET" : "CAST", expr, type);
}

function converted(name: FunctionName, expr: Expr, type: SqlType, ...others: Literal[]): Expr {
  if (sameType(expr.type, type)) return expr;
  checkCast(expr.type, type);
  const text = expr.kind === "literal" && isString(expr.type) ? (expr.value as string | null) : null;
  // As in Postgres, a type that has no zone passes over the offset.
  const iso = text !== null && isoTime(text, type, type.kind === "TIMESTAMP_LTZ");
  if (iso) return converted(name, iso, type, ...others);
  const canBecomeNull = expr.type.kind === "VARIANT" || (type.kind === "DECIMAL" && castCanOverflow(expr.type, type));
  const nullable = expr.type.nullable || canBecomeNull;
  const cast: Call = { kind: "call", name, args: [expr, ...others], type: withNullable(type, nullable) };
  // A VARIANT may hold a time with an offset, or JSON's null.
  const waits = needsZone(expr.type) || needsZone(type) || holdsVariant(expr.type);
  if (expr.kind !== "literal" || (expr.value !== null && waits)) return cast;
  if (expr.value === null) return literal(null, type);
  try {
    const convert = functionOf(cast).compile(cast, { ...FIXED_SEMANTICS, nowMs: () => 0, random: () => 0 });
    const values = [expr, ...others].map(({ value }) => value);
    return literal(
      allowing(PADDED_BYTES, () => convert(...values)),
      type,
    );
  } catch (error) {
    // It may lie in a branch that no row takes, be a loss that the user accepts, or be work for a worker.
    if (error instanceof UserError || error instanceof Overrun) return cast;
    throw error;
  }
}

export function tryCastTo(expr: Expr, type: SqlType): Expr {
  checkCast(expr.type, type);
  return { kind: "call", name: "TRY_CAST", args: [expr], type: withNullable(type, true) };
}

function checkCast(from: SqlType, to: SqlType): void {
  if (canCast(from, to)) return;
  let hint = "";
  if (isNumeric(from) && isTimestamp(to)) hint = " Use TO_TIMESTAMP_LTZ(number, precision).";
  if (isTimestamp(from) && isNumeric(to)) hint = " Use EXTRACT(EPOCH FROM timestamp).";
  throw new UserError(`Cannot CAST ${bareTypeName(from)} to ${bareTypeName(to)}.${hint}`);
}

function needsZone(type: SqlType): boolean {
  return type.kind === "TIMESTAMP_LTZ" || childTypes(type).some(needsZone);
}

/** Whether some row could make the expression throw. If the setting is not at hand, an overflow is taken to. */
export function canFail(expr: Expr, lossyValues: LossyValues = "error"): boolean {
  return subexpressions(expr).some((inner) => {
    if (inner.kind !== "call") return false;
    const behaviour = functionOf(inner);
    return behaviour.canFail?.(inner) || (lossyValues !== "flink" && behaviour.canOverflow?.(inner));
  });
}

/** The call's own, whatever its arguments do. */
export function volatilityOfCall(expr: Call): Volatility | undefined {
  const { volatility } = functionOf(expr);
  return volatility === "clock" && expr.args.length > 0 ? undefined : volatility;
}

/** Undefined if the expression always gives the same value for the same row. */
export function volatilityOf(expr: Expr): Volatility | undefined {
  const kinds = new Set(subexpressions(expr).map((inner) => inner.kind === "call" && volatilityOfCall(inner)));
  return (["random", "clock"] as const).find((kind) => kinds.has(kind));
}

/** The AND of the conditions, which is TRUE if there are none. */
export function allOf(conditions: readonly Expr[]): Expr {
  if (conditions.length === 0) return literal(true, BOOLEAN);
  return conditions.length === 1 ? conditions[0] : call("AND", conditions);
}

/** The OR of one or more conditions. */
export function anyOf(conditions: readonly Expr[]): Expr {
  return conditions.length === 1 ? conditions[0] : call("OR", conditions);
}
