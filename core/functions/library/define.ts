/** Describes a function by its parameters, which give both its type rule and the types of its TypeScript body. */

import type { Call, Expr } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  DOUBLE,
  INT,
  isBinary,
  isInteger,
  isNumeric,
  isString,
  notNull,
  type SqlType,
  STRING,
  withNullable,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import type { Documented, FunctionContext, RowFunction, ScalarFunction, Volatility } from "../definition.ts";

/** `T` is what the body receives. */
export interface Parameter<T> {
  /** The type that the argument is cast to, or undefined if it does not fit. */
  fit(arg: Expr): SqlType | undefined;
  /** Costly work on the value, such as compiling a pattern. It is done once for equal values, and may throw. */
  prepare?(value: Value): T;
  readonly count?: "optional" | "repeated";
  /** Otherwise a NULL here makes the result NULL. */
  readonly takesNull?: boolean;
}

type Parameters = readonly Parameter<unknown>[];
type Body<P extends Parameters> = (...args: { [K in keyof P]: P[K] extends Parameter<infer T> ? T : never }) => Value;

/**
 * Only a function that declares its volatility is given the clock and the random numbers. One that is `inKernel` has
 * its rule in `core/expression/primitives`, and `refuse` throws the error of a row that the kernel declines.
 */
type Evaluation<Run> =
  | { readonly volatility?: Volatility; readonly inKernel: true; readonly refuse?: Run }
  | { readonly volatility?: undefined; readonly run: Run }
  | { readonly volatility?: undefined; readonly compile: (call: Call, context: Semantics) => Run }
  | { readonly volatility: Volatility; readonly compile: (call: Call, context: FunctionContext) => Run };

interface Entry<Name extends string, P extends Parameters>
  extends Documented<Name>,
    Pick<ScalarFunction, "canOverflow"> {
  readonly takes: P;
  /** Casts that depend on several arguments. Undefined if the arguments do not go together. */
  unify?(types: SqlType[]): SqlType[] | undefined;
  /** Nullable only if the body can give NULL. The rule sees the arguments with the types that they are cast to. */
  readonly returns: SqlType | ((...args: Expr[]) => SqlType | undefined);
  readonly canFail?: true | ((call: Call) => boolean);
}

/** How many prepared values one argument remembers, when they come from a column. */
const PREPARED_LIMIT = 256;

export function define<Name extends string, const P extends Parameters>(
  entry: Entry<Name, P> & Evaluation<NoInfer<Body<P>>>,
): ScalarFunction<Name> {
  const { name, aliases, usage, summary, volatility, takes, returns, canFail, canOverflow } = entry;
  const parameterAt = (index: number): Parameter<unknown> => takes[Math.min(index, takes.length - 1)];
  const leastCount = takes.filter((parameter) => !parameter.count).length;
  const mostCount = takes.at(-1)?.count === "repeated" ? Infinity : takes.length;
  const takesNulls = takes.some((parameter) => parameter.takesNull);
  return {
    ...{ name, aliases, usage, summary, volatility, takesNulls, canOverflow },
    isKernelOnly: "inKernel" in entry,
    passesNull: (index) => !parameterAt(index).takesNull,
    signature(args) {
      if (args.length < leastCount || args.length > mostCount) return undefined;
      const fitted = args.map((arg, index) => parameterAt(index).fit(arg));
      if (!fitted.every((type) => type !== undefined)) return undefined;
      const unified = entry.unify ? entry.unify(fitted) : fitted;
      if (!unified) return undefined;
      const cast = args.map((arg, index) => ({ ...arg, type: withNullable(unified[index], arg.type.nullable) }));
      for (const [index, arg] of args.entries()) {
        // A bad literal is refused with the statement, not with its first row.
        if (arg.kind === "literal" && arg.value !== null) parameterAt(index).prepare?.(arg.value);
      }
      const type = typeof returns === "function" ? returns(...cast) : returns;
      const passesNull = args.some((arg, index) => arg.type.nullable && !parameterAt(index).takesNull);
      return type && { returns: withNullable(type, type.nullable || passesNull), parameters: unified };
    },
    compile(call, context) {
      const given = "inKernel" in entry ? entry.refuse : "run" in entry ? entry.run : entry.compile(call, context);
      const body = (given ?? neverDeclines) as (...args: unknown[]) => Value;
      const parameters = call.args.map((_, index) => parameterAt(index));
      return takesNulls || parameters.some((parameter) => parameter.prepare) ? adapted(body, parameters) : body;
    },
    canFail: (call) =>
      (typeof canFail === "function" ? canFail(call) : canFail === true) ||
      call.args.some((arg, index) => arg.kind !== "literal" && parameterAt(index).prepare !== undefined),
  };
}

