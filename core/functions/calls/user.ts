/** Calls of users' own scalar functions. A plan holds what it must know of one, and the runtime holds its code. */
import { UnreachableError } from "../../errors.ts";
import { commonType } from "../../types/coercion.ts";
import { type Call, type Expr, subexpressions, type UserCall } from "../../types/expression.ts";
import { isNumeric, isString, type SqlType, sameType, typeName, withNullable } from "../../types/sql-type.ts";
import type { Behaviour, ScalarFunction } from "../definition.ts";

export interface UserSignature extends UserCall {
  /** In lower case, so that it is never taken for a built-in function, even one of a later release. */
  readonly name: string;
  readonly parameters: readonly SqlType[];
  readonly returns: SqlType;
  readonly summary: string;
}

/** A job waits, so that it goes on by itself in a process that has the function. */
export class MissingFunctionError extends UnreachableError {
  constructor(name: string) {
    super(`The function ${name} is not loaded. Give its module with --plugins.`);
  }
}

/** How a user's function runs. It fails without its code at hand, so the planner never folds it into a constant. */
export function behaviourOf({ isDeterministic, takesNulls }: UserCall): Behaviour {
  return {
    takesNulls,
    volatility: isDeterministic ? undefined : "random",
    canFail: () => true,
    compile(call, { userFunctions, timeZone }) {
      if (!userFunctions) throw new MissingFunctionError(call.name);
      return userFunctions.compile(call, timeZone);
    },
  };
}

export function entryOf(declared: UserSignature): ScalarFunction {
  const { name, parameters, returns, summary } = declared;
  const fits = (arg: Expr, index: number): boolean => isPassable(arg, parameters[index]);
  return {
    ...behaviourOf(declared),
    name,
    summary,
    usage: `${name}(${parameters.map((type) => typeName(type)).join(", ")})`,
    signature: (args) => (args.length === parameters.length && args.every(fits) ? { returns, parameters } : undefined),
  };
}

export function callsUserFunction(expr: Expr): boolean {
  return subexpressions(expr).some((inner): inner is Call => inner.kind === "call" && inner.user !== undefined);
}

/** Only what loses nothing is cast without being asked. */
function isPassable({ type }: Expr, parameter: SqlType): boolean {
  if (isString(type) !== isString(parameter) && type.kind !== "NULL") return false;
  const common = commonType([type, parameter]);
  if (!common) return false;
  return sameType(withNullable(common, true), parameter) || (isNumeric(type) && parameter.kind === "DOUBLE");
}
