/**
 * Calls of users' own functions. A plan holds what it must know of one, and the runtime holds its code.
 *
 * The binder inlines a function in SQL. A table function is a call that gives an ARRAY of rows, under an UNNEST. An aggregate keeps the
 * user's state in its group's slot, or, if it gets deletes and cannot retract, a bag of its arguments.
 */
import { UnreachableError } from "../../errors.ts";
import { commonType } from "../../types/coercion.ts";
import { type Call, type Expr, subexpressions, type UserCall } from "../../types/expression.ts";
import {
  isInteger,
  isNumeric,
  isString,
  isTimestamp,
  type SqlType,
  sameType,
  typeName,
  withNullable,
} from "../../types/sql-type.ts";
import type { Behaviour, Callee, FunctionContext, ScalarFunction, UserAggregate, UserCode } from "../definition.ts";

export interface UserSignature extends UserCall {
  /** In lower case or qualified, so that it is never taken for a built-in function, even one of a later release. */
  readonly name: string;
  readonly parameters: readonly SqlType[];
  readonly returns: SqlType;
  readonly summary: string;
  /** Set for a function of the catalog: the name that it is filed under there. */
  readonly object?: readonly [catalog: string, database: string, name: string];
  /** Set if it is written in SQL. No call of it is then left in a plan. */
  readonly sql?: SqlBody;
}

export interface SqlBody {
  readonly parameterNames: readonly string[];
  /** Canonical text, in which the functions of the catalog are qualified. */
  readonly expression: string;
  /** Those functions. They are open to it, whoever calls it. */
  readonly callees: readonly UserSignature[];
}

/** Tables and functions share the catalog but not their names, so a function is filed under its name with `()`. */
export function filedName(name: string): string {
  return `${name.toLowerCase()}()`;
}

export function userCallOf({ version, isDeterministic, takesNulls, form, script }: UserSignature): UserCall {
  return { version, isDeterministic, takesNulls, ...(form && { form }), ...(script && { script }) };
}

/** A job waits, so that it goes on by itself in a process that has the function. */
export class MissingFunctionError extends UnreachableError {
  constructor(name: string) {
    super(`The function ${name} is not loaded. Give its module with --plugins.`);
  }
}

/** How a user's function runs. It fails without its code at hand, so the planner never folds it into a constant. */
export function behaviourOf(user: UserCall): Behaviour {
  return {
    takesNulls: user.takesNulls,
    volatility: user.isDeterministic ? undefined : "random",
    canFail: () => true,
    compile: ({ name }, context) => codeFor(name, context).compile({ name, user }, context.timeZone),
  };
}

export type UserContext = Pick<FunctionContext, "userFunctions" | "timeZone">;

export function compileAggregate(callee: Callee, context: UserContext): UserAggregate {
  return codeFor(callee.name, context).compileAggregate(callee, context.timeZone);
}

function codeFor(name: string, { userFunctions }: UserContext): UserCode {
  if (!userFunctions) throw new MissingFunctionError(name);
  return userFunctions;
}

export function entryOf(declared: UserSignature): ScalarFunction {
  const { name, parameters, returns, summary } = declared;
  const fits = (arg: Expr, index: number): boolean =>
    isWidened(arg, parameters[index]) || (declared.object !== undefined && isConverted(arg.type, parameters[index]));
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
function isWidened({ type }: Expr, parameter: SqlType): boolean {
  if (isString(type) !== isString(parameter) && type.kind !== "NULL") return false;
  const common = commonType([type, parameter]);
  if (!common) return false;
  return sameType(withNullable(common, true), parameter) || (isNumeric(type) && parameter.kind === "DOUBLE");
}

/** A function of the catalog also takes what Flink casts by itself. A number that then does not fit is an error. */
export function isConverted(from: SqlType, to: SqlType): boolean {
  if (isInteger(to)) return isInteger(from);
  return (isNumeric(from) && isNumeric(to)) || (isTimestamp(from) && isTimestamp(to));
}