function neverDeclines(): never {
  throw new Error("The kernel declined a row of a function that cannot fail");
}

function adapted(body: (...args: unknown[]) => Value, parameters: Parameters): RowFunction {
  const preparers = parameters.map(({ prepare }) => prepare && remembered(prepare));
  return (...values) => {
    const args: unknown[] = values;
    for (let index = 0; index < values.length; index++) {
      const prepare = preparers[index];
      if (values[index] === null) {
        if (!parameters[index].takesNull) return null;
      } else if (prepare) {
        args[index] = prepare(values[index]);
      }
    }
    return body(...args);
  };
}

export function remembered<K, T>(prepare: (key: K) => T): (key: K) => T {
  const known = new Map<K, T>();
  return (key) => {
    if (known.size > PREPARED_LIMIT) known.clear();
    return known.getOrInsertComputed(key, prepare);
  };
}

/** Takes the types that pass the test as they are. An untyped NULL stands for one of type `ifUntyped`. */
export function accepting<T>(test: (type: SqlType) => boolean, ifUntyped?: SqlType): Parameter<T> {
  return { fit: ({ type }) => (test(type) ? type : type.kind === "NULL" ? ifUntyped : undefined) };
}

/** Casts the types that pass the test to one type. */
function castingTo<T>(target: SqlType, test: (type: SqlType) => boolean): Parameter<T> {
  return { fit: ({ type }) => (test(type) || type.kind === "NULL" ? target : undefined) };
}

export function either<A, B>(first: Parameter<A>, second: Parameter<B>): Parameter<A | B> {
  return { fit: (arg) => first.fit(arg) ?? second.fit(arg) };
}

export function optional<T>(parameter: Parameter<T>): Parameter<T | undefined> {
  return { ...parameter, count: "optional" };
}

/** Any number of arguments, or none. Spread it as the last parameter. */
export function repeated<T>(parameter: Parameter<T>): Parameter<T>[] {
  return [{ ...parameter, count: "repeated" }];
}

export function orNull<T>(parameter: Parameter<T>): Parameter<T | null> {
  return { ...parameter, takesNull: true };
}

/** A string that the body receives in a compiled form. */
export function compiledText<T>(compile: (text: string) => T): Parameter<T> {
  return { fit: TEXT.fit, prepare: compile };
}

/** A word of the call's own syntax, such as the unit of EXTRACT. */
export function keyword<const T extends string>(words: readonly T[]): Parameter<T> {
  return { fit: (arg) => (arg.kind === "literal" && words.includes(arg.value as T) ? arg.type : undefined) };
}

export function literalValue(arg: Expr | undefined): Value | undefined {
  return arg?.kind === "literal" ? arg.value : undefined;
}

export const ANY = accepting<Value>(() => true);
export const TEXT = accepting<string>(isString, STRING);
export const BINARY = accepting<Uint8Array>(isBinary, BYTES);
export const FLAG = castingTo<boolean>(BOOLEAN, (type) => type.kind === "BOOLEAN");
export const INTEGER = castingTo<number>(INT, isInteger);
export const LONG = castingTo<bigint>(BIGINT, isInteger);
export const REAL = castingTo<number>(DOUBLE, isNumeric);

export const SOME_STRING = notNull(STRING);
export const SOME_BOOLEAN = notNull(BOOLEAN);
export const SOME_INT = notNull(INT);
export const SOME_BIGINT = notNull(BIGINT);
export const SOME_DOUBLE = notNull(DOUBLE);
